// One thread's use of the predecoder and the search: their memory, and the way from a batch's rows to them and back.
#pragma once

#include <cstdlib>
#include <deque>
#include <functional>
#include <memory>

#include "job.h"
#include "trial_lanes.h"

namespace bpsf {

class Searcher : public Stages {
public:
    Searcher(const Problem& problem, const Kernels& kernels, const LaneLayout& trial_layout, const Search& search,
             std::function<bool()> should_stop);

    // Takes up to `kShotsASlice` shots.
    void admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) override;
    void take(Job& job, const EndedPass& pass) override;
    bool is_full(Job&) override { return unsettled_.size() * kTrialsARound >= trial_layout_.kernels.lanes; }
    // Runs a round of trials for as many unsettled shots as fill the lanes. Fewer shots get several rounds each.
    bool advance(Job& job) override;

private:
    struct UnsettledShot {
        size_t shot;
        uint32_t first_size;  // Of its correction, before any trial.
        Indices correction;
        Votes votes;
    };

    bool judge(const Batch& batch, UnsettledShot& unsettled, const Trial* trials);
    FiredParts find_fired_parts(const uint8_t* syndromes, size_t shots);
    StageInput input_of(const Batch& batch, size_t shot) const;
    StageResult carry_out(Stage stage, const Batch& batch, size_t shot, const StageInput& input);
    void renew_arena(size_t bytes);

    const Problem& problem_;
    const Kernels& kernels_;
    const LaneLayout& trial_layout_;
    const Search& search_;
    std::function<bool()> should_stop_;
    Buffer strengths_;
    std::unique_ptr<void, decltype(&std::free)> memory_{nullptr, std::free};
    Arena arena_{};
    std::vector<uint64_t> slices_;
    Indices fired_parts_, variables_;
    std::deque<UnsettledShot> unsettled_;
    std::unique_ptr<TrialLanes> trials_;  // Made when first needed.
};

}  // namespace bpsf
