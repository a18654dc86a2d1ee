// One thread's use of the sieve and the search: their memory, and the way from a batch's rows to them and back.
#pragma once

#include <cstdlib>
#include <functional>
#include <memory>

#include "buffer.h"
#include "problem.h"

namespace bpsf {

class Searcher {
public:
    Searcher(const Problem& problem, const Kernels& kernels, RunStage* run_stage, std::function<bool()> should_stop);

    // Writes the shot's results, unless the sieve refuses it. Returns whether it is done with.
    bool run(Stage stage, const Batch& batch, size_t shot, Span set = {}, uint32_t iterations = 0, Beliefs beliefs = {});

private:
    void renew_arena(size_t bytes);

    const Problem& problem_;
    const Kernels& kernels_;
    RunStage* const run_stage_;
    std::function<bool()> should_stop_;
    Buffer strengths_;
    std::unique_ptr<void, decltype(&std::free)> memory_{nullptr, std::free};
    Arena arena_{};
};

}  // namespace bpsf
