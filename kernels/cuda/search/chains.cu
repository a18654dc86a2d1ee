// A region's chains, for a warp. A *bank* is 16 chains. Each has two lanes, which share a check's edges between them.
// Arrays are [variable or edge][chain], so a half-warp's accesses coalesce.

class Chains {
public:
    u32* unsatisfied;  // For each chain, how many checks, after the latest leg.

    __device__ Chains(const Atlas& atlas, const Wiring& wiring, Arena& arena)
        : atlas_(atlas), wiring_(wiring), banks_((atlas.chains + kBank - 1) / kBank), values_(wiring.variables * kBank) {
        posterior_ = arena.take<i16>(u64(values_) * banks_), sums_ = arena.take<i16>(u64(values_) * banks_);
        bias_ = arena.take<i16>(values_), message_ = arena.take<i16>(u64(wiring.start[wiring.checks]) * kBank);
        unsatisfied = arena.take<u32>(banks_ * kBank);
    }

    __device__ void start() {
        for (u32 bank = 0; bank < banks_; ++bank) {
            each(values_, [&](u32 i) { posterior_[u64(bank) * values_ + i] = wiring_.starts[i / kBank]; });
        }
    }

    // Returns false if it was told to stop.
    BPSF_STAGE bool run_leg(u32 leg) {
        const int shift = min(32 - __clz(atlas_.leg_iterations), 15), most = 3 * atlas_.largest_prior;
        for (u32 bank = 0; bank < banks_; ++bank) {
            i16 *const posterior = posterior_ + u64(bank) * values_, *const sums = sums_ + u64(bank) * values_;
            const u32 chain = min(bank * kBank + lane_index() % kBank, u32(atlas_.chains - 1));
            for (u32 done = 0; done < u32(atlas_.leg_iterations); ++done) {
                if (should_stop()) return false;
                each(values_, [&](u32 i) {
                    const u32 v = i / kBank;
                    const int prior = wiring_.priors[v], evidence = posterior[i] - prior;
                    const int strength = atlas_.chain_memory[chain * kMemoryStrengths + (v + kLegStride * leg) % kMemoryStrengths];
                    const int bias = max(min(scale(evidence, strength), most), -most);
                    posterior[i] = i16(prior + bias + (done ? evidence - bias_[i] : 0)), bias_[i] = i16(bias);
                });
                const int scaling = atlas_.chain_scaling[min(done, kScalingSteps - 1)];
                for (u32 check = 0; check < wiring_.checks; ++check) update_check(check, posterior, !done, scaling);
                each(values_, [&](u32 i) { sums[i] = i16((done ? sums[i] : 0) + (posterior[i] >> shift)); });
            }
            u32 count = 0;
            for (u32 check = lane_index() / kBank; check < wiring_.checks; check += kWarp / kBank) {
                u32 parity = wiring_.fired[check];
                for (u32 e = wiring_.start[check]; e < wiring_.start[check + 1]; ++e) parity ^= posterior[place(e)] < 0;
                count += parity;
            }
            count += __shfl_xor_sync(kAllLanes, count, kBank);
            each(kBank, [&](u32 i) { unsatisfied[bank * kBank + i] = count; });
        }
        return true;
    }

    // A variable's posterior after the leg, and about its mean during it.
    __device__ int last(u32 chain, u32 v) const { return posterior_[u64(chain / kBank) * values_ + v * kBank + chain % kBank]; }
    __device__ int mean(u32 chain, u32 v) const { return sums_[u64(chain / kBank) * values_ + v * kBank + chain % kBank]; }

private:
    static constexpr u32 kBank = kWarp / 2;

    __device__ u32 place(u32 edge) const { return wiring_.variable[edge] * kBank + lane_index() % kBank; }

    // A variable is in a check once, so the lanes write to different places. The next check may read any of them.
    __device__ __forceinline__ void update_check(u32 check, i16* posterior, bool is_first, int scaling) const {
        const u32 first = wiring_.start[check] + lane_index() / kBank, stop = wiring_.start[check + 1];
        i16* const message = message_ + lane_index() % kBank;
        int smallest = atlas_.chain_limit, second = smallest, parity = 0;
        for (u32 e = first; e < stop; e += 2) {
            const int x = posterior[place(e)] - (is_first ? 0 : message[u64(e) * kBank]);
            parity ^= x, second = min(second, max(smallest, abs(x))), smallest = min(smallest, abs(x));
        }
        const int other = __shfl_xor_sync(kAllLanes, smallest, kBank), other_second = __shfl_xor_sync(kAllLanes, second, kBank);
        second = min(min(second, other_second), max(smallest, other)), smallest = min(smallest, other);
        parity ^= __shfl_xor_sync(kAllLanes, parity, kBank) ^ -int(wiring_.fired[check]);
        for (u32 e = first; e < stop; e += 2) {
            const int x = posterior[place(e)] - (is_first ? 0 : message[u64(e) * kBank]);
            const int size = scale(abs(x) == smallest ? second : smallest, scaling), outgoing = (parity ^ x) < 0 ? -size : size;
            message[u64(e) * kBank] = i16(outgoing), posterior[place(e)] = i16(x + outgoing);
        }
        __syncwarp();
    }

    const Atlas& atlas_;
    const Wiring& wiring_;
    const u32 banks_, values_;
    i16 *posterior_, *sums_, *bias_, *message_;
};
