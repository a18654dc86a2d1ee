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
        posterior_ = arena.take<Quad>(u64(quads_) * banks_);
        sums_ = arena.take<Quad>(u64(quads_) * banks_);
        bias_ = arena.take<Quad>(quads_);
        messages_ = arena.take<Quad>(2 * u64(graph.start[graph.checks]));
        order_ = arena.take<u32>(graph.checks);
        layer_of_ = arena.take<u32>(graph.checks);
        layer_ends_ = arena.take<u32>(graph.checks);
        reached_ = arena.take<u32>(max(graph.variables, graph.checks));
        unsatisfied = arena.take<u32>(banks_ * kBank);
    }

    // Runs one leg. Returns false if it was told to stop.
    BPSF_STAGE bool run() {
        each(quads_ * banks_, [&](u32 q) {
            const u32 word = u16(graph_.starts[q % quads_ / 2]) * Halves::kOnes ^ kZeros;
            posterior_[q] = {{word, word, word, word}};
        });
        const RegionGraph graph = graph_;
        const u32 layers = find_layers(graph);
        for (u32 bank = 0; bank < banks_; ++bank) {
            Quad *const posterior = posterior_ + u64(bank) * quads_, *const sums = sums_ + u64(bank) * quads_;
            for (u32 done = 0; done < u32(params_.leg_iterations); ++done) {
                if (should_stop()) return false;
                update_biases(posterior, bank, !done);
                update_checks(graph, layers, posterior, done);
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
    // For each half of a bank, so many lanes share out a check's edges.
    static constexpr u32 kSlots = 4, kChecksAtOnce = kWarp / (2 * kSlots);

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
                put_half(after, k, 0x8000 + prior + bias + (is_first ? 0 : evidence - half_of(old, k)));
                put_half(now, k, bias);
            }
            posterior[q] = after;
            biases[q] = now;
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

    // A check goes in the layer after the last that has one of its variables. So a layer's checks share none, and going
    // layer by layer gives the same bits as going check by check. Returns the number of layers.
    __device__ u32 find_layers(const RegionGraph& graph) const {
        u32 layers = 0;
        each(graph.variables, [&](u32 v) { reached_[v] = 0; });
        for (u32 check = 0; check < graph.checks; ++check) {
            const Span variables = Lists{graph.start, graph.variable}[check];
            const u32 layer = ~combined<Min>(variables.size, ~0u, [&](u32 i) { return ~reached_[variables[i]]; });
            each(max(variables.size, 1u), [&](u32 i) {
                if (i < variables.size) reached_[variables[i]] = layer + 1;
                if (!i) layer_of_[check] = layer;
            });
            layers = max(layers, layer + 1);
        }
        u32* const sizes = reached_;  // A counting sort, which moves each layer's start on to its end.
        each(layers, [&](u32 layer) { sizes[layer] = 0; });
        each(graph.checks, [&](u32 check) { add_to(sizes[layer_of_[check]], 1); });
        lay_out(layer_ends_, layers, [&](u32 layer) { return sizes[layer]; });
        each(graph.checks, [&](u32 check) { order_[add_to(layer_ends_[layer_of_[check]], 1)] = check; });
        return layers;
    }

    __device__ __forceinline__ void update_checks(const RegionGraph& graph, u32 layers, Quad* posterior,
                                                  u32 done) const {
        const int scaling = params_.chain_scaling[min(done, kScalingSteps - 1)];
        for (u32 layer = 0, first = 0; layer < layers; ++layer) {
            const u32 end = layer_ends_[layer];
#pragma unroll 1
            for (; first < end; first += kChecksAtOnce) {
                const u32 place = first + lane_index() / (2 * kSlots);
                update_check(graph, place < end ? order_[place] : kNone, posterior, scaling, !done);
            }
            first = end;
            __syncwarp();
        }
    }

    // Lanes that have no check take part in the shuffles all the same.
    __device__ __forceinline__ void update_check(const RegionGraph& graph, u32 check, Quad* posterior, int scaling,
                                                 bool is_first) const {
        const u32 start = check == kNone ? 0 : graph.start[check], stop = check == kNone ? 0 : graph.start[check + 1];
        const u32 fired = check == kNone ? 0 : graph.fired[check], half = lane_index() % 2;
        const u32 own_first = start + lane_index() / 2 % kSlots, limits = params_.chain_limit * Halves::kOnes;
        const auto incoming = [&](u32 e) {
            Quad values = posterior[2 * graph.variable[e] + half];
            const Quad old = is_first ? Quad{{kZeros, kZeros, kZeros, kZeros}} : messages_[2 * u64(e) + half];
#pragma unroll
            for (u32 k = 0; k < 4; ++k) values.word[k] += kZeros - old.word[k];
            return values;
        };
        const auto scaled = [&](u32 pair) {
            return u32(scale(pair & 0xffff, scaling) | scale(pair >> 16, scaling) << 16);
        };
        Halves::Minima minima[4];
        u32 usual[4], odd[4];
#pragma unroll
        for (u32 k = 0; k < 4; ++k) minima[k] = {limits, limits, 0};
#pragma unroll 1
        for (u32 e = own_first; e < stop; e += kSlots) {
            const Quad heard = incoming(e);
#pragma unroll
            for (u32 k = 0; k < 4; ++k) minima[k].take(heard.word[k]);
        }
#pragma unroll
        for (u32 k = 0; k < 4; ++k) {
            minima[k].absorb(minima[k].of_lane(2)), minima[k].absorb(minima[k].of_lane(4));
            // The parity is of stored values, whose top bits are inverted, so an odd number of edges needs one more.
            minima[k].parity ^= (fired ^ (stop - start) % 2) * kZeros;
            usual[k] = scaled(minima[k].smallest);
            odd[k] = scaled(minima[k].second);
        }
#pragma unroll 1
        for (u32 e = own_first; e < stop; e += kSlots) {
            Quad heard = incoming(e), sent;
#pragma unroll
            for (u32 k = 0; k < 4; ++k) {
                sent.word[k] = minima[k].message(heard.word[k], usual[k], odd[k]);
                heard.word[k] += sent.word[k] - kZeros;
            }
            messages_[2 * u64(e) + half] = sent;
            posterior[2 * graph.variable[e] + half] = heard;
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
    Quad *posterior_, *sums_, *bias_, *messages_;
    u32 *order_, *layer_of_, *layer_ends_, *reached_;
};
