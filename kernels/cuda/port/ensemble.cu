// A region's chains, for a warp. A *bank* is 16 chains, two to a word as packed.cu says.
// Arrays are [variable or edge][chain], so a bank's values for one of those come in one access.
#pragma once

#include "../packed.cu"
#include "team.cu"

class Ensemble {
public:
    u32* unsatisfied;  // For each chain, how many checks, after the leg.

    __device__ Ensemble(const SearchParams& params, const RegionGraph& graph, Arena& arena)
        : params_(params), graph_(graph), banks_((params.chains + kBank - 1) / kBank), quads_(2 * graph.variables) {
        posterior_ = arena.take<Quad>(u64(quads_) * banks_), sums_ = arena.take<Quad>(u64(quads_) * banks_);
        bias_ = arena.take<Quad>(quads_), messages_ = arena.take<u32>(u64(graph.start[graph.checks]) * kWords);
        unsatisfied = arena.take<u32>(banks_ * kBank);
    }

    // Runs one leg. Returns false if it was told to stop.
    BPSF_STAGE bool run() {
        each(quads_ * banks_, [&](u32 q) {
            const u32 word = u16(graph_.starts[q % quads_ / 2]) * Halves::kOnes ^ kZeros;
            posterior_[q] = {{word, word, word, word}};
        });
        const RegionGraph graph = graph_;
        for (u32 bank = 0; bank < banks_; ++bank) {
            Quad *const posterior = posterior_ + u64(bank) * quads_, *const sums = sums_ + u64(bank) * quads_;
            for (u32 done = 0; done < u32(params_.leg_iterations); ++done) {
                if (should_stop()) return false;
                update_biases(posterior, bank, !done);
                update_checks(graph, reinterpret_cast<u32*>(posterior), done);
                accumulate(posterior, sums, !done);
            }
            count_unsatisfied(graph, posterior, unsatisfied + bank * kBank);
        }
        return true;
    }

    // A variable's posterior after the leg, and about its mean during it.
    __device__ int last(u32 chain, u32 v) const { return half_in(posterior_, chain, v) - 0x8000; }
    __device__ int mean(u32 chain, u32 v) const { return i16(half_in(sums_, chain, v)); }

private:
    using Halves = Packed<16>;
    static constexpr u32 kBank = 16, kWords = kBank / 2, kZeros = Halves::kZeros;
    static constexpr u32 kSlots = kWarp / kWords;  // So many lanes share out a check's edges for each word.

    __device__ static int half_of(const Quad& quad, u32 k) { return quad.word[k / 2] >> 16 * (k % 2) & 0xffff; }
    __device__ static void put_half(Quad& quad, u32 k, int value) {
        quad.word[k / 2] |= u32(u16(value)) << 16 * (k % 2);
    }
    __device__ int half_in(const Quad* quads, u32 chain, u32 v) const {
        return reinterpret_cast<const u16*>(quads + u64(chain / kBank) * quads_)[v * kBank + chain % kBank];
    }

    __device__ __forceinline__ void update_biases(Quad* posterior, u32 bank, bool is_first) const {
        const i16 *const memory = params_.chain_memory, *const priors = graph_.priors;
        const int most = 3 * params_.max_prior, last_chain = params_.chains - 1;
        Quad* const biases = bias_;
        each(quads_, [&](u32 q) {
            const Quad before = posterior[q], old = is_first ? Quad{} : biases[q];
            const i16* const strengths = memory + q / 2 % kMemoryStrengths;
            const int prior = priors[q / 2], first_chain = bank * kBank + q % 2 * kWords;
            int strength[kWords];
#pragma unroll
            for (u32 k = 0; k < kWords; ++k)
                strength[k] = strengths[min(first_chain + int(k), last_chain) * kMemoryStrengths];
            Quad after{}, now{};
#pragma unroll
            for (u32 k = 0; k < kWords; ++k) {
                const int evidence = half_of(before, k) - 0x8000 - prior,
                          bias = max(min(scale(evidence, strength[k]), most), -most);
                put_half(after, k, 0x8000 + prior + bias + (is_first ? 0 : evidence - half_of(old, k))),
                    put_half(now, k, bias);
            }
            posterior[q] = after, biases[q] = now;
        });
    }

    __device__ __forceinline__ void accumulate(const Quad* posterior, Quad* sums, bool is_first) const {
        const int shift = min(32 - __clz(params_.leg_iterations), 15);
        each(quads_ - 2 * graph_.shared_parts, [&](u32 q) {
            const Quad values = posterior[q], before = is_first ? Quad{} : sums[q];
            Quad after{};
#pragma unroll
            for (u32 k = 0; k < kWords; ++k)
                put_half(after, k, half_of(before, k) + (half_of(values, k) - 0x8000 >> shift));
            sums[q] = after;
        });
    }

