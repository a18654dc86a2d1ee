// A region's chains, side by side in vector lanes. A *bank* is as many as one vector holds.
#pragma once

#include "team.h"

namespace bpsf {
namespace {

class Ensemble {
public:
    u32* unsatisfied;  // For each chain, how many checks, after the leg.

    Ensemble(const SearchParams& params, const RegionGraph& graph, Arena& arena)
        : params_(params),
          graph_(graph),
          kernels_(*resources->kernels),
          lanes_(kernels_.lanes),
          banks_((params.chains + lanes_ - 1) / lanes_),
          values_(u64(graph.variables) * lanes_) {
        const u64 edges = graph.start[graph.checks];
        posterior_ = arena.take<i16>(values_ * banks_);
        sums_ = arena.take<i16>(values_ * banks_);
        bias_ = arena.take<i16>(values_);
        incoming_ = arena.take<i16>(values_);
        message_ = arena.take<i16>(edges * lanes_);
        scaling_ = arena.take<i16>(lanes_);
        offset_ = arena.take<u32>(edges);
        unsatisfied = arena.take<u32>(banks_ * lanes_);
    }

    // Runs one leg. Returns false if it was told to stop.
    BPSF_STAGE bool run() {
        each(graph_.start[graph_.checks], [&](u32 e) { offset_[e] = graph_.variable[e] * 2 * lanes_; });
        const LaneMask syndrome[2] = {0, ~LaneMask(0)};
        const int shift = min(32 - __builtin_clz(params_.leg_iterations), 15);
        __builtin_memset(sums_, 0, values_ * banks_ * 2);
        __builtin_memset(unsatisfied, 0, banks_ * lanes_ * 4);
        for (u32 bank = 0; bank < banks_; ++bank) {
            i16* const posterior = posterior_ + bank * values_;
            const i16* const memory = resources->strengths + bank * kMemoryStrengths * lanes_;
            kernels_.fill_lanes(posterior, graph_.starts, graph_.variables, ~LaneMask(0));
            for (u32 done = 0; done < u32(params_.leg_iterations); ++done) {
                if (should_stop()) return false;
                const LaneMask restarted = done ? 0 : ~LaneMask(0);
                each(lanes_, [&](u32 lane) { scaling_[lane] = params_.chain_scaling[min(done, kScalingSteps - 1)]; });
                kernels_.update_biases({graph_.variables, posterior, nullptr, bias_, graph_.priors, false, memory, 0,
                                        i16(3 * params_.max_prior), 0, restarted});
                kernels_.update_checks({graph_.checks, graph_.start, offset_, graph_.fired, syndrome, posterior,
                                        nullptr, message_, incoming_, scaling_, i16(params_.chain_limit), restarted});
                kernels_.accumulate(sums_ + bank * values_, posterior, graph_.variables - graph_.shared_parts, shift);
            }
            for (u32 check = 0; check < graph_.checks; ++check) {
                const u32 first = graph_.start[check], size = graph_.start[check + 1] - first;
                LaneMask failing =
                    syndrome[graph_.fired[check]] ^ kernels_.find_parity(posterior, offset_ + first, size);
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

    const SearchParams& params_;
    const RegionGraph& graph_;
    const Kernels& kernels_;
    const u32 lanes_, banks_;
    const u64 values_;
    i16 *posterior_, *sums_, *bias_, *incoming_, *message_, *scaling_;
    u32* offset_;
};

}  // namespace
}  // namespace bpsf
