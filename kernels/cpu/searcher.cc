#include "searcher.h"

#include <new>

#include "choice.h"

namespace bpsf {
namespace {

// The correction whose gap is wanted.
void list_judged_errors(const Problem& problem, const Batch& batch, size_t shot, Indices& errors) {
    const uint32_t* correction = batch.decisions + shot * problem.decision_words();
    errors.clear();
    for (uint32_t w = 0; w < problem.decision_words(); ++w) {
        for (uint32_t bits = correction[w]; bits; bits &= bits - 1) {
            if (const uint32_t v = 32 * w + __builtin_ctz(bits); v < problem.num_variables()) errors.push_back(v);
        }
    }
}

}  // namespace

Searcher::Searcher(const Problem& problem, const Kernels& kernels, const LaneLayout& trial_layout, const Search& search,
                   std::function<bool()> should_stop)
    : problem_(problem),
      kernels_(kernels),
      trial_layout_(trial_layout),
      search_(search),
      should_stop_(std::move(should_stop)) {
    const size_t lanes = kernels.lanes, turn = kMemoryStrengths;
    strengths_ = Buffer((problem.num_chains() + lanes - 1) / lanes * lanes * turn);
    for (size_t chain = 0; chain < problem.num_chains(); ++chain) {
        for (size_t i = 0; i < turn; ++i) {
            strengths_[(chain / lanes * turn + i) * lanes + chain % lanes] =
                problem.chain_memory[chain * kMemoryStrengths + i];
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

// Slices cost the same however few detectors fired. So none are made for shots whose packed parts the predecoder would
// find sooner by itself, or that it would mostly refuse unseen. The result then has no room.
FiredParts Searcher::find_fired_parts(const uint8_t* syndromes, size_t shots) {
    constexpr size_t kSampledShots = 8, kPartsForOneFired = 8, kSpareRoom = 32;
    const SearchGraph& graph = problem_.plan.graph;
    const SearchParams& params = problem_.plan.params;
    if (shots < kSampledShots || !params.max_cluster_cost || !params.trusted_iterations) return {};
    size_t fired = 0, required = 0;
    for (size_t shot = 0; shot < kSampledShots; ++shot) {
        for_each_fired(problem_, syndromes + shot * problem_.syndrome_bytes(),
                       [&](uint32_t d) { ++fired, required += bool(graph.roles[d] & kPredecoded); });
    }
    if (is_too_dense(problem_.plan, required / kSampledShots)) return {};
    if (required * shots * kPartsForOneFired < kSampledShots * graph.packed_from.start[graph.num_detectors]) return {};
    const size_t room = 2 * fired / kSampledShots + kSpareRoom;
    slices_.resize(whole_blocks(problem_.num_detectors()) * kShotsASlice / 64);
    fired_parts_.resize(std::max(fired_parts_.size(), shots * (room + 1)));
    const FiredParts found{fired_parts_.data(), fired_parts_.data() + shots, uint32_t(room)};
    search_.find_fired_parts(graph, syndromes, uint32_t(shots), slices_.data(), found);
    return found;
}

StageInput Searcher::input_of(const Batch& batch, size_t shot) const {
    const VariablePriors changes = batch.changes_of(shot);
    return {batch.syndrome_of(problem_, shot), changes.variables, changes.costs, batch.wants_all, {}, 0, {}};
}

void Searcher::admit(Job& job, size_t first, size_t count, std::deque<size_t>& queue) {
    const Batch& batch = job.batch;
    if (batch.rivals) {
        for (size_t shot = first; shot < first + count; ++shot) queue.push_back(shot);
        return;
    }
    const FiredParts fired =
        batch.change_starts ? FiredParts{} : find_fired_parts(input_of(batch, first).syndrome, count);
    for (size_t i = 0; i < count; ++i) {
        StageInput input = input_of(batch, first + i);
        if (fired.room && fired.counts[i] <= fired.room)
            input.fired_parts = {fired.ranks + i * fired.room, fired.counts[i]};
        if (carry_out(Stage::kPredecode, batch, first + i, input).status == Status::kRefused)
            queue.push_back(first + i);
    }
}

void Searcher::take(Job& job, const EndedPass& pass) {
    const Batch& batch = job.batch;
    if (batch.rivals) {
        list_judged_errors(problem_, batch, pass.shot, variables_);
    } else {
        batch.iterations[pass.shot] = batch.depth[pass.shot] = int32_t(pass.iterations);
        if (!pass.converged && batch.first_pass_only) {
            batch.status[pass.shot] = kPending;
            return;
        }
        if (!pass.converged && batch.candidates) rank_candidates(problem_, batch, pass);
        pass.decisions.list_set_variables(pass.run, variables_);
    }
    StageInput input = input_of(batch, pass.shot);
    input.set = {variables_.data(), uint32_t(variables_.size())};
    input.iterations = pass.iterations;
    input.beliefs = pass.beliefs;
    const StageResult result = carry_out(batch.rivals ? Stage::kGap : Stage::kSearch, batch, pass.shot, input);
    if (result.status != Status::kUnsettled) return;
    unsettled_.push_back({pass.shot, result.correction.size, {result.correction.begin(), result.correction.end()}, {}});
}

bool Searcher::advance(Job& job) {
    if (unsettled_.empty()) return false;
    if (!trials_) trials_ = std::make_unique<TrialLanes>(problem_, trial_layout_);
    const Batch& batch = job.batch;
    const size_t rounds = trial_layout_.kernels.lanes / kTrialsARound, shots = std::min(unsettled_.size(), rounds);
    const auto first_lane = [&](size_t place) { return uint32_t(rounds * place / shots * kTrialsARound); };
    for (size_t place = 0; place < shots; ++place) {
        const UnsettledShot& own = unsettled_[place];
        for (uint32_t lane = first_lane(place), number = own.votes.trials; lane < first_lane(place + 1); ++lane) {
            trials_->load(lane, batch.syndrome_of(problem_, own.shot), batch.changes_of(own.shot), number++,
                          own.first_size);
        }
    }
    if (!trials_->run(should_stop_)) return true;
    for (size_t place = 0; place < shots; ++place) {
        UnsettledShot own = std::move(unsettled_.front());
        unsettled_.pop_front();
        bool goes_on = true;
        for (uint32_t lane = first_lane(place); goes_on && lane < first_lane(place + 1); lane += kTrialsARound) {
            goes_on = judge(batch, own, trials_->results() + lane);
        }
        if (goes_on) unsettled_.push_back(std::move(own));
    }
    return true;
}

// Returns whether the shot is still unsettled after this round.
bool Searcher::judge(const Batch& batch, UnsettledShot& unsettled, const Trial* trials) {
    StageInput input = input_of(batch, unsettled.shot);
    input.set = {unsettled.correction.data(), uint32_t(unsettled.correction.size())};
    input.trials = trials;
    input.votes = unsettled.votes;
    const StageResult result = carry_out(Stage::kResume, batch, unsettled.shot, input);
    if (result.status != Status::kUnsettled) return false;
    unsettled.correction.assign(result.correction.begin(), result.correction.end());
    unsettled.votes = result.votes;
    return true;
}

// Delivers the shot, unless it is refused or unsettled.
StageResult Searcher::carry_out(Stage stage, const Batch& batch, size_t shot, const StageInput& input) {
    const Resources resources{&kernels_, strengths_.data(),
                              [](void* own) { return static_cast<Searcher*>(own)->should_stop_(); }, this};
    StageResult result;
    while ((result = search_.run_stage(stage, problem_.plan, input, arena_, resources)).status == Status::kAbandoned) {
        if (should_stop_()) return result;
        renew_arena(4 * arena_.size);
    }
    if (result.status == Status::kRefused) return result;
    if (stage == Stage::kGap) {
        batch.rivals[shot] = result.rivals;
        return result;
    }
    batch.depth[shot] += int32_t(result.iterations);
    if (result.status == Status::kUnsettled) return result;
    batch.deliver(problem_, shot, result.correction, status_code(result.status));
    return result;
}

}  // namespace bpsf
