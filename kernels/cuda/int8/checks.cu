// The check update, for four runs at once.

static_assert(kEdges % 2 == 0, "messages pair up, and a slice's inverted signs have the parity of its signs");

class Slice {
public:
    __device__ __forceinline__ void load(Model model, Record& record, u32 tile) {
        places_.load(model, tile);
        messages_ = record.messages + (tile * kEdges / 2 * kWarp + lane_index());
#pragma unroll
        for (u32 p = 0; p < kEdges / 2; ++p) old_[p] = messages_[p * kWarp];
    }

    __device__ __forceinline__ void update(State& state, const Sweep& sweep) const {
        const u32 limits = sweep.limit * Bytes::kOnes;
        u32 incoming[kEdges];
        Bytes::Minima check{limits, limits, 0};
#pragma unroll
        for (u32 e = 0; e < kEdges; ++e) {
            const u32 old = select(sweep.goes_on, old_[e / 2].word[e % 2], kZeros);
            const u32 difference = state.posterior_at(places_[e]) - old + kZeros;
            incoming[e] = places_[e] < 4 * kVariables ? difference : ~0u;  // Padding is as sure as can be.
            check.take(incoming[e]);
        }
        check = pooled(check, places_);

        check.parity ^= state.flags[places_.detector()];
        const u32 usual = sweep.scaled(check.smallest), odd = sweep.scaled(check.second);
#pragma unroll
        for (u32 p = 0; p < kEdges / 2; ++p) {
            Pair sent;
#pragma unroll
            for (u32 e = 2 * p; e < 2 * p + 2; ++e) {
                sent.word[e % 2] = check.message(incoming[e], usual, odd);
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
