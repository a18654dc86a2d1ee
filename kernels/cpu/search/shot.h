// What the steps of the search share. bpsf_gpu/backends/reference defines the search, under the same names.
#pragma once

#include <functional>
#include <utility>

#include "../decisions.h"

namespace bpsf {

using Bits = std::vector<uint8_t>;
using Keys = std::vector<int32_t>;
using KeepGoing = std::function<bool()>;  // Asked now and then during long steps.

constexpr int64_t kNoRival = INT64_MAX;

// The graph as the search walks it. Threads share it.
struct SearchLayout {
    explicit SearchLayout(const Problem& problem);
    Rows variables_of;  // [detector]
    Rows light_of;      // [detector]: those of its variables that have at most two detectors.
    Indices check_of;   // [detector]
    Indices tie_of;     // [variable]: its tie check, or kNone.
    Indices partner;    // Beside groups_of.index: another member of that group, which rules most groups out.
    Indices observed;   // The variables that change the prediction.
    bool is_graphlike;  // Whether every variable is light.
    Bits counts;        // [variable]: whether its detectors are required.
};

struct FirstPassEnd {
    const uint8_t* syndrome;
    const int16_t* priors;  // The shot's own, or null.
    uint32_t iterations;
    bool converged;
    Beliefs beliefs;
    Indices candidates = {};

    bool fired(uint32_t detector) const { return syndrome[detector / 8] >> detector % 8 & 1; }
};

// A set of indices that is emptied in time proportional to its size, and that numbers its members.
class IndexSet {
public:
    explicit IndexSet(size_t range) : place_(range, kNone) {}
    bool has(uint32_t index) const { return place_[index] != kNone; }
    uint32_t place(uint32_t index) const { return place_[index]; }
    uint32_t size() const { return uint32_t(members_.size()); }
    uint32_t operator[](uint32_t place) const { return members_[place]; }
    const Indices& members() const { return members_; }

    bool add(uint32_t index) {
        if (has(index)) return false;
        place_[index] = size();
        members_.push_back(index);
        return true;
    }
    // Changes the place of the last member.
    void toggle(uint32_t index) {
        if (add(index)) return;
        members_[place_[members_.back()] = place_[index]] = members_.back();
        members_.pop_back();
        place_[index] = kNone;
    }
    void clear() {
        for (uint32_t index : members_) place_[index] = kNone;
        members_.clear();
    }

private:
    Indices place_, members_;
};

// Visits the places that hold 1, in order. `visit` may clear later ones.
template <typename Visit>
void for_each_set(const Bits& bits, Visit visit) {
    const uint8_t *first = bits.data(), *end = first + bits.size();
    for (const void* found; first < end && (found = std::memchr(first, 1, end - first)); ++first) {
        first = static_cast<const uint8_t*>(found);
        visit(uint32_t(first - bits.data()));
    }
}

// A stable radix sort by key(item), which must not be negative.
template <typename Key>
void sort_by(Indices& items, Indices& scratch, Key key) {
    uint32_t used = 0;
    for (uint32_t item : items) used |= key(item);
    if (!used) return;
    scratch.resize(items.size());
    const uint32_t bits = 32 - __builtin_clz(used), most = items.size() < 1024 ? 7 : 11;
    const uint32_t passes = (bits + most - 1) / most, width = (bits + passes - 1) / passes, mask = (1u << width) - 1;
    uint32_t start[2049];
    for (uint32_t shift = 0; shift < bits; shift += width) {
        std::fill_n(start, mask + 2, 0);
        for (uint32_t item : items) ++start[(key(item) >> shift & mask) + 1];
        for (uint32_t digit = 1; digit <= mask; ++digit) start[digit] += start[digit - 1];
        for (uint32_t item : items) scratch[start[key(item) >> shift & mask]++] = item;
        items.swap(scratch);
    }
}

inline void sort_indices(Indices& items, Indices& scratch) {
    sort_by(items, scratch, [](uint32_t item) { return item; });
}

// One shot, while it is searched.
struct Shot {
    Shot(const Problem& problem, const SearchLayout& layout)
        : problem(problem), layout(layout), answer(problem.num_decided()) {}

    const Problem& problem;
    const SearchLayout& layout;
    const FirstPassEnd* end = nullptr;
    const KeepGoing* keep_going = nullptr;
    const int16_t* costs = nullptr;
    IndexSet answer;          // The set variables.
    uint32_t iterations = 0;  // Of the chains, over all regions.

    // Visits the variable's groups whose other members all pass a test.
    template <typename Test, typename Visit>
    void for_each_group(uint32_t variable, Test passes, Visit visit) {
        const uint32_t first = problem.groups_of.start[variable], last = problem.groups_of.start[variable + 1];
        if (likely_.size() < last - first) likely_.resize(last - first);
        uint32_t count = 0;
        for (uint32_t i = first; i < last; ++i) likely_[count] = i, count += passes(layout.partner[i]);
        for (uint32_t i = 0; i < count; ++i) {
            const uint32_t group = problem.groups_of.index[likely_[i]];
            const Span members = problem.groups[group];
            if (members.size() == 2 || std::all_of(members.begin(), members.end(), passes)) visit(group, members);
        }
    }

    // A shot's own priors rule a variable out by giving it the largest.
    bool ruled_out(uint32_t variable) const { return end->priors && end->priors[variable] == problem.largest_prior(); }

private:
    Indices likely_;
};

}  // namespace bpsf
