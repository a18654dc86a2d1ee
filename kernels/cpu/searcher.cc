#include "searcher.h"

#include <new>

#include "decisions.h"

namespace bpsf {

Searcher::Searcher(const Problem& problem, const Kernels& kernels, const Search& search, std::function<bool()> should_stop)
    : problem_(problem), kernels_(kernels), search_(search), should_stop_(std::move(should_stop)) {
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

// Slices cost the same however few detectors fired. So none are made for shots whose cards the sieve would find sooner
// by itself, or that it would mostly refuse unseen. The result then has no room.
FiredCards Searcher::find_fired_cards(const uint8_t* syndromes, size_t shots) {
    constexpr size_t kSampledShots = 8, kCardsForOneFired = 8, kSpareRoom = 32;
    const Atlas& atlas = problem_.atlas;
    if (shots < kSampledShots || !atlas.sieved_cost) return {};
    size_t fired = 0, required = 0;
    for (size_t shot = 0; shot < kSampledShots; ++shot) {
        for_each_fired(problem_, syndromes + shot * problem_.syndrome_bytes(), [&](uint32_t d) { ++fired, required += problem_.required[d]; });
    }
    if (is_too_dense(atlas, required / kSampledShots)) return {};
    if (required * shots * kCardsForOneFired < kSampledShots * atlas.cards_from.start[atlas.num_detectors]) return {};
    const size_t room = 2 * fired / kSampledShots + kSpareRoom;
    slices_.resize(whole_blocks(problem_.num_detectors()) * kShotsASlice / 64);
    fired_cards_.resize(std::max(fired_cards_.size(), shots * (room + 1)));
    const FiredCards found{fired_cards_.data(), fired_cards_.data() + shots, uint32_t(room)};
    search_.find_fired_cards(atlas, syndromes, uint32_t(shots), slices_.data(), found);
    return found;
}

Task Searcher::task_of(const Batch& batch, size_t shot) const {
    const Changes changes = batch.changes_of(shot);
    return {batch.syndromes + shot * problem_.syndrome_bytes(), changes.variables, changes.costs, batch.wants_all, {}, 0, {}};
}

void Searcher::sieve(const Batch& batch, size_t first, size_t count, std::deque<size_t>& refused) {
    const FiredCards cards = find_fired_cards(task_of(batch, first).syndrome, count);
    for (size_t i = 0; i < count; ++i) {
        Task task = task_of(batch, first + i);
        if (cards.room && cards.counts[i] <= cards.room) task.fired_cards = {cards.ranks + i * cards.room, cards.counts[i]};
        if (!carry_out(Stage::kSieve, batch, first + i, task)) refused.push_back(first + i);
    }
}

void Searcher::run(Stage stage, const Batch& batch, size_t shot, Span set, uint32_t iterations, Beliefs beliefs) {
    Task task = task_of(batch, shot);
    task.set = set, task.iterations = iterations, task.beliefs = beliefs;
    carry_out(stage, batch, shot, task);
}

// Returns false if the shot is refused.
bool Searcher::carry_out(Stage stage, const Batch& batch, size_t shot, const Task& task) {
    const Host host{&kernels_, strengths_.data(), [](void* own) { return static_cast<Searcher*>(own)->should_stop_(); }, this};
    Verdict verdict;
    while ((verdict = search_.run_stage(stage, problem_.atlas, task, arena_, host)).ending == Ending::kAbandoned) {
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
