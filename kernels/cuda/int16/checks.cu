// The check update. A check that is too wide for a tile takes several whole tiles in turn.
//
// All of a check's messages but one have the same magnitude. So a slice stores that *usual* message,
// each edge's sign, and the place and *excess* of the odd one out: 64 bits in all. The excess is
// dealt with once a slice, which leaves no selection in the loops over edges.

static_assert(kEdges <= 32 && kEdges % 2 == 0, "a slice's signs fill one word, and its places pair up");
static_assert(kLimit < 1 << 12, "a message with its sign must fit 13 bits");

constexpr int kPadding = 1 << 14;  // Less two messages, still above the limit.

struct Messages {
    u32 signs;  // Of the incoming values. Edge e is bit kEdges − 1 − e.
    int usual;  // To an edge whose incoming value is not negative.
    int excess;
    u32 odd_edge;

    __device__ static Messages unpack(u64 word) {
        const int high = int(word >> 32);
        return {u32(word), high >> 19, int(u32(high) << 13) >> 19, u32(high) & 31};
    }
    __device__ u64 pack() const { return u64(u32(usual) << 19 | (u32(excess) & 0x1fff) << 6 | odd_edge) << 32 | signs; }
};

// The two smallest magnitudes of some edges, and the parity of their signs.
struct Minima {
    int smallest, second;
    u32 parity;

    __device__ void absorb(const Minima& other) {
        second = min(min(second, other.second), max(smallest, other.smallest));
        smallest = min(smallest, other.smallest);
        parity ^= other.parity;
    }
    __device__ Minima of_lane(u32 distance) const {
        return {__shfl_xor_sync(kAllLanes, smallest, distance), __shfl_xor_sync(kAllLanes, second, distance),
                __shfl_xor_sync(kAllLanes, parity, distance)};
    }
};

class Slice {
public:
    // Needs no posterior. A slice always goes to the same thread, so its messages need no barrier.
    __device__ __forceinline__ void load(Model model, const State& state, u32 tile, bool restart) {
        index_ = tile * kWarp + lane_index();
        places.load(model, tile);
        old_ = Messages::unpack(restart ? 0 : state.messages[index_]);
        if (!kFlooding) old_odd_place_ = places.look_up(old_.odd_edge);
        fired = bit_of(state.syndrome, places.detector());
    }

    // Layered runs own their variables for the length of a layer, and take the excess back in place.
    __device__ __forceinline__ void take_back_excess(State& state) const {
        if (!kFlooding) posterior(state, old_odd_place_) -= old_.excess;
    }

    __device__ __forceinline__ Minima gather(State& state) {
        if (!kFlooding) state.posterior[kFirstSpare + threadIdx.x] = kPadding;
        // A magnitude carries its edge in the low five bits, so the minimum knows its place.
        int smallest = kLimit * 32, second = kLimit * 32;
        signs_ = 0;
#pragma unroll
        for (u32 e = 0; e < kEdges; ++e) {
            int x = posterior(state, places[e]) + (old_.signs & 1u << (kEdges - 1 - e) ? old_.usual : -old_.usual);
            if (kFlooding && e == old_.odd_edge) x -= old_.excess;
            incoming_[e] = x;
            signs_ = __funnelshift_l(u32(x), signs_, 1);
            const int magnitude = abs(x) * 32 + int(e);
            second = min(second, max(smallest, magnitude));
            smallest = min(smallest, magnitude);
        }
        smallest_ = smallest;
        return {smallest >> 5, second >> 5, u32(__popc(signs_))};
    }

    // On a tie between slices the excess is 0, so it does not matter that both claim it.
    __device__ __forceinline__ void scatter(State& state, const Minima& check, int scaling) const {
        const int sign = check.parity & 1 ? -1 : 1, magnitude = scale(check.smallest, scaling);
        Messages sent{signs_, sign * magnitude, 0, u32(smallest_) & 31};
        if (smallest_ >> 5 == check.smallest) sent.excess = sign * (scale(check.second, scaling) - magnitude);
        if (signs_ >> (kEdges - 1 - sent.odd_edge) & 1) sent.excess = -sent.excess;
        const u32 odd_place = places.look_up(sent.odd_edge);
        // The top two bytes of an incoming value are both −1 if it is negative, and else 0. So a dot
        // product with (usual, usual) turns the message's sign in one instruction.
        const int twice = int((u32(sent.usual) & 0xffff) * 0x10001);
#pragma unroll
        for (u32 e = 0; e < kEdges; ++e) {
            if (kFlooding) {
                atomicAdd(&state.sum[places[e] / 2], __dp2a_hi(twice, incoming_[e], sent.usual));
            } else {
                posterior(state, places[e]) = i16(__dp2a_hi(twice, incoming_[e], incoming_[e] + sent.usual));
            }
        }
        if (kFlooding) {
            atomicAdd(&state.sum[odd_place / 2], sent.excess);
        } else {
            posterior(state, odd_place) += sent.excess;
        }
        state.messages[index_] = sent.pack();
    }

    Places places;
    u32 fired;

private:
    __device__ static i16& posterior(State& state, u32 place) {
        return *reinterpret_cast<i16*>(reinterpret_cast<char*>(state.posterior) + place);
    }

    Messages old_;
    u32 index_, old_odd_place_, signs_;
    int smallest_, incoming_[kEdges];
};

__device__ __forceinline__ void update_tile(State& state, Slice& slice, int scaling) {
    slice.take_back_excess(state);
    Minima check = pooled(slice.gather(state), slice.places);
    check.parity ^= slice.fired;
    slice.scatter(state, check, scaling);
}

// The incoming values do not fit the warp's registers, so they are gathered twice.
__device__ __forceinline__ void update_wide_check(Model model, State& state, u32 first, u32 end, bool restart,
                                                  int scaling) {
    Slice slice;
    Minima check{kLimit, kLimit, 0};
    for (u32 tile = first; tile < end; ++tile) {
        slice.load(model, state, tile, restart);
        slice.take_back_excess(state);
        check.absorb(slice.gather(state));
    }
    for (u32 distance = 1; distance < kWarp; distance *= 2) check.absorb(check.of_lane(distance));
    for (u32 tile = first; tile < end; ++tile) {
        slice.load(model, state, tile, restart);
        slice.gather(state);
        slice.scatter(state, {check.smallest, check.second, check.parity ^ slice.fired}, scaling);
    }
}

// Starts and ends with a barrier.
__device__ __forceinline__ void update_checks(Model model, State& state, bool restart, int scaling) {
    const u32 *layer_tiles = model.table(kLayerTilesAt), *layer_wide = model.table(kLayerWideAt);
    const u32 *wide_tiles = model.table(kWideTilesAt), warp = threadIdx.x / kWarp;
#pragma unroll 1
    for (u32 layer = 0; layer < kLayers; ++layer) {
        const u32 end = layer_tiles[layer + 1];
        u32 tile = layer_tiles[layer] + warp;
        Slice slice;
        // Loading needs no posterior, so it overlaps the wait.
        if (tile < end) slice.load(model, state, tile, restart);
        __syncthreads();  // The previous layer's posteriors are complete.
#pragma unroll 1
        while (tile < end) {
            update_tile(state, slice, scaling);
            if ((tile += kWarps) < end) slice.load(model, state, tile, restart);
        }
        if (!kHasWideChecks) continue;
        for (u32 wide = layer_wide[layer] + warp; wide < layer_wide[layer + 1]; wide += kWarps) {
            update_wide_check(model, state, wide_tiles[wide], wide_tiles[wide + 1], restart, scaling);
        }
    }
    __syncthreads();
}
