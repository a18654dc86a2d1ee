#include "searcher.h"

#include <new>

namespace bpsf {

Searcher::Searcher(const Problem& problem, const Kernels& kernels, RunStage* run_stage, std::function<bool()> should_stop)
    : problem_(problem), kernels_(kernels), run_stage_(run_stage), should_stop_(std::move(should_stop)) {
    const size_t lanes = kernels.lanes, turn = 2 * kMemoryStrengths;
    strengths_ = Buffer((problem.num_chains() + lanes - 1) / lanes * lanes * turn);
    for (size_t chain = 0; chain < problem.num_chains(); ++chain) {
        for (size_t i = 0; i < turn; ++i) {
            strengths_[(chain / lanes * turn + i) * lanes + chain % lanes] =
                problem.chain_memory[chain * kMemoryStrengths + i % kMemoryStrengths];
        }
    }
    renew_arena(1 << 16);
}

// Pages that calloc hands out cost nothing until they are touched.
void Searcher::renew_arena(size_t bytes) {
    memory_.reset();
    memory_.reset(std::calloc(bytes + 64, 1));
    if (!memory_) throw std::bad_alloc();
    char* start = static_cast<char*>(memory_.get());
    arena_ = {start + -reinterpret_cast<uintptr_t>(start) % 64, bytes, 0};
}

bool Searcher::run(Stage stage, const Batch& batch, size_t shot, Span set, uint32_t iterations, Beliefs beliefs) {
    const Atlas& atlas = problem_.atlas;
    const Changes changes = batch.changes_of(shot);
    const Task task{batch.syndromes + shot * problem_.syndrome_bytes(), changes.variables, changes.costs,
                    batch.wants_all, set, iterations, beliefs};
    const Host host{&kernels_, strengths_.data(), [](void* own) { return static_cast<Searcher*>(own)->should_stop_(); }, this};
    Verdict verdict;
    while ((verdict = run_stage_(stage, atlas, task, arena_, host)).ending == Ending::kAbandoned) {
        if (should_stop_()) return true;
        renew_arena(4 * arena_.size);
    }
    if (verdict.ending == Ending::kRefused) return false;
    if (stage == Stage::kGap) return batch.gaps[shot] = verdict.gap, true;
    batch.depth[shot] += int32_t(verdict.iterations);
    batch.deliver(problem_, shot, verdict.answer, verdict.ending == Ending::kSolved ? kConverged : kFailed);
    return true;
}

}  // namespace bpsf
