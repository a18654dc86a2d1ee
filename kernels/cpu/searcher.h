// One thread's use of the predecoder and the search: their memory, and the way from a batch's rows to them and back.
#pragma once

#include <cstdlib>
#include <deque>
#include <functional>
#include <memory>

#include "job.h"

namespace bpsf {

class Searcher : public Stages {
public:
    Searcher(const Problem& problem, const Kernels& kernels, const Search& search, std::function<bool()> should_stop);

    // Takes up to `kShotsASlice` shots.
    void admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) override;
    void take(Job& job, const EndedPass& pass) override;
    bool is_full(Job&) override { return false; }
    bool advance(Job&) override { return false; }

private:
    FiredParts find_fired_parts(const uint8_t* syndromes, size_t shots);
    StageInput input_of(const Batch& batch, size_t shot) const;
    bool carry_out(Stage stage, const Batch& batch, size_t shot, const StageInput& input);
    void renew_arena(size_t bytes);

    const Problem& problem_;
    const Kernels& kernels_;
    const Search& search_;
    std::function<bool()> should_stop_;
    Buffer strengths_;
    std::unique_ptr<void, decltype(&std::free)> memory_{nullptr, std::free};
    Arena arena_{};
    std::vector<uint64_t> slices_;
    Indices fired_parts_, variables_;
};

}  // namespace bpsf
