// The decisions of a set of runs, and the detectors that they leave unsatisfied.
// Few decisions change in an iteration, so all the work here follows the changes.
#pragma once

#include <algorithm>
#include <array>
#include <cstring>

#include "problem.h"
#include "sweep.h"

namespace bpsf {

inline uint32_t lowest_lane(LaneMask lanes) { return uint32_t(__builtin_ctz(lanes)); }
inline LaneMask lane_bit(uint32_t lane) { return LaneMask(1) << lane; }
inline LaneMask all_lanes(uint32_t width) { return ~LaneMask(0) >> (kMaxLanes - width); }

// Calls visit(detector) for each set bit of a packed syndrome. Padding bits are ignored.
template <typename Visit>
void for_each_fired(const Problem& problem, const uint8_t* syndrome, Visit visit) {
    const size_t bytes = problem.syndrome_bytes();
    for (size_t first = 0; first < bytes; first += 8) {
        uint64_t word = 0;
        if (first + 8 <= bytes) {
            std::memcpy(&word, syndrome + first, 8);
        } else {
            std::memcpy(&word, syndrome + first, bytes - first);
        }
        for (; word; word &= word - 1) {
            const size_t detector = 8 * first + __builtin_ctzll(word);
            if (detector < problem.num_detectors()) visit(uint32_t(detector));
        }
    }
}

class Decisions {
public:
    Decisions(const Problem& problem, uint32_t runs)
        : problem_(problem),
          stride_(problem.num_decided() + 1),
          unsatisfied_(problem.num_detectors()),
          changes_(runs * stride_),
          touched_(runs * stride_) {}

    void toggle_detector(uint32_t detector, LaneMask runs) { unsatisfied_[detector] ^= runs; }

    // Decisions that changed.
    // Separate flat loops keep the branches few, since those on sparse data are often mispredicted.
    void toggle_variables(const uint32_t* variables, const LaneMask* runs, uint32_t count) {
        LaneMask* unsatisfied = unsatisfied_.data();
        const uint32_t *start = problem_.detectors.start.data(), *detectors = problem_.detectors.index.data();
        uint32_t* listed = listed_.data();
        size_t size = 0;
        for (uint32_t i = 0; i < count; ++i) {
            const uint32_t first = start[variables[i]], weight = start[variables[i] + 1] - first;
            if (weight > kUsualWeight || first + kUsualWeight > problem_.detectors.index.size()) {
                for (uint32_t k = 0; k < weight; ++k) unsatisfied[detectors[first + k]] ^= runs[i];
                continue;
            }
            // Copies a fixed amount and keeps what belongs to the variable.
            std::memcpy(listed + size, detectors + first, kUsualWeight * sizeof(uint32_t));
            std::fill_n(listed_runs_.data() + size, kUsualWeight, runs[i]);
            size += weight;
            if (size >= kListLength) size = flush(size);
        }
        flush(size);

        for (uint32_t first = 0; first < count; first += kListLength) {
            size = std::min(count - first, kListLength);
            std::copy_n(variables + first, size, listed);
            std::copy_n(runs + first, size, listed_runs_.data());
            while (size) size = count_lowest_runs(size);
        }
    }

    // The runs that leave a required detector unsatisfied.
    LaneMask failing() const {
        LaneMask runs = 0;
        for (size_t d = 0; d < unsatisfied_.size(); ++d) runs |= unsatisfied_[d] & -problem_.required[d];
        return runs;
    }

    // How often each variable's decision has changed. It is set when the count is odd.
    const uint16_t* changes(uint32_t run) const { return changes_.data() + run * stride_; }

    // The variables whose decision has ever changed.
    Span touched(uint32_t run) const {
        const uint32_t* first = touched_.data() + run * stride_;
        return {first, num_touched_[run]};
    }

    void list_set_variables(uint32_t run, Indices& variables) const {
        variables.resize(num_touched_[run]);
        size_t count = 0;
        for (uint32_t variable : touched(run)) {
            variables[count] = variable;
            count += changes(run)[variable] & 1;
        }
        variables.resize(count);
    }

    void clear(LaneMask runs) {
        for (LaneMask& detector : unsatisfied_) detector &= ~runs;
        for (; runs; runs &= runs - 1) {
            const uint32_t run = lowest_lane(runs);
            for (uint32_t variable : touched(run)) changes_[run * stride_ + variable] = 0;
            num_touched_[run] = 0;
        }
    }

private:
    static constexpr uint32_t kUsualWeight = 8, kListLength = 512;

    size_t flush(size_t size) {
        for (size_t i = 0; i < size; ++i) unsatisfied_[listed_[i]] ^= listed_runs_[i];
        return 0;
    }

    // Counts each listed change in its lowest run, and keeps those that have more runs.
    size_t count_lowest_runs(size_t size) {
        size_t kept = 0;
        for (size_t i = 0; i < size; ++i) {
            const uint32_t variable = listed_[i], runs = listed_runs_[i], run = lowest_lane(runs);
            touched_[run * stride_ + num_touched_[run]] = variable;
            num_touched_[run] += changes_[run * stride_ + variable]++ == 0;
            listed_[kept] = variable;
            listed_runs_[kept] = runs & (runs - 1);
            kept += (runs & (runs - 1)) != 0;
        }
        return kept;
    }

    const Problem& problem_;
    const size_t stride_;
    std::vector<LaneMask> unsatisfied_;
    std::vector<uint16_t> changes_;  // [run][variable]
    Indices touched_;
    std::array<uint32_t, kListLength + kUsualWeight> listed_, listed_runs_;
    uint32_t num_touched_[kMaxLanes] = {};
};

}  // namespace bpsf
