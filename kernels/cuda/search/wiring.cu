// A region's graph, laid out for its chains.
//
// A word holds the values of a *pair* of chains, and arrays are [item][pair]. The checks are the rows, and then a tie
// for each variable. After the region's own variables come a hidden one for each group, and a spare one for each check,
// which pads that check to whole quads of edges.

using Halves = Packed<16>;
constexpr u32 kTwoZeros = Halves::kZeros;

__device__ __forceinline__ u32 count_pairs() { return (sizes().chains + 7) / 8 * 4; }
__device__ __forceinline__ u32 count_checks() { return region().rows + (region().groups ? region().size : 0); }
__device__ __forceinline__ u32 first_spare() { return region().size + region().groups; }
__device__ __forceinline__ bool is_tied(u32 v) { return region().groups && work().groups_of[v].size(); }

__device__ __forceinline__ Quad in_every_chain(int value) {
    const u32 word = u32(value) * Halves::kOnes + kTwoZeros;
    return {{word, word, word, word}};
}

template <typename T>
__device__ __forceinline__ Quad& quad_at(const Array<T>& array, u32 index) {
    return reinterpret_cast<Quad&>(array[index]);
}

// What `schedule` holds of a check.
struct alignas(16) CheckHead {
    u32 check, first_edge, last_edge;  // The last quad starts at the last.
    int limit;
};

__device__ __forceinline__ CheckHead& head_in(u32 slot) {
    return reinterpret_cast<CheckHead&>(work().schedule.index[4 * slot]);
}

__device__ __forceinline__ u32 degree_of(u32 check) {
    const u32 v = check - region().rows;
    return check < region().rows ? work().variables_of[check].size() : is_tied(v) ? 1 + work().groups_of[v].size() : 0;
}

__device__ __forceinline__ u32 variable_of(u32 check, u32 edge) {
    const u32 v = check - region().rows;
    if (check < region().rows) return work().variables_of[check][edge];
    return edge ? region().size + work().groups_of[v][edge - 1] : v;
}

// Visits each check that has edges, with its list in the schedule. A layer has kLengths lists, by the number of quads,
// so that a warp's lanes end together. Is a barrier.
template <typename Visit>
__device__ __forceinline__ void for_each_wired_check(Visit visit) {
    block_for(count_checks(), [&](u32 check) {
        const u32 rows = region().rows, quads = work().places[check].size() / 4;
        if (!quads) return;
        const u32 whole = check < rows ? graph().check_of[work().detectors[check]]
                                       : graph().tie_of[work().variables[check - rows]];
        visit(check, (graph().layer[whole] + 1) * kLengths - min(quads, kLengths));
    });
    __syncthreads();
}

// Fills `places`, with each edge's variable as an index of its first word, and `schedule`. Is a barrier.
__device__ __noinline__ void wire_chains() {
    const Lists places = work().places, schedule = work().schedule;
    const u32 pairs = count_pairs(), lists = sizes().layers * kLengths;
    block_clear(work().list_sizes, lists);
    start_lists(places, count_checks(), [](u32 check) { return (degree_of(check) + 3) / 4 * 4; });
    for_each_wired_check([&](u32 check, u32 list) {
        const u32 degree = degree_of(check), first = places.start[check], size = places[check].size();
        for (u32 edge = 0; edge < size; ++edge) {
            places.index[first + edge] = (edge < degree ? variable_of(check, edge) : first_spare() + check) * pairs;
        }
        atomicAdd(&work().list_sizes[list], 1u);
    });
    start_lists(schedule, lists, [](u32 list) { return work().list_sizes[list]; });
    for_each_wired_check([&](u32 check, u32 list) {
        // A tie's limit stands for the error that sets its variable alone.
        const int limit = check < region().rows ? sizes().region_limit : work().costs[check - region().rows];
        const u32 slot = take_place(schedule, list, work().list_sizes[list]);
        head_in(slot) = {check, places.start[check], places.start[check + 1] - 4, min(limit, sizes().region_limit)};
    });
}

// Shares out a table of items, with `width` columns, so that an item's columns go to neighbouring lanes. The threads
// take their turns forwards and backwards, which evens out their work when the items are sorted by it.
class Cursor {
public:
    __device__ explicit Cursor(u32 width) : width_(width), inverse_(kNone / width) {}

    __device__ void restart() { go_to(threadIdx.x); }
    __device__ void advance() { go_to((cell_ ^ (kThreads - 1)) + kThreads); }

    u32 item, column;

private:
    static_assert((kThreads & (kThreads - 1)) == 0, "a thread's mirror image is its inverse");

    __device__ void go_to(u32 cell) {
        cell_ = cell, item = u32(u64(cell) * inverse_ >> 32), column = cell - item * width_;
        if (column >= width_) column -= width_, ++item;
    }

    const u32 width_, inverse_;
    u32 cell_;
};

// Visits (item, first pair) for every four pairs.
template <typename Visit>
__device__ __forceinline__ void for_each_quad(u32 items, Visit visit) {
    Cursor at(count_pairs() / 4);
    for (at.restart(); at.item < items; at.advance()) visit(at.item, 4 * at.column);
}
