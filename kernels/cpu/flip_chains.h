// The paper's decoder, after its first pass: chains on the whole graph, each with some syndrome bits flipped.
// Chains wait until they fill their lanes, so lanes idle only at the end of the batch.
#pragma once

#include <memory>

#include "choice.h"
#include "lanes.h"

namespace bpsf {

class FlipChains : public Stages {
public:
    FlipChains(const Problem& problem, const LaneLayout& layout);

    void admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) override;
    void take(Job& job, const EndedPass& pass) override;
    bool is_full(Job& job) override;
    bool advance(Job& job) override;

private:
    // A shot that needs its chains.
    struct HardShot {
        size_t shot;
        std::vector<int16_t> posteriors;
        Indices candidates, first_decisions;
        std::vector<Solution> solutions;
        uint32_t cutoff = kNoCutoff, started = 0, ended = 0;
    };

    struct Chain {
        std::shared_ptr<HardShot> hard;
        uint32_t index, iteration;
    };

    struct ChainBank {
        ChainBank(const Problem& problem, const LaneLayout& layout) : lanes(problem, layout) {}
        ChainLanes lanes;
        Chain runs[kMaxLanes];
        LaneMask active = 0, solved = 0;
    };

    void start_chains(ChainBank& bank, const std::shared_ptr<HardShot>& hard);
    void advance_chains(ChainBank& bank);
    void end_chains(ChainBank& bank);
    void record_solution(ChainBank& bank, uint32_t lane);
    void end_chain(HardShot& hard);
    void deliver(size_t shot, const Indices& variables, uint8_t status);

    const Problem& problem_;
    const LaneLayout& layout_;
    const LaneMask all_;
    const size_t max_chain_banks_;
    Chooser chooser_;
    Job* job_ = nullptr;
    std::deque<ChainBank> chain_banks_;
    std::deque<std::shared_ptr<HardShot>> waiting_;
    Indices variables_;
};

}  // namespace bpsf
