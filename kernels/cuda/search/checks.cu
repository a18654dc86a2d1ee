// The check update of a region's chains. A thread takes one check of a pair of chains, four edges at a time.

__device__ __forceinline__ u32 scale_both(u32 magnitudes, int factor) {
    return u32(scale(magnitudes & 0xffff, factor)) | u32(scale(magnitudes >> 16, factor)) << 16;
}

template <bool kFloods>
class ChainCheck {
public:
    __device__ ChainCheck(bool restarts, int scaling) : restarts_(restarts), scaling_(scaling) {}

    // Needs no posterior.
    __device__ __forceinline__ void load(u32 slot, u32 pair) {
        head_ = head_in(slot);
        pair_ = pair, syndrome_ = work().syndromes[head_.check * pairs_ + pair];
        fetch(head_.first_edge, restarts_);
    }

    // The incoming values wait in the messages' place. The way back starts with those that are still in registers.
    __device__ __forceinline__ void update() {
        const Array<u32> posteriors{work().posteriors.data + pair_};
        const Array<u32> sources{kFloods ? work().before.data + pair_ : posteriors.data};
        Halves::Minima check{head_.limit * Halves::kOnes, head_.limit * Halves::kOnes, syndrome_};
        Quad places, incoming;
        u32 edge = head_.first_edge;
        for (;; edge += 4) {
            places = next_places_;
#pragma unroll
            for (u32 k = 0; k < 4; ++k) incoming.word[k] = sources[places.word[k]];
            const Quad old = next_values_;
            if (edge < head_.last_edge) fetch(edge + 4, restarts_);
#pragma unroll
            for (u32 k = 0; k < 4; ++k) {
                check.take(incoming.word[k] += kTwoZeros - old.word[k]);
                if (kFloods) atomicAdd(&posteriors[places.word[k]], kTwoZeros - old.word[k]);
            }
            if (edge == head_.last_edge) break;
            values_at(edge) = incoming;
        }
        const u32 usual = scale_both(check.smallest, scaling_), odd = scale_both(check.second, scaling_);
        for (;; edge -= 4, places = next_places_, incoming = next_values_) {
            if (edge > head_.first_edge) fetch(edge - 4, false);
            Quad sent;
#pragma unroll
            for (u32 k = 0; k < 4; ++k) {
                sent.word[k] = check.message(incoming.word[k], usual, odd);
                if (kFloods) atomicAdd(&posteriors[places.word[k]], sent.word[k] - kTwoZeros);
                else posteriors[places.word[k]] = incoming.word[k] + sent.word[k] - kTwoZeros;
            }
            values_at(edge) = sent;
            if (edge == head_.first_edge) return;
        }
    }

private:
    __device__ Quad& values_at(u32 edge) const { return quad_at(messages_, edge * pairs_ + 4 * pair_); }
    __device__ __forceinline__ void fetch(u32 edge, bool are_zero) {
        next_places_ = quad_at(places_, edge);
        next_values_ = are_zero ? in_every_chain(0) : values_at(edge);
    }

    const Array<u32> places_ = work().places.index, messages_ = work().messages;
    const u32 pairs_ = count_pairs();
    const bool restarts_;
    const int scaling_;
    CheckHead head_;
    u32 pair_, syndrome_;
    Quad next_places_, next_values_;
};

// Starts and ends with a barrier.
template <bool kFloods>
__device__ __noinline__ void update_checks(bool restarts, int scaling) {
    ChainCheck<kFloods> check(restarts, scaling);
    Cursor at(count_pairs());
    for (u32 layer = 0, first = 0, end; layer < sizes().layers; ++layer, first = end) {
        end = work().schedule.start[(layer + 1) * kLengths];
        if (first == end) continue;
        at.restart();
        if (first + at.item < end) check.load(first + at.item, at.column);
        __syncthreads();  // The previous layer's posteriors are complete.
        while (first + at.item < end) {
            check.update();
            at.advance();
            if (first + at.item < end) check.load(first + at.item, at.column);
        }
    }
    __syncthreads();
}

// Marks in `failing` the chains that leave a required row unsatisfied.
__device__ __forceinline__ void find_failing() {
    const u32 pairs = count_pairs();
    for_each_quad(work().schedule.start[sizes().layers * kLengths], [&](u32 slot, u32 pair) {
        volatile u32& failing = shared().failing[pair / 16];
        if (u8(failing >> pair % 16 * 2) == 0xff) return;
        const CheckHead head = head_in(slot);
        if (head.check >= region().rows) return;
        const Array<u32> posteriors{work().posteriors.data + pair};
        Quad parity = quad_at(work().syndromes, head.check * pairs + pair);
        for (u32 edge = head.first_edge; edge <= head.last_edge; edge += 4) {
            const Quad places = quad_at(work().places.index, edge);
#pragma unroll
            for (u32 e = 0; e < 4; ++e) {
                const Quad values = quad_at(posteriors, places.word[e]);
#pragma unroll
                for (u32 k = 0; k < 4; ++k) parity.word[k] ^= values.word[k];
            }
        }
        u32 odd = 0;
#pragma unroll
        for (u32 k = 0; k < 4; ++k) odd |= ((parity.word[k] >> 15 & 1) | (parity.word[k] >> 30 & 2)) << 2 * k;
        if (!odd || !graph().required.has(work().detectors[head.check])) return;
        atomicOr(const_cast<u32*>(&failing), odd << pair % 16 * 2);
    });
}
