// A region's chains, side by side in vector lanes.
#pragma once

#include "../buffer.h"
#include "region.h"

namespace bpsf {

class RegionChains {
public:
    RegionChains(Shot& shot, const Region& region, const Kernels& kernels);

    // Wires the region, and starts every chain.
    void start();
    // Runs one iteration, and lists the chains that have converged with it. Those then end.
    void iterate(uint32_t leg, uint32_t done, bool sums, Indices& converged);
    bool is_running(uint32_t chain) const { return banks_[chain / width_].active & lane_bit(chain % width_); }
    void read_solution(uint32_t chain, Bits& solution);
    // The sums of the chain's posteriors over the leg.
    void read_sums(uint32_t chain, Keys& keys);

private:
    struct Bank {
        Buffer posterior, before, bias, message, sums;
        std::vector<LaneMask> syndrome;
        LaneMask active;
    };

    void wire();
    LaneMask find_converged(Bank& bank);
    template <typename Visit>
    void for_each_flip(uint32_t chain, Visit visit) const;

    Shot& shot_;
    const Region& region_;
    const Kernels& kernels_;
    const uint32_t width_;
    // The region's variables come first, then a hidden one for each group.
    std::vector<int16_t> priors_, starts_, caps_;
    Indices check_start_, offset_, row_of_check_, watched_, tied_, scratch_;
    std::vector<Bank> banks_;
    Buffer strengths_, incoming_, scaling_;
};

}  // namespace bpsf