    // Two edges of one lane. Loading them needs no posterior, so it is done a check ahead.
    struct Edges {
        u32 first, place[2], old[2], incoming[2];

        __device__ Edges(const RegionGraph& graph, const u32* messages, u32 from, u32 stop, bool is_first)
            : first(from) {
#pragma unroll
            for (u32 k = 0, e = first; k < 2; ++k, e += kSlots) {
                place[k] = e < stop ? graph.variable[e] : 0;
                old[k] = e < stop && !is_first ? messages[u64(e) * kWords] : kZeros;
            }
        }
        // Padding is as sure as can be.
        __device__ void read(const u32* posterior, u32 stop) {
#pragma unroll
            for (u32 k = 0; k < 2; ++k) incoming[k] = first + k * kSlots < stop ? posterior[place[k] * kWords] : 0;
#pragma unroll
            for (u32 k = 0; k < 2; ++k) incoming[k] = first + k * kSlots < stop ? incoming[k] - old[k] + kZeros : ~0u;
        }
    };

    // A variable is in a check once, so the lanes write to different places. The next check may read any of them.
    __device__ __forceinline__ void update_checks(const RegionGraph& graph, u32* words, u32 done) const {
        u32 *const posterior = words + lane_index() % kWords, *const messages = messages_ + lane_index() % kWords;
        const u32 slot = lane_index() / kWords, edges = graph.start[graph.checks],
                  limits = params_.chain_limit * Halves::kOnes;
        const int scaling = params_.chain_scaling[min(done, kScalingSteps - 1)];
        const auto scaled = [&](u32 pair) {
            return u32(scale(pair & 0xffff, scaling) | scale(pair >> 16, scaling) << 16);
        };
        Edges next(graph, messages, slot, edges, !done);
#pragma unroll 1
        for (u32 index = 0, next_stop = graph.start[min(1u, graph.checks)]; index < graph.checks; ++index) {
            const u32 stop = next_stop, fired = graph.fired[index];
            Edges head = next;
            next_stop = graph.start[min(index + 2, graph.checks)],
            next = Edges(graph, messages, stop + slot, edges, !done);
            head.read(posterior, stop);
            const auto each_pair = [&](auto visit) {
                visit(head);
#pragma unroll 1
                for (u32 e = head.first + 2 * kSlots; e < stop; e += 2 * kSlots) {
                    Edges more(graph, messages, e, stop, !done);
                    more.read(posterior, stop), visit(more);
                }
            };
            Halves::Minima check{limits, limits, 0};
            each_pair([&](const Edges& pair) { check.take(pair.incoming[0]), check.take(pair.incoming[1]); });
            check.absorb(check.of_lane(kWords)), check.absorb(check.of_lane(2 * kWords));
            check.parity ^= fired * kZeros;
            const u32 usual = scaled(check.smallest), odd = scaled(check.second);
            each_pair([&](const Edges& pair) {
#pragma unroll
                for (u32 k = 0, e = pair.first; k < 2; ++k, e += kSlots) {
                    const u32 sent = check.message(pair.incoming[k], usual, odd);
                    if (e < stop)
                        messages[u64(e) * kWords] = sent,
                                          posterior[pair.place[k] * kWords] = pair.incoming[k] + sent - kZeros;
                }
            });
            __syncwarp();
        }
    }

    // A lane takes a check for half of the bank.
    __device__ static void count_unsatisfied(const RegionGraph& graph, const Quad* posterior, u32* counts) {
        u32 own[kWords] = {};
        each(2 * graph.checks, [&](u32 i) {
            const u32 fired = graph.fired[i / 2] * kZeros;
            Quad parity{{fired, fired, fired, fired}};
            for (u32 e = graph.start[i / 2], stop = graph.start[i / 2 + 1]; e < stop; ++e) {
                const Quad values = posterior[2 * graph.variable[e] + i % 2];
#pragma unroll
                for (u32 k = 0; k < 4; ++k) parity.word[k] ^= ~values.word[k];
            }
#pragma unroll
            for (u32 k = 0; k < kWords; ++k) own[k] += half_of(parity, k) >> 15;
        });
#pragma unroll
        for (u32 k = 0; k < kWords; ++k) {
            for (u32 distance = 2; distance < kWarp; distance *= 2)
                own[k] += __shfl_xor_sync(kAllLanes, own[k], distance);
            if (lane_index() < 2) counts[lane_index() * kWords + k] = own[k];
        }
        __syncwarp();
    }

    const SearchParams& params_;
    const RegionGraph& graph_;
    const u32 banks_, quads_;
    Quad *posterior_, *sums_, *bias_;
    u32* messages_;
};
