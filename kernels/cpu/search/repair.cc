#include "repair.h"

namespace bpsf {

Repair::Repair(Shot& shot)
    : shot_(shot),
      unsatisfied_(shot.problem.num_detectors()),
      rows_(shot.problem.num_detectors()),
      taken_(shot.problem.num_decided()) {}

bool Repair::run(Indices& changed) {
    const Problem& problem = shot_.problem;
    unsatisfied_.clear();
    uint64_t broken[2] = {};  // By the other detectors, and by the required ones.
    for_each_fired(problem, shot_.end->syndrome, [&](uint32_t detector) {
        unsatisfied_.toggle(detector);
        broken[problem.required[detector] != 0] ^= problem.invariants[detector];
    });
    if (broken[1]) return false;
    for (uint32_t variable : shot_.answer.members()) {
        for (uint32_t detector : problem.detectors[variable]) unsatisfied_.toggle(detector);
    }
    Indices detectors = unsatisfied_.members();
    std::sort(detectors.begin(), detectors.end());
    for (uint32_t detector : detectors) {
        const bool required = problem.required[detector];
        if (!unsatisfied_.has(detector) || broken[required] || mend(detector, changed)) continue;
        if (required) return false;
        broken[0] = 1;
    }
    return true;
}

// Grows a cluster until its variables span what is unsatisfied within it.
bool Repair::mend(uint32_t detector, Indices& changed) {
    rows_.clear(), taken_.clear(), vectors_.clear(), history_.clear();
    depth_.clear(), pivot_of_row_.clear(), target_.clear(), frontier_.clear(), variables_.clear(), used_.clear();
    add_detector(detector, 0);
    offer_next(0);
    while (!target_.empty()) {
        if (frontier_.empty() || (taken_.size() % 1024 == 1023 && !(*shot_.keep_going)())) return false;
        std::pop_heap(frontier_.begin(), frontier_.end(), std::greater<>());
        const uint32_t variable = uint32_t(frontier_.back().first), row = frontier_.back().second;
        frontier_.pop_back();
        if (taken_.add(variable)) {
            const uint32_t known = rows_.size();
            for (uint32_t next : shot_.problem.detectors[variable]) add_detector(next, depth_[row] + 1);
            for (uint32_t fresh = known; fresh < rows_.size(); ++fresh) offer_next(fresh);
            add_column(variable);
            reduce(target_, [&](uint32_t pivot) { used_[pivot] ^= 1; });
        }
        offer_next(row);
    }
    for (uint32_t pivot = uint32_t(variables_.size()); pivot--;) {
        if (!used_[pivot]) continue;
        for (uint32_t earlier : history_[pivot]) used_[earlier] ^= 1;
        shot_.answer.toggle(variables_[pivot]);
        changed.push_back(variables_[pivot]);
        for (uint32_t mended : shot_.problem.detectors[variables_[pivot]]) unsatisfied_.toggle(mended);
    }
    return true;
}

void Repair::add_detector(uint32_t detector, uint32_t depth) {
    if (!rows_.add(detector)) return;
    if (unsatisfied_.has(detector)) target_.push_back(rows_.size() - 1);
    depth_.push_back(depth);
    pivot_of_row_.push_back(kNone);
}

void Repair::offer_next(uint32_t row) {
    constexpr int64_t kNothing = INT64_MAX, kUnit = int64_t(1) << 32;
    int64_t best = kNothing;
    for (uint32_t variable : shot_.layout.variables_of[rows_[row]]) {
        const int64_t key = shot_.end->beliefs.lowest(variable) * kUnit + variable;
        best = std::min(best, taken_.has(variable) || shot_.ruled_out(variable) ? kNothing : key);
    }
    if (best == kNothing) return;
    frontier_.emplace_back(best + int64_t(depth_[row]) * shot_.problem.scale * kUnit, row);
    std::push_heap(frontier_.begin(), frontier_.end(), std::greater<>());
}

// A pivot is a vector's newest row, so a variable that brings a detector with it needs no elimination.
void Repair::add_column(uint32_t variable) {
    column_.clear();
    for (uint32_t detector : shot_.problem.detectors[variable]) column_.push_back(rows_.place(detector));
    std::sort(column_.begin(), column_.end());
    reduce(column_, [&](uint32_t pivot) { history_.index.push_back(pivot); });
    if (column_.empty()) return history_.index.resize(history_.start.back());
    pivot_of_row_[column_.back()] = uint32_t(variables_.size());
    vectors_.index.insert(vectors_.index.end(), column_.begin(), column_.end());
    vectors_.end_row(), history_.end_row();
    variables_.push_back(variable);
    used_.push_back(0);
}

template <typename Used>
void Repair::reduce(Indices& vector, Used used) {
    for (uint32_t pivot; !vector.empty() && (pivot = pivot_of_row_[vector.back()]) != kNone; used(pivot)) {
        // Rows below the pivot's lowest stay where they are, which keeps a long vector cheap.
        const Span other = vectors_[pivot];
        const auto first = std::lower_bound(vector.begin(), vector.end(), *other.begin());
        scratch_.assign(first, vector.end());
        vector.erase(first, vector.end());
        std::set_symmetric_difference(scratch_.begin(), scratch_.end(), other.begin(), other.end(),
                                      std::back_inserter(vector));
    }
}

}  // namespace bpsf
