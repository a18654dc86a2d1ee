#include "choice.h"

#include <cstdlib>
#include <numeric>

namespace bpsf {

Indices rank_candidates(const Problem& problem, const Batch& batch, const EndedPass& pass) {
    const uint16_t* changes = pass.decisions.changes(pass.run);
    const Span touched = pass.decisions.touched(pass.run);
    Indices ranked(touched.begin(), touched.end());
    if (ranked.size() < problem.candidates) {
        ranked.resize(problem.num_decided());
        std::iota(ranked.begin(), ranked.end(), 0);
    }
    const auto rank = [&](uint32_t v) {
        return uint64_t(0xffff - changes[v]) << 48 | uint64_t(std::abs(pass.beliefs.posterior(v))) << 32 | v;
    };
    std::partial_sort(ranked.begin(), ranked.begin() + problem.candidates, ranked.end(),
                      [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    ranked.resize(problem.candidates);
    if (batch.candidates) std::copy(ranked.begin(), ranked.end(), batch.candidates + pass.shot * problem.candidates);
    return ranked;
}

uint32_t add_solution(const Problem& problem, std::vector<Solution>& solutions, uint32_t key, Indices variables) {
    uint32_t class_hash = 0;
    for (uint32_t variable : variables) class_hash ^= problem.class_hashes[variable];
    const auto place = std::find_if(solutions.begin(), solutions.end(), [&](auto& s) { return s.key > key; });
    solutions.insert(place, {key, class_hash, std::move(variables)});
    for (auto last = solutions.begin(); last != solutions.end(); ++last) {
        const auto agreeing =
            std::count_if(solutions.begin(), last + 1, [&](auto& s) { return s.class_hash == last->class_hash; });
        if (last + 1 - solutions.begin() == problem.solutions || agreeing == problem.agreement) {
            solutions.erase(last + 1, solutions.end());
            return solutions.back().key;
        }
    }
    return kNoCutoff;
}

int64_t Chooser::cost_of(const Indices& variables, const int16_t* costs) {
    for (uint32_t variable : variables) is_set_[variable] = 1;
    int64_t total = 0;
    for (uint32_t variable : variables) {
        int16_t discount = 0;
        for (uint32_t group : problem_.groups_of[variable]) {
            const Span members = problem_.groups[group];
            if (std::all_of(members.begin(), members.end(), [&](uint32_t member) { return is_set_[member]; })) {
                discount = std::max(discount, problem_.discounts[group]);
            }
        }
        total += costs[variable] - discount;
    }
    for (uint32_t variable : variables) is_set_[variable] = 0;
    return total;
}

const Indices& Chooser::choose(const std::vector<Solution>& solutions, const int16_t* costs) {
    const Solution* best = nullptr;
    int64_t best_cost = 0;
    for (const Solution& solution : solutions) {
        const int64_t cost = cost_of(solution.variables, costs);
        if (!best || cost < best_cost) {
            best = &solution;
            best_cost = cost;
        }
    }
    return best->variables;
}

}  // namespace bpsf
