// The kernels on either side of the first pass. Each takes shots from one list of the queue, a warp at a time, and
// hands those that it cannot finish to another. After `launch_nanoseconds` a warp takes no more, and the rest stay
// pending.
#pragma once

#include "../search/decode.h"
#include "../search/gaps.h"
#include "worker.cu"

__device__ __forceinline__ void predecode_all(const StageArguments& a) {
    u32 shot = from_one([&] { return a.queue.take(kAllShots); });
    if (shot == kNone) return;
    Worker worker(a);
    const i64 last_start = nanoseconds() + a.launch_nanoseconds;
    for (bool is_late = false; shot != kNone; is_late = any_lane(nanoseconds() > last_start)) {
        StageResult result{Status::kRefused};
        if (!is_late && a.out.purpose != kForGaps) {
            once([&] { a.iterations[shot] = a.out.depth[shot] = 0; });
            each(a.out.purpose == kForDetails ? a.num_candidates : 0,
                 [&](u32 k) { a.candidates[u64(shot) * a.num_candidates + k] = -1; });
            result.status = Status::kAbandoned;
            if (worker.begin(shot)) result = worker.ended(predecode(worker.plan, worker.input, worker.arena));
        }
        if (result.status <= Status::kGaveUp) worker.deliver(shot, result);
        shot = from_one([&] {
            if (result.status == Status::kAbandoned) a.out.status[shot] = kAbandoned;
            if (result.status == Status::kRefused) a.out.status[shot] = kPending;
            if (result.status == Status::kRefused && !is_late) a.queue.add(kRefusedList, shot);
            return a.queue.take(kAllShots);
        });
    }
}

enum class Kind { kSettle, kRedecode, kGaps };

// Returns false if it abandons the shot.
template <Kind kKind>
__device__ __forceinline__ bool search_shot(const StageArguments& a, Worker& worker, StoredPass stored) {
    const SearchGraph& graph = worker.plan.graph;
    const u32 shot = stored.shot();
    if (!worker.begin(shot)) return false;
    const bool is_gap = kKind == Kind::kGaps;
    const u32* bits = is_gap ? a.out.decisions + u64(shot) * words_for(graph.num_variables) : stored.decisions();
    const u32 size =
        list_set_bits(reinterpret_cast<const u8*>(bits), is_gap ? graph.num_variables : graph.num_parts, worker.list);
    once([&] {
        worker.input.set = {worker.list, size};
        worker.input.iterations = stored.iterations();
        worker.input.beliefs = {stored.posteriors(), stored.minima(), 1, a.beliefs_are_int8 != 0, int(a.belief_step)};
    });
    StageResult result;
    if constexpr (is_gap) result = find_gap(worker.plan, worker.input, worker.arena);
    else result = search<kKind == Kind::kRedecode>(worker.plan, worker.input, worker.arena);
    if (worker.ended(result).status == Status::kAbandoned) return false;

    if constexpr (is_gap) {
        once([&] {
            a.rivals[2 * shot] = result.rivals.nearest;
            a.rivals[2 * shot + 1] = result.rivals.odds;
            a.out.status[shot] = status_code(result.status);
        });
    } else if (kKind == Kind::kRedecode && result.status == Status::kUnsettled) {
        if (!a.next_wave.add(worker.plan, shot, result.correction.size, worker.sorted(result.correction), {}))
            return false;
        once([&] { a.out.depth[shot] += int(result.iterations); });
    } else {
        worker.deliver(shot, result);
    }
    return true;
}

// An abandoned shot goes to the list `to`, and keeps its slot. If there is no such list, or the shot's time is up, it
// is left to the CPU.
template <Kind kKind>
__device__ __forceinline__ void search_all(const StageArguments& a) {
    u32 slot = from_one([&] { return a.queue.take(a.from); });
    if (slot == kNone) return;
    Worker worker(a);
    const SearchGraph& graph = worker.plan.graph;
    const i64 last_start = nanoseconds() + a.launch_nanoseconds;
    while (slot != kNone) {
        const StoredPass stored(a.beliefs, slot, graph.num_parts, graph.num_variables, a.beliefs_are_int8);
        const bool is_done = search_shot<kKind>(a, worker, stored);
        const bool goes_on = !is_done && a.to != kNone && !should_stop();
        slot = from_one([&] {
            if (!is_done && !goes_on) a.out.status[stored.shot()] = kAbandoned;
            a.queue.add(goes_on ? a.to : kFreeList, slot);
            return nanoseconds() < last_start ? a.queue.take(a.from) : kNone;
        });
    }
}

// clang-format off
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kPredecodeResident))
    predecode_shots BPSF_STAGE_KERNEL(predecode_all)
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kSettleResident))
    settle_shots BPSF_STAGE_KERNEL(search_all<Kind::kSettle>)
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kRedecodeResident))
    redecode_shots BPSF_STAGE_KERNEL(search_all<Kind::kRedecode>)
extern "C" __global__ void __launch_bounds__(kThreads, blocks_within_reach(kGapsResident))
    find_gaps BPSF_STAGE_KERNEL(search_all<Kind::kGaps>)
