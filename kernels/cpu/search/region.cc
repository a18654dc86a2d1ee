#include "region.h"

#include <numeric>

namespace bpsf {
namespace {

bool all_set(Span members, const Bits& solution) {
    return std::all_of(members.begin(), members.end(), [&](uint32_t v) { return solution[v]; });
}

}  // namespace

Region::Region(Shot& shot)
    : variables(shot.problem.num_decided()),
      shot_(shot),
      rows_(shot.problem.num_detectors()),
      degree_(shot.problem.num_detectors()),
      lone_(shot.problem.num_detectors()) {}

// A variable that is alone on a detector cannot change. Without it, others may be alone.
void Region::peel(Indices& candidates) {
    const Rows& detectors_of = shot_.problem.detectors;
    rows_.clear();
    for (uint32_t i = 0; i < candidates.size(); ++i) {
        for (uint32_t detector : detectors_of[candidates[i]])
            rows_.add(detector), ++degree_[detector], lone_[detector] ^= i;
    }
    queue_ = rows_.members();
    for (size_t next = 0; next < queue_.size(); ++next) {
        if (degree_[queue_[next]] != 1) continue;
        const uint32_t i = lone_[queue_[next]];
        for (uint32_t detector : detectors_of[std::exchange(candidates[i], kNone)]) {
            lone_[detector] ^= i;
            if (--degree_[detector] == 1) queue_.push_back(detector);
        }
    }
    candidates.erase(std::remove(candidates.begin(), candidates.end(), kNone), candidates.end());
    detectors.clear();
    for (uint32_t detector : rows_.members()) {
        if (degree_[detector]) detectors.push_back(detector);
        degree_[detector] = lone_[detector] = 0;
    }
}

void Region::build(Indices& candidates) {
    const Problem& problem = shot_.problem;
    peel(candidates);
    order_.clear();
    for (uint32_t detector : detectors) order_.push_back(shot_.layout.check_of[detector]);
    sort_indices(candidates, queue_), sort_indices(order_, queue_);
    rows_.clear();
    for (uint32_t check : order_) rows_.add(problem.check_detector[check]);
    detectors = rows_.members();

    variables.clear(), rows_of.clear(), costs.clear(), fingerprints.clear(), best.clear();
    syndrome.assign(detectors.size(), 0);
    is_graphlike = true;
    for (uint32_t variable : candidates) {
        variables.add(variable);
        costs.push_back(shot_.costs[variable]);
        fingerprints.push_back(problem.fingerprints[variable]);
        best.push_back(shot_.answer.has(variable));
        for (uint32_t detector : problem.detectors[variable]) {
            rows_of.index.push_back(rows_.place(detector));
            syndrome[rows_.place(detector)] ^= best.back();
        }
        rows_of.end_row();
        is_graphlike &= problem.detectors[variable].size() <= 2;
    }
    variables_of.transpose(rows_of, uint32_t(detectors.size()));
    find_groups();
    best_saved_ = saved(best);
    seeks_rivals_ = false;
}

// A group whose other members are outside, and set, lowers the cost of its one member inside.
void Region::find_groups() {
    const Problem& problem = shot_.problem;
    const auto saving_of = [&](uint32_t group) {
        return problem.discounts[group] * int32_t(problem.groups[group].size());
    };
    const auto inside_or_set = [&](uint32_t variable) { return variables.has(variable) | shot_.answer.has(variable); };
    int32_t largest = 0;
    order_.clear();
    for (uint32_t v = 0; v < size() && problem.groups.size(); ++v) {
        int32_t given = 0;
        shot_.for_each_group(variables[v], inside_or_set, [&](uint32_t group, Span members) {
            const uint32_t inside =
                std::count_if(members.begin(), members.end(), [&](uint32_t m) { return variables.has(m); });
            if (inside == 1) given = std::max(given, saving_of(group));
            if (inside < members.size() || *members.begin() != variables[v]) return;
            order_.push_back(group);
            largest = std::max(largest, saving_of(group));
        });
        costs[v] = std::max(costs[v] - given, 1);
    }
    sort_by(order_, queue_, [&](uint32_t group) { return uint32_t(largest - saving_of(group)); });
    groups.clear(), savings.clear();
    for (uint32_t group : order_) {
        for (uint32_t member : problem.groups[group]) groups.index.push_back(variables.place(member));
        groups.end_row();
        savings.push_back(saving_of(group));
    }
    groups_of.transpose(groups, size());
    claimed_.assign(size(), 0);
}

// Groups that are all set claim their variables in turn, and each variable can be claimed once.
int64_t Region::saved(const Bits& solution) {
    int64_t total = 0;
    if (!groups.size()) return total;
    whole_.clear();
    for_each_set(solution, [&](uint32_t v) {
        for (uint32_t group : groups_of[v]) {
            if (*groups[group].begin() == v && all_set(groups[group], solution)) whole_.push_back(group);
        }
    });
    std::sort(whole_.begin(), whole_.end());
    for (uint32_t group : whole_) {
        const Span members = groups[group];
        if (std::any_of(members.begin(), members.end(), [&](uint32_t v) { return claimed_[v]; })) continue;
        for (uint32_t v : members) claimed_[v] = 1;
        total += savings[group];
    }
    for (uint32_t group : whole_) {
        for (uint32_t v : groups[group]) claimed_[v] = 0;
    }
    return total;
}

void Region::find_marginals(const Bits& solution, Keys& marginals) const {
    marginals = costs;
    if (!groups.size()) return;
    for_each_set(solution, [&](uint32_t set) {
        for (uint32_t group : groups_of[set]) {
            uint32_t unset = 0;
            for (uint32_t v : groups[group]) unset += !solution[v];
            for (uint32_t v : groups[group]) {
                if (unset == !solution[v])
                    marginals[v] = std::min(marginals[v], std::max(costs[v] - savings[group], 1));
            }
        }
    });
}

bool Region::take_if_cheaper(Span piece) {
    int64_t change = 0;
    uint32_t flips = 0, grouped = 0;
    for (uint32_t v : piece) {
        change += best[v] ? -costs[v] : costs[v];
        best[v] ^= 1, flips ^= fingerprints[v], grouped |= groups_of[v].size();
    }
    const int64_t now_saved = grouped ? saved(best) : best_saved_;
    change -= now_saved - best_saved_;
    if (!seeks_rivals_ && change < 0) return best_saved_ = now_saved, true;
    if (flips) gap = std::min(gap, change);
    for (uint32_t v : piece) best[v] ^= 1;
    return false;
}

bool Region::offer(const Bits& solution) {
    bool improved = false;
    // A piece is a set of differing variables that are connected through rows.
    state_.resize(size());
    std::transform(solution.begin(), solution.end(), best.begin(), state_.begin(), std::bit_xor<uint8_t>());
    parity_.assign(detectors.size(), 0);  // Bit 0 is the parity, and bit 1 says that the row was reached.
    pieces_.clear();
    for_each_set(state_, [&](uint32_t first) {
        state_[first] = 0;
        piece_.assign(1, first);
        int odd = 0;
        for (size_t next = 0; next < piece_.size(); ++next) {
            for (uint32_t row : rows_of[piece_[next]]) {
                const uint8_t before = parity_[row];
                parity_[row] = (before ^ 1) | 2;
                odd += before & 1 ? -1 : 1;
                if (before) continue;
                for (uint32_t v : variables_of[row]) {
                    if (std::exchange(state_[v], 0)) piece_.push_back(v);
                }
            }
        }
        if (odd) return;
        if (take_if_cheaper({piece_.data(), piece_.data() + piece_.size()})) return void(improved = true);
        pieces_.index.insert(pieces_.index.end(), piece_.begin(), piece_.end());
        pieces_.end_row();
    });
    return (groups.size() && pieces_.size() > 1 && offer_together(solution)) || improved;
}

// Pieces that a whole group links, in either solution, may pay only together.
bool Region::offer_together(const Bits& solution) {
    bool improved = false;
    queue_.assign(size(), kNone);
    for (uint32_t piece = 0; piece < pieces_.size(); ++piece) {
        for (uint32_t v : pieces_[piece]) queue_[v] = piece;
    }
    state_.assign(pieces_.size(), 0);
    for (uint32_t first = 0; first < pieces_.size(); ++first) {
        if (std::exchange(state_[first], 1)) continue;
        piece_.assign(pieces_[first].begin(), pieces_[first].end());
        for (size_t next = 0; next < piece_.size(); ++next) {
            for (uint32_t group : groups_of[piece_[next]]) {
                const Span members = groups[group];
                if (!all_set(members, best) && !all_set(members, solution)) continue;
                for (uint32_t v : members) {
                    const uint32_t other = queue_[v];
                    if (other == kNone || std::exchange(state_[other], 1)) continue;
                    piece_.insert(piece_.end(), pieces_[other].begin(), pieces_[other].end());
                }
            }
        }
        if (piece_.size() == pieces_[first].size()) continue;
        improved |= take_if_cheaper({piece_.data(), piece_.data() + piece_.size()});
    }
    return improved;
}

uint32_t Region::fingerprint(const Bits& solution) const {
    uint32_t total = 0;
    for_each_set(solution, [&](uint32_t v) { total ^= fingerprints[v]; });
    return total;
}

void Region::commit() {
    for (uint32_t v = 0; v < size(); ++v) {
        if (shot_.answer.has(variables[v]) != bool(best[v])) shot_.answer.toggle(variables[v]);
    }
}

}  // namespace bpsf
