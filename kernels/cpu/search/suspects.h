// The variables that may belong to a better answer, and the regions that they form around a seed.
#pragma once

#include "shot.h"

namespace bpsf {

class Suspects {
public:
    explicit Suspects(Shot& shot);

    // Finds the variables near the strings that pass through these buried variables.
    void follow_strings(const Indices& buried);
    // Takes those, the answer's, and about `count` with the lowest posteriors.
    void choose(size_t count, size_t most);
    // Collects up to `most` suspects around a seed, nearest first. Returns how many of the first lie well inside.
    // If it `crosses`, it passes from one basis to another through groups of suspects.
    size_t gather(uint32_t seed, size_t most, bool crosses, Indices& region);

private:
    void grow_ball(uint32_t detector, int32_t radius);
    int16_t find_threshold(size_t count);
    template <typename IsSuspect>
    size_t gather(uint32_t seed, size_t most, bool crosses, Indices& region, IsSuspect is_suspect);

    Shot& shot_;
    IndexSet near_strings_, detectors_, seen_, seen_detectors_;
    // A suspect is marked, or has a lowest posterior within the threshold.
    Bits is_marked_;
    int16_t threshold_ = INT16_MIN;
    bool all_marked_ = false;      // Otherwise only `added_` are.
    std::vector<int16_t> sample_;  // Empty until it is needed.
    Indices added_, scratch_;
};

}  // namespace bpsf
