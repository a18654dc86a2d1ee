// Checks every access: in bounds, aligned, set before it is read, and ordered against other threads'.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <memory>
#include <new>

namespace emulator {

// Who touches memory, and how many barriers of its block and its warp lie behind it.
struct Accessor {
    uint32_t block;  // Counted from 1, so that zeroed cells mean untouched.
    uint32_t block_epoch, warp_epoch;
    uint16_t thread;
    bool atomic;  // Or volatile.
};

class Region {
public:
    Region(char* base, size_t size, bool writable, bool starts_unset)
        : base_(base), size_(size), writable_(writable), starts_unset_(starts_unset) {}

    bool holds(const char* address, size_t size) const { return address >= base_ && address + size <= base_ + size_; }

    // Returns what is wrong with the access, or null.
    const char* access(const char* address, size_t size, bool reads, bool writes, const Accessor& now) {
        if (!writable_) return writes ? "write through a pointer to const" : nullptr;
        if (!cells_) cells_.reset(static_cast<Cell*>(std::calloc(size_, sizeof(Cell))));
        if (!cells_) return "the emulator has no memory left";
        for (Cell *cell = cells_.get() + (address - base_), *end = cell + size; cell < end; ++cell) {
            if (reads && starts_unset_ && !cell->write.block) return "read of unset shared memory";
            if (races(cell->write, now) || (writes && (races(cell->read, now) || races(cell->other_read, now)))) {
                return "data race: a barrier is missing";
            }
            if (writes) {
                cell->write = now;
            } else {
                if (cell->read.thread != now.thread || cell->read.block != now.block) cell->other_read = cell->read;
                cell->read = now;
            }
        }
        return nullptr;
    }

private:
    struct Cell {
        Accessor write, read, other_read;
    };
    struct Free {
        void operator()(Cell* cells) const { std::free(cells); }
    };

    static bool races(const Accessor& before, const Accessor& now) {
        if (!before.block || (before.atomic && now.atomic)) return false;
        if (before.block != now.block) return true;
        if (before.thread == now.thread || before.block_epoch != now.block_epoch) return false;
        return before.thread / 32 != now.thread / 32 || before.warp_epoch == now.warp_epoch;
    }

    char* base_;
    size_t size_;
    bool writable_, starts_unset_;
    std::unique_ptr<Cell, Free> cells_;
};

}  // namespace emulator
