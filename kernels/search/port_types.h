// What the search hands to the parts that each engine writes for itself. port.h says what those do.
#pragma once

#include "stage.h"

namespace bpsf {

// The structs that a team stores once. It never has two of a kind at a time.
enum class Place { kShot, kRegion, kOsd, kRegionGraph, kEnsemble, kEnd };

// A region as its chains see it. The variables are its errors, and then the parts that several of them have.
// The checks are those parts' consistency checks, and then the rows. A part that only one error has is left out, and
// its detectors check that error. So BP meets no more short cycles here than in the first pass.

struct RegionGraph {
    u32 variables, shared_parts, checks;
    u32 *start, *variable;  // The edges of each check, in any order.
    u32* fired;             // For each check.
    i16 *priors, *starts;
};

// One detector's check in local BP.
struct LocalCheck {
    Span parts;
    i16* messages;
    bool fired;
    int limit, scaling;
};

}  // namespace bpsf
