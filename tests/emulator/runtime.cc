// Runs each CUDA thread as a fibre. Kernels are compiled with -fsanitize=thread only so that the
// compiler calls the __tsan_ hooks below on every access; the sanitiser's own library is not used.
#include "runtime.h"

#include <ucontext.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "memory.h"

namespace emulator {

// These four are mirrored in compiler.py.
struct Array {
    char* base;
    uint64_t size, writable;
};
struct Launch {
    void (*call)(const uint64_t*);
    const uint64_t* words;
    const Array* arrays;
    uint64_t num_arrays, columns, rows, threads, shared_bytes, seed, shuffle, resident, lockstep;
};
// Each count is the largest among the lanes, between two warp operations. So it is about what a warp would issue.
enum Counted { kGlobal, kShared, kStack, kWarpOperations, kKinds };
struct Tally {
    uint32_t label, counts[kKinds];
};
struct Event {
    uint32_t is_flag, x, y, value;  // A block's __syncthreads_and and its result, or an atomicMin and its operand.
};

namespace {

constexpr size_t kStackBytes = 64 << 10;
constexpr int64_t kNanosecondsABarrier = 10;  // Time is not modelled. This only lets tests reach a deadline.
enum class Waiting { kNo, kBlock, kWarp, kEnded };

struct Thread {
    void* resume[5];
    std::unique_ptr<char[]> stack;
    bool started = false;
    Waiting waiting = Waiting::kNo;
    const char* file = "";
    int line = 0, kind = 0;
    unsigned lanes = 0;
    uint64_t value = 0, result = 0;
    uint32_t accesses[kWarpOperations] = {};
};

struct Block {
    Block(const Launch& launch, uint32_t number)
        : id(number + 1),
          index{unsigned(number % launch.columns), unsigned(number / launch.columns), 0},
          shared(launch.shared_bytes, char(0xa5)),
          region(shared.data(), shared.size(), true, true),
          threads(launch.threads),
          warp_epochs(launch.threads / 32) {}
    uint32_t id, epoch = 0;
    Index index;
    std::vector<char> shared;
    Region region;
    std::vector<Thread> threads;
    std::vector<uint32_t> warp_epochs;
    int64_t tally = -1;
};

// One launch runs at a time: compiler.py holds a lock.
const Launch* launch;
std::vector<Region> regions;
std::vector<Event> events;
std::vector<Tally> tallies;
std::vector<std::unique_ptr<char[]>> spare_stacks;
std::string failure;
bool sees_every_access = false;  // Under the address sanitiser it sees only the atomics.
Block* block;
Thread* thread;
void* scheduler[5];

// These jumps skip the system call that swapcontext makes.
__attribute__((noinline)) void jump(void** to) { __builtin_longjmp(to, 1); }
__attribute__((noinline)) void switch_to(void** from, void** to) {
    if (!__builtin_setjmp(from)) jump(to);
}
void suspend(Waiting waiting) {
    thread->waiting = waiting;
    switch_to(thread->resume, scheduler);
}

void thread_main() {
    launch->call(launch->words);
    thread->file = "the end of the kernel";
    thread->line = 0;
    suspend(Waiting::kEnded);
}

__attribute__((noinline)) void start(Thread& fresh) {
    static ucontext_t context;
    if (spare_stacks.empty()) spare_stacks.emplace_back(new char[kStackBytes]);
    fresh.stack = std::move(spare_stacks.back());
    spare_stacks.pop_back();
    fresh.started = true;
    getcontext(&context);
    context.uc_stack = {fresh.stack.get(), 0, kStackBytes};
    makecontext(&context, thread_main, 0);
    setcontext(&context);
}

__attribute__((noinline)) void resume(Thread& next) {
    thread = &next;
    if (!__builtin_setjmp(scheduler)) next.started ? jump(next.resume) : start(next);
    thread = nullptr;
}

void note_failure(const std::string& what, size_t who) {
    failure = what + " in block (" + std::to_string(block->index.x) + ", " + std::to_string(block->index.y) +
              "), thread " + std::to_string(who);
}

std::string site(const Thread& t) { return std::string(t.file) + ":" + std::to_string(t.line); }

void fail(const char* what) {
    note_failure(std::string(what) + " after " + site(*thread), thread - block->threads.data());
    suspend(Waiting::kEnded);
}

// Returns whether the address is in global memory.
bool check_access(const void* pointer, size_t size, size_t alignment, bool reads, bool writes, bool atomic) {
    const char* address = static_cast<const char*>(pointer);
    if (!thread) return false;
    if (address >= thread->stack.get() && address < thread->stack.get() + kStackBytes) {
        ++thread->accesses[kStack];
        return false;
    }
    Region* region = &block->region;
    for (size_t i = 0; !region->holds(address, size); ++i) {
        if (i == regions.size()) fail(writes ? "out-of-bounds write" : "out-of-bounds read");
        region = &regions[i];
    }
    if (reinterpret_cast<uintptr_t>(address) % alignment) fail("misaligned access");
    ++thread->accesses[region == &block->region ? kShared : kGlobal];
    const uint16_t who = uint16_t(thread - block->threads.data());
    const Accessor now{block->id, block->epoch, block->warp_epochs[who / 32], who, atomic};
    const char* problem = sees_every_access ? region->access(address, size, reads, writes, now) : nullptr;
    if (problem) fail(problem);
    return region != &block->region;
}

// Once none of the threads can run, all must wait at the same place. Returns whether they do.
bool have_met(const Thread* first, size_t count, Waiting waiting) {
    const Thread* end = first + count;
    const Thread* waiter = std::find_if(first, end, [&](auto& t) { return t.waiting == waiting; });
    if (waiter == end || std::any_of(first, end, [](auto& t) { return t.waiting == Waiting::kNo; })) return false;
    for (const Thread* t = first; t < end; ++t) {
        if (t->waiting == waiting && t->line == waiter->line && t->file == waiter->file) continue;
        note_failure("divergent barrier: some threads wait at " + site(*waiter) + ", others at " + site(*t),
                     t - block->threads.data());
        return false;
    }
    return true;
}

void add_to_tally(Thread* lanes) {
    uint32_t* const counts = tallies[block->tally].counts;
    for (int kind = 0; kind < kWarpOperations; ++kind) {
        uint32_t most = 0;
        for (Thread* t = lanes; t < lanes + 32; ++t) most = std::max(most, std::exchange(t->accesses[kind], 0));
        counts[kind] += most;
    }
    ++counts[kWarpOperations];
}

// Returns whether the warp can go on.
bool release_warp(size_t warp) {
    Thread* lanes = &block->threads[32 * warp];
    if (!have_met(lanes, 32, Waiting::kWarp)) return false;
    if (block->tally >= 0) add_to_tally(lanes);
    uint64_t ballot = 0;
    for (unsigned lane = 0; lane < 32; ++lane) ballot |= uint64_t(lanes[lane].value != 0) << lane;
    for (unsigned lane = 0; lane < 32; ++lane) {
        Thread& t = lanes[lane];
        const unsigned source = Exchange(t.kind) == Exchange::kXor ? lane ^ t.lanes : t.lanes;
        t.result = Exchange(t.kind) == Exchange::kBallot ? ballot : lanes[source % 32].value;
        t.waiting = Waiting::kNo;
    }
    // Shuffles and votes do not order memory.
    if (Exchange(lanes->kind) == Exchange::kSync) ++block->warp_epochs[warp];
    return true;
}

void release_block() {
    auto& threads = block->threads;
    if (!have_met(threads.data(), threads.size(), Waiting::kBlock)) return;
    const size_t votes = std::count_if(threads.begin(), threads.end(), [](auto& t) { return t.value; });
    const bool is_and = Barrier(threads[0].kind) == Barrier::kAnd, result = is_and ? votes == threads.size() : votes;
    if (is_and) events.push_back({0, block->index.x, block->index.y, result});
    for (Thread& t : threads) t.result = result, t.waiting = Waiting::kNo;
    ++block->epoch;
}

// Runs each thread that can run until it waits for the block, or lets others run. Returns whether the block has ended.
bool step(Block& next, const std::vector<uint32_t>& order) {
    block = &next;
    for (uint32_t i : order) {
        if (failure.empty() && next.threads[i].waiting == Waiting::kNo) resume(next.threads[i]);
    }
    for (uint32_t first : order) {
        for (uint32_t turn = 0; first % 32 == 0 && failure.empty() && release_warp(first / 32); ++turn) {
            const uint32_t scramble = order[turn % order.size()] % 32;
            for (uint32_t lane = 0; lane < 32 && failure.empty(); ++lane)
                resume(next.threads[first + (lane ^ scramble)]);
        }
    }
    if (failure.empty()) release_block();
    if (!std::all_of(next.threads.begin(), next.threads.end(), [](auto& t) { return t.waiting == Waiting::kEnded; })) {
        return false;
    }
    for (Thread& t : next.threads) spare_stacks.push_back(std::move(t.stack));
    return true;
}

void run_grid() {
    std::mt19937 random(uint32_t(launch->seed));
    std::vector<uint32_t> blocks(launch->columns * launch->rows), order(launch->threads);
    std::iota(blocks.rbegin(), blocks.rend(), 0);
    std::iota(order.begin(), order.end(), 0);
    if (launch->shuffle) std::shuffle(blocks.begin(), blocks.end(), random);
    std::vector<std::unique_ptr<Block>> resident;
    for (size_t turn = 0; failure.empty() && (!blocks.empty() || !resident.empty());) {
        for (; resident.size() < launch->resident && !blocks.empty(); blocks.pop_back()) {
            resident.push_back(std::make_unique<Block>(*launch, blocks.back()));
        }
        turn = (launch->lockstep ? turn : random()) % resident.size();
        if (launch->shuffle) std::shuffle(order.begin(), order.end(), random);
        bool ended = false;
        for (uint32_t burst = launch->lockstep ? 1 : 1 + random() % 64; burst && !ended && failure.empty(); --burst) {
            ended = step(*resident[turn], order);
            if (launch->shuffle) std::reverse(order.begin(), order.end());
        }
        if (ended) {
            resident.erase(resident.begin() + turn);
        } else {
            ++turn;
        }
    }
}

uint64_t wait_at(Waiting waiting, int kind, uint64_t value, const char* file, int line) {
    thread->kind = kind, thread->value = value, thread->file = file, thread->line = line;
    suspend(waiting);
    return thread->result;
}

}  // namespace

Index thread_index() { return {unsigned(thread - block->threads.data()), 0, 0}; }
Index block_index() { return block->index; }
Index grid_size() { return {unsigned(launch->columns), unsigned(launch->rows), 1}; }
int64_t clock() { return (int64_t(block->epoch) + block->warp_epochs[thread_index().x / 32]) * kNanosecondsABarrier; }
void start_tally(uint32_t label) { block->tally = int64_t(tallies.size()), tallies.push_back({label, {}}); }
void let_others_run() { suspend(Waiting::kNo); }

bool barrier(Barrier kind, bool vote, const char* file, int line) {
    return wait_at(Waiting::kBlock, int(kind), vote, file, line);
}

uint64_t exchange(Exchange kind, unsigned mask, uint64_t value, unsigned lanes, const char* file, int line) {
    if (mask != ~0u) fail("a warp operation on part of a warp, which is not emulated,");
    thread->lanes = lanes;
    return wait_at(Waiting::kWarp, int(kind), value, file, line);
}

uint64_t atomic(Atomic operation, void* address, size_t size, uint64_t value) {
    const bool in_global = check_access(address, size, size, true, true, true);
    if (in_global && (operation == Atomic::kExchange || operation == Atomic::kMin)) let_others_run();
    uint64_t old = 0;
    std::memcpy(&old, address, size);
    const uint64_t results[] = {old + value,
                                old ^ value,
                                value,
                                std::min(old, value),
                                uint64_t(std::min(int32_t(old), int32_t(value))),
                                old | value,
                                old & value,
                                std::max(old, value)};
    std::memcpy(address, &results[int(operation)], size);
    if (operation == Atomic::kMin) events.push_back({1, block->index.x, block->index.y, uint32_t(value)});
    return old;
}

}  // namespace emulator

