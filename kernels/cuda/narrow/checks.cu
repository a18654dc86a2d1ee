// The check update, for four runs at once. Magnitudes have seven bits, so a byte's top bit can hold a comparison.

static_assert(kEdges % 2 == 0, "messages pair up, and a slice's inverted signs have the parity of its signs");

__device__ __forceinline__ u32 at_least(u32 a, u32 b) { return spread_top_bits(a - b + kZeros); }

// The two smallest magnitudes of some edges, and in the top bits the parity of their signs.
struct Minima {
    u32 smallest, second, parity;

    __device__ void take(u32 magnitude) {
        const u32 stays = at_least(magnitude, smallest), larger = select(stays, magnitude, smallest);
        smallest = select(stays, smallest, magnitude);
        second = select(at_least(larger, second), second, larger);
    }
    __device__ void absorb(const Minima& other) {
        take(other.smallest);
        second = select(at_least(other.second, second), second, other.second);
        parity ^= other.parity;
    }
    __device__ Minima of_lane(u32 distance) const {
        return {__shfl_xor_sync(kAllLanes, smallest, distance), __shfl_xor_sync(kAllLanes, second, distance),
                __shfl_xor_sync(kAllLanes, parity, distance)};
    }
};

class Slice {
public:
    __device__ __forceinline__ void load(Model model, Record& record, u32 tile) {
        places_.load(model, tile);
        messages_ = record.messages + (tile * kEdges / 2 * kWarp + lane_index());
#pragma unroll
        for (u32 p = 0; p < kEdges / 2; ++p) old_[p] = messages_[p * kWarp];
    }

    __device__ __forceinline__ void update(State& state, const Sweep& sweep) const {
        constexpr u32 kLimits = kLimit * 0x01010101u;
        u32 incoming[kEdges];
        Minima check{kLimits, kLimits, 0};
#pragma unroll
        for (u32 e = 0; e < kEdges; ++e) {
            const u32 old = select(sweep.goes_on, old_[e / 2].word[e % 2], kZeros);
            const u32 difference = state.posterior_at(places_[e]) - old + kZeros;
            incoming[e] = places_[e] < 4 * kVariables ? difference : ~0u;  // Padding is as sure as can be.
            check.take(__vabsdiffu4(incoming[e], kZeros));
            check.parity ^= incoming[e];
        }
        check = pooled(check, places_);

        const u32 turns = check.parity ^ state.flags[places_.detector()];
        const u32 usual = sweep.scaled(check.smallest), odd = sweep.scaled(check.second);
#pragma unroll
        for (u32 p = 0; p < kEdges / 2; ++p) {
            Pair sent;
#pragma unroll
            for (u32 e = 2 * p; e < 2 * p + 2; ++e) {
                // On a tie the second smallest is the smallest, so it does not matter that several edges get it.
                const u32 is_smallest = at_least(check.smallest, __vabsdiffu4(incoming[e], kZeros));
                sent.word[e % 2] = select(spread_top_bits(incoming[e] ^ turns),
                                          select(is_smallest, kZeros + odd, kZeros + usual),
                                          select(is_smallest, kZeros - odd, kZeros - usual));
                state.posterior_at(places_[e]) = incoming[e] + sent.word[e % 2] - kZeros;
            }
            messages_[p * kWarp] = sent;
        }
    }

private:
    Places places_;
    Pair *messages_, old_[kEdges / 2];
};

// Starts and ends with a barrier.
__device__ __forceinline__ void update_checks(Model model, State& state, Record& record, const Sweep& sweep) {
    const u32* layer_tiles = model.table(kLayerTilesAt);
#pragma unroll 1
    for (u32 layer = 0; layer < kLayers; ++layer) {
        const u32 end = layer_tiles[layer + 1];
        u32 tile = layer_tiles[layer] + warp_index();
        Slice slice;
        if (tile < end) slice.load(model, record, tile);  // Needs no posterior, so it overlaps the wait.
        __syncthreads();                                  // The previous layer's posteriors are complete.
#pragma unroll 1
        while (tile < end) {
            slice.update(state, sweep);
            if ((tile += kWarps) < end) slice.load(model, record, tile);
        }
    }
    __syncthreads();
}
