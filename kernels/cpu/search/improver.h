// Spends solves and chains on one region, to find a cheaper answer or a rival to it.
#pragma once

#include "chains.h"
#include "solver.h"

namespace bpsf {

class Improver {
public:
    Improver(Shot& shot, Region& region, const Kernels& kernels);

    // Returns whether enough solutions agreed. In a region that `is_last`, stalled chains order further solves.
    bool improve(bool is_last);
    void solve_only();
    int64_t find_gap();

private:
    int32_t noise(uint32_t variable, uint32_t attempt) const;
    void order_by_beliefs(uint32_t attempt, bool noisy);
    void order_by_distance(uint32_t attempt, bool noisy, bool for_rival);
    void put_best_first();
    uint32_t agreeing(const Indices& fingerprints) const;
    bool exhaust(bool for_rival);
    bool run_chains(uint32_t legs, uint32_t solves);
    bool run_leg(uint32_t leg, bool sums, bool& agreed);

    Shot& shot_;
    const Problem& problem_;
    Region& region_;
    Solver solver_;
    RegionChains chains_;
    Indices converged_, from_chains_, from_solves_;  // The last two hold the solutions' fingerprints.
    Keys keys_, lengths_;
    Bits solution_;
};

}  // namespace bpsf
