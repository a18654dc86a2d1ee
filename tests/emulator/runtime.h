// The emulator's services to kernels.
#pragma once

#include <cstddef>
#include <cstdint>

namespace emulator {

struct Index {
    unsigned x, y, z;
};

enum class Barrier { kPlain, kOr, kAnd };
enum class Exchange { kSync, kBallot, kXor, kIndex };
enum class Atomic { kAdd, kXor, kExchange, kMin, kSignedMin, kOr, kAnd, kMax };

Index thread_index();
Index block_index();
Index grid_size();
bool barrier(Barrier kind, bool vote, const char* file, int line);
uint64_t exchange(Exchange kind, unsigned mask, uint64_t value, unsigned lanes, const char* file, int line);
uint64_t atomic(Atomic operation, void* address, size_t size, uint64_t value);
void let_others_run();
int64_t clock();
void start_tally(uint32_t label);  // What this block's warp does from now on is counted under the label.

}  // namespace emulator

extern unsigned long long (*emulator_shared_memory())[];
