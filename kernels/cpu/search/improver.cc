#include "improver.h"

namespace bpsf {
namespace {

constexpr uint32_t kFirstLegs = 6, kSolvesALeg = 4, kPatience = 3, kGapSolves = 8, kGapLegs = 12;
constexpr int32_t kHeadStart = 32, kSafeGap = 20;  // In log-odds.
constexpr uint32_t kTinyGraph = 32, kMostCycles = 12;

}  // namespace

Improver::Improver(Shot& shot, Region& region, const Kernels& kernels)
    : shot_(shot), problem_(shot.problem), region_(region), solver_(region), chains_(shot, region, kernels) {}

int32_t Improver::noise(uint32_t variable, uint32_t attempt) const {
    return problem_.noise[(variable + kLegStride * attempt) % kMemoryStrengths];
}

void Improver::order_by_beliefs(uint32_t attempt, bool noisy) {
    const Beliefs beliefs = shot_.end->beliefs;
    keys_.resize(region_.size());
    for (uint32_t v = 0; v < region_.size(); ++v)
        keys_[v] = beliefs.lowest(region_.variables[v]) - noisy * noise(v, attempt);
}

// A cheaper answer joins fired rows by short paths. A rival starts at the boundary, or else at any row.
void Improver::order_by_distance(uint32_t attempt, bool noisy, bool for_rival) {
    region_.find_marginals(region_.best, lengths_);
    for (uint32_t v = 0; v < region_.size(); ++v)
        lengths_[v] = std::max(lengths_[v] - noisy * (noise(v, attempt) >> 1), 1);
    if (for_rival) for_each_set(region_.best, [&](uint32_t v) { lengths_[v] = 1; });
    constexpr int32_t kFar = 1 << 17;
    Keys& distances = keys_;
    distances.assign(region_.detectors.size(), kFar);
    for (uint32_t row = 0; row < distances.size() && !for_rival; ++row) distances[row] *= !region_.syndrome[row];
    for (uint32_t v = 0; v < region_.size() && for_rival; ++v) {
        int32_t& distance = distances[*region_.rows_of[v].begin()];
        if (region_.rows_of[v].size() == 1) distance = std::min(distance, lengths_[v]);
    }
    if (for_rival && *std::min_element(distances.begin(), distances.end()) == kFar) {
        distances[size_t(kLegStride) * attempt % distances.size()] = 0;
    }
    // Paths are short, so a queue of the rows that have come nearer is quicker than a heap.
    Indices& queue = converged_;
    queue.clear();
    for (uint32_t row = 0; row < distances.size(); ++row) {
        if (distances[row] < kFar) queue.push_back(row);
    }
    for (size_t next = 0; next < queue.size(); ++next) {
        const int32_t here = distances[queue[next]];
        for (uint32_t v : region_.variables_of[queue[next]]) {
            for (uint32_t row : region_.rows_of[v]) {
                if (here + lengths_[v] < distances[row]) distances[row] = here + lengths_[v], queue.push_back(row);
            }
        }
    }
    for (uint32_t v = 0; v < region_.size(); ++v) {
        for (uint32_t row : region_.rows_of[v]) lengths_[v] += distances[row];
    }
    keys_.swap(lengths_);
}

// The solve then starts at the best solution, and its exchanges can only improve that.
void Improver::put_best_first() {
    for_each_set(region_.best, [&](uint32_t v) { keys_[v] -= kHeadStart * problem_.scale; });
}

uint32_t Improver::agreeing(const Indices& fingerprints) const {
    return uint32_t(std::count(fingerprints.begin(), fingerprints.end(), region_.fingerprint(region_.best)));
}

void Improver::solve_only() {
    const uint32_t wanted = problem_.breadth * std::clamp<uint32_t>(4096 / region_.size(), 3, 12);
    for (uint32_t attempt = 0, idle = 0; attempt < std::min(wanted, problem_.solves); ++attempt) {
        if (attempt % 2 && region_.is_graphlike) {
            order_by_distance(attempt, attempt > 1, false);
        } else {
            order_by_beliefs(attempt, attempt > 0);
        }
        if (attempt % 2) put_best_first();
        idle = region_.offer(solver_.solve(keys_)) ? 0 : idle + 1;
        if (idle > problem_.breadth * (1 + region_.size() / 64)) return;
    }
}

// Tries every solution, if there are few enough.
bool Improver::exhaust(bool for_rival) {
    if (problem_.num_decided() > kTinyGraph || region_.groups.size()) return false;
    order_by_beliefs(0, false);
    solver_.solve(keys_);
    if (solver_.num_cycles() > kMostCycles) return false;
    if (solver_.try_every_exchange(for_rival)) region_.offer(solver_.solution());
    return true;
}

bool Improver::improve(bool is_last) {
    if (exhaust(false)) return true;
    if (region_.is_graphlike) return solve_only(), true;  // Chains stall on graphs, where solves are at their best.
    const uint32_t solves = std::min({problem_.solves, 3 * problem_.breadth, 768 * problem_.breadth / region_.size()});
    from_solves_.clear();
    for (uint32_t attempt = 0; attempt < solves; ++attempt) {
        order_by_beliefs(attempt, attempt > 0);
        const Bits& solution = solver_.solve(keys_);
        from_solves_.push_back(region_.fingerprint(solution));
        region_.offer(solution);
    }
    return is_last ? run_chains(problem_.legs, problem_.solves - solves)
                   : run_chains(std::min(problem_.legs, kFirstLegs), 0);
}

// Returns whether the chains are over.
bool Improver::run_leg(uint32_t leg, bool sums, bool& agreed) {
    for (uint32_t done = 0; done < problem_.leg_iterations; ++done) {
        if (done % 16 == 0 && !(*shot_.keep_going)()) return true;
        chains_.iterate(leg, done, sums, converged_);
        ++shot_.iterations;
        for (uint32_t chain : converged_) {
            chains_.read_solution(chain, solution_);
            from_chains_.push_back(region_.fingerprint(solution_));
            region_.offer(solution_);
        }
        if (converged_.empty()) continue;
        agreed = agreeing(from_chains_) >= std::min(problem_.agreement, problem_.num_chains());
        if (agreed || from_chains_.size() >= std::min(problem_.solutions, problem_.num_chains())) return true;
    }
    return false;
}

bool Improver::run_chains(uint32_t legs, uint32_t solves) {
    chains_.start();
    from_chains_.clear();
    bool agreed = false;
    for (uint32_t leg = 0, changed_in = 0; leg < legs && !run_leg(leg, solves > 0, agreed); ++leg) {
        for (uint32_t turn = 0, done = 0; turn < problem_.num_chains() && solves && done < kSolvesALeg; ++turn) {
            const uint32_t chain = (turn + leg * kSolvesALeg) % problem_.num_chains();
            if (!chains_.is_running(chain)) continue;
            chains_.read_sums(chain, keys_);
            --solves;
            const bool from_best = ++done == kSolvesALeg;
            if (from_best) put_best_first();
            const Bits& solution = solver_.solve(keys_, uint32_t(4 * region_.detectors.size() / 5));
            if (!from_best) from_solves_.push_back(region_.fingerprint(solution));
            const uint32_t before = region_.fingerprint(region_.best);
            region_.offer(solution);
            if (region_.fingerprint(region_.best) != before) changed_in = leg;
            // Solves agree more readily than chains, so it takes twice as many, and a prediction that has lasted.
            const bool has_lasted = leg - changed_in >= kPatience * problem_.breadth;
            if (has_lasted && agreeing(from_solves_) + agreeing(from_chains_) >= 2 * problem_.agreement) return true;
        }
    }
    return agreed;
}

int64_t Improver::find_gap() {
    region_.only_seek_rivals();
    if (exhaust(true)) return region_.gap;
    const uint32_t least =
        shot_.answer.size() ? std::max<uint32_t>(1024 / region_.size(), 1 + region_.is_graphlike) : kGapSolves;
    for (uint32_t attempt = 0; attempt < kGapSolves; ++attempt) {
        if (attempt >= least && region_.gap >= kSafeGap * problem_.scale) break;
        if (region_.is_graphlike && attempt % 2 == 0) {
            order_by_distance(attempt, attempt > 0, true);
        } else {
            order_by_beliefs(attempt, attempt > 0);
        }
        region_.offer(solver_.solve(keys_));
        if (solver_.find_rival()) region_.offer(solver_.solution());
    }
    from_solves_.clear();
    if (!region_.is_graphlike && !shot_.end->converged) run_chains(std::min(problem_.legs, kGapLegs), kGapSolves);
    return region_.gap;
}

}  // namespace bpsf