using namespace emulator;

unsigned long long (*emulator_shared_memory())
    [] { return reinterpret_cast<unsigned long long (*)[]>(block->shared.data()); }

extern "C" {
    // Returns what went wrong, or an empty string.
    const char* emulator_launch(const Launch* settings) {
        launch = settings;
        failure.clear();
        events.clear(), tallies.clear();
        for (const Array* a = launch->arrays; a < launch->arrays + launch->num_arrays; ++a) {
            regions.emplace_back(a->base, a->size, a->writable, false);
        }
        run_grid();
        regions.clear();
        return failure.c_str();
    }

    size_t emulator_event_count() { return events.size(); }
    void emulator_copy_events(Event * out) { std::copy(events.begin(), events.end(), out); }

    size_t emulator_tally_count() { return tallies.size(); }
    void emulator_copy_tallies(Tally * out) { std::copy(tallies.begin(), tallies.end(), out); }

    void __tsan_init() { sees_every_access = true; }
    void __tsan_read_range(void* address, size_t size) { check_access(address, size, 1, true, false, false); }
    void __tsan_write_range(void* address, size_t size) { check_access(address, size, 1, false, true, false); }
#define HOOKS(size)                                                                                          \
    void __tsan_read##size(void* address) { check_access(address, size, size, true, false, false); }         \
    void __tsan_write##size(void* address) { check_access(address, size, size, false, true, false); }        \
    void __tsan_volatile_read##size(void* address) { check_access(address, size, size, true, false, true); } \
    void __tsan_volatile_write##size(void* address) { check_access(address, size, size, false, true, true); }
    HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
}
