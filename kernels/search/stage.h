// What an engine gives to a stage of the search, and what it gets back.
#pragma once

#include "generated.h"

namespace bpsf {

// A packed plan starts with a word for each 8 bytes of the struct. That of a pointer holds its table's offset.
BPSF_INLINE void unpack_word(const u64* packed, u32 word, SearchPlan& plan) {
    const u64 origin = is_pointer_word(word) ? reinterpret_cast<u64>(packed) : 0, value = origin + packed[word];
    memcpy(reinterpret_cast<char*>(&plan) + 8 * word, &value, 8);
}

constexpr u8 kPredecoded = kRequired | kCareless;  // The roles of the detectors that the predecoder goes by.

// Whether a first pass is quicker than the predecoder, for a shot with so many fired detectors.
BPSF_INLINE bool is_too_dense(const SearchPlan& plan, u64 fired) {
    return fired * plan.params.sweep_gain > u64(plan.graph.sweep_size);
}

// A variable's prior in a trial, if a shot gives it its own cost. From a prior of 0, min-sum has nothing to pass on.
BPSF_INLINE int trial_prior(const SearchPlan& plan, u32 variable, int cost) {
    const int capped = cost < plan.params.max_prior ? cost : plan.params.max_prior, step = plan.graph.trial_step;
    const int steps = (capped + step / 2) / step, ceiling = plan.graph.trial_ceilings[variable];
    return steps < 1 ? 1 : steps < ceiling ? steps : ceiling;
}

// The most errors on a trial's shortlist. `errors` is the size of the correction before any trial.
BPSF_INLINE u32 shortlist_size(const SearchPlan& plan, u32 errors) {
    const SearchParams& params = plan.params;
    const u64 wanted = params.shortlist_size + u64(errors) * params.shortlist_for_error;
    const u64 variables = plan.graph.num_variables;
    return u32(wanted * variables / (wanted + variables));  // Always short of the whole graph.
}

// Where a trial's memory strengths begin: a variable takes the one so many further on, in the trial's row.
BPSF_INLINE const i16* trial_memory_row(const SearchParams& params, u32 trial) {
    return params.trial_memory + trial % params.chains * kMemoryStrengths;
}
BPSF_INLINE u32 trial_memory_shift(const SearchParams& params, u32 trial) {
    return kLegStride * (trial / params.chains + 1);
}

BPSF_INLINE int trial_scaling_at(const SearchParams& params, u32 trial, u32 iterations_done) {
    return params.trial_scaling[trial % kTrialsARound * kScalingSteps +
                                (iterations_done < kScalingSteps ? iterations_done : kScalingSteps - 1)];
}

// How a run of BP ended. Its values are read where they lie, and given in the units of costs.
struct Beliefs {
    const void *posteriors, *minima;  // The minima are over earlier iterations, and may leave out the last.
    u32 stride;                       // From one variable to the next, in values.
    bool is_int8;
    int step;

    BPSF_INLINE int posterior(u32 variable) const { return read(posteriors, variable) * step; }
    BPSF_INLINE int min_posterior(u32 variable) const {
        const int last = read(posteriors, variable), before = read(minima, variable);
        return (last < before ? last : before) * step;
    }
    BPSF_INLINE int read(const void* values, u32 variable) const {
        const u64 place = u64(variable) * stride;
        return is_int8 ? static_cast<const i8*>(values)[place] : static_cast<const i16*>(values)[place];
    }
};

// What one trial has to say.
struct Trial {
    Span shortlist;      // Variables, the likeliest first.
    u32 unsatisfied;     // How many of `trial_checks` it left so.
    Span solution = {};  // Of the shortlist, if the engine has worked that out already. Otherwise null.
};

// How far the solutions so far agree. The first two count from when the prediction last changed.
struct Votes {
    int score, converged;
    u32 trials;  // How many have been judged.
};

struct StageInput {
    const u8* syndrome;
    Span changed;  // The variables whose cost is the shot's own,
    const i16* changed_costs;
    bool wants_all;  // Whether the correction should also explain the detectors that are not required.
    // The next three say how the first pass ended. For a gap, `set` holds the correction to be judged.
    Span set;
    u32 iterations;
    Beliefs beliefs;
    Span fired_parts =
        {};  // For the predecoder: the packed parts whose detectors all fired, in order. Null if unknown.
    const Trial* trials = nullptr;  // For a round: its trials, and the votes before them. `set` has the correction.
    Votes votes = {};
};

// A search that gave up has a valid correction, but its solutions never agreed. A refused shot needs a first pass, and
// an unsettled one a round of trials. An abandoned one needs more memory, or more time, and has left its marks behind.
enum class Status { kImpossible, kSolved, kGaveUp, kRefused, kUnsettled, kAbandoned };

// What a shot that has ended is given in a batch's results.
BPSF_INLINE u8 status_code(Status status) {
    return status == Status::kSolved ? kConverged : status == Status::kGaveUp ? kGaveUp : kFailed;
}

// The corrections that were found with another prediction.
struct Rivals {
    int nearest;  // How much more the cheapest costs, or kNoRival.
    int odds;     // Those of all together over the cheapest's, times 2^16.
};

struct StageResult {
    Status status;
    Span correction;  // Errors.
    u32 iterations;   // Of the chains.
    Rivals rivals;
    Votes votes = {};
};

// A team's memory. Arrays are taken by each region's real size, and given back by resetting `used`.
struct Arena {
    char* memory;
    u64 size, used;

    BPSF_INLINE bool is_full() const { return used > size; }
    // The array has room for one item more. It must not be touched if the arena is then full.
    template <typename T>
    BPSF_INLINE T* take(u64 count) {
        const u64 start = used;
        set_for_all(used, start + ((count + 1) * sizeof(T) + 63) / 64 * 64);
        return reinterpret_cast<T*>(memory + (is_full() ? 0 : start));
    }
    BPSF_INLINE void rewind(u64 to) { set_for_all(used, is_full() ? used : to); }
};

}  // namespace bpsf
