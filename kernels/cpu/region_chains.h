// A region's chains, side by side in vector lanes. A *bank* is as many as one vector holds.

class Chains {
public:
    u32* unsatisfied;  // For each chain, how many checks, after the latest leg.

    Chains(const Atlas& atlas, const Wiring& wiring, Arena& arena)
        : atlas_(atlas), wiring_(wiring), kernels_(*host->kernels), lanes_(kernels_.lanes),
          banks_((atlas.chains + lanes_ - 1) / lanes_), values_(u64(wiring.variables) * lanes_) {
        const u64 edges = wiring.start[wiring.checks];
        posterior_ = arena.take<i16>(values_ * banks_), sums_ = arena.take<i16>(values_ * banks_);
        bias_ = arena.take<i16>(values_), incoming_ = arena.take<i16>(values_), message_ = arena.take<i16>(edges * lanes_);
        scaling_ = arena.take<i16>(lanes_), offset_ = arena.take<u32>(edges), unsatisfied = arena.take<u32>(banks_ * lanes_);
    }

    void start() {
        each(wiring_.start[wiring_.checks], [&](u32 e) { offset_[e] = wiring_.variable[e] * 2 * lanes_; });
        for (u32 bank = 0; bank < banks_; ++bank) {
            kernels_.fill_lanes(posterior_ + bank * values_, wiring_.starts, wiring_.variables, ~LaneMask(0));
        }
    }

    // Returns false if it was told to stop.
    BPSF_STAGE bool run_leg(u32 leg) {
        const LaneMask syndrome[2] = {0, ~LaneMask(0)};
        const int shift = min(32 - __builtin_clz(atlas_.leg_iterations), 15);
        __builtin_memset(sums_, 0, values_ * banks_ * 2), __builtin_memset(unsatisfied, 0, banks_ * lanes_ * 4);
        for (u32 bank = 0; bank < banks_; ++bank) {
            i16* const posterior = posterior_ + bank * values_;
            const i16* memory = host->strengths + (bank * 2 * kMemoryStrengths + kLegStride * leg % kMemoryStrengths) * lanes_;
            for (u32 done = 0; done < u32(atlas_.leg_iterations); ++done) {
                if (should_stop()) return false;
                const LaneMask restarted = done ? 0 : ~LaneMask(0);
                each(lanes_, [&](u32 lane) { scaling_[lane] = atlas_.chain_scaling[min(done, kScalingSteps - 1)]; });
                kernels_.update_biases({wiring_.variables, posterior, nullptr, bias_, wiring_.priors, false, memory, 0,
                                        i16(3 * atlas_.largest_prior), 0, restarted});
                kernels_.update_checks({wiring_.checks, wiring_.start, offset_, wiring_.fired, syndrome, posterior, nullptr,
                                        message_, incoming_, scaling_, i16(atlas_.chain_limit), restarted});
                kernels_.accumulate(sums_ + bank * values_, posterior, wiring_.variables - wiring_.ties, shift);
            }
            for (u32 check = 0; check < wiring_.checks; ++check) {
                const u32 first = wiring_.start[check], size = wiring_.start[check + 1] - first;
                LaneMask failing = syndrome[wiring_.fired[check]] ^ kernels_.find_parity(posterior, offset_ + first, size);
                for (failing &= ~LaneMask(0) >> (kMaxLanes - lanes_); failing; failing &= failing - 1) {
                    ++unsatisfied[bank * lanes_ + lowest_bit(failing)];
                }
            }
        }
        return true;
    }

    // A variable's posterior after the leg, and about its mean during it.
    int last(u32 chain, u32 v) const { return posterior_[place(chain, v)]; }
    int mean(u32 chain, u32 v) const { return sums_[place(chain, v)]; }

private:
    u64 place(u32 chain, u32 v) const { return chain / lanes_ * values_ + chain % lanes_ + u64(v) * lanes_; }

    const Atlas& atlas_;
    const Wiring& wiring_;
    const Kernels& kernels_;
    const u32 lanes_, banks_;
    const u64 values_;
    i16 *posterior_, *sums_, *bias_, *incoming_, *message_, *scaling_;
    u32* offset_;
};
