// One iteration of min-sum in every lane. The limits on messages and biases keep all sums in int16.
#include "simd.h"

namespace bpsf {
namespace {

#define BPSF_INLINE inline __attribute__((always_inline))

inline Vec* vectors(int16_t* values) { return reinterpret_cast<Vec*>(values); }
inline const Vec* vectors(const int16_t* values) { return reinterpret_cast<const Vec*>(values); }
inline Vec& at(int16_t* values, uint32_t bytes) {
    return *reinterpret_cast<Vec*>(reinterpret_cast<char*>(values) + bytes);
}

template <bool kFlooding, bool kMemory>
class BiasUpdate {
public:
    explicit BiasUpdate(const Variables& variables)
        : v_(variables),
          used_(~expand(v_.fresh)),
          continued_(~expand(v_.restarted)),
          remembering_(expand(v_.remembering)),
          limit_(splat(v_.bias_limit)) {}

    BPSF_INLINE void operator()(uint32_t begin, uint32_t end) const {
        for (uint32_t i = begin; i < end; ++i) {
            const Vec prior = v_.priors_by_lane ? vectors(v_.priors)[i] : splat(v_.priors[i]);
            const Vec posterior = vectors(v_.posterior)[i];
            Vec bias = prior, new_bias = prior;
            if constexpr (kMemory) {
                const Vec memory = vectors(v_.memory)[i & v_.memory_mask];
                bias = (vectors(v_.bias)[i] & remembering_) | (prior & ~remembering_);
                new_bias = min(max(prior + scale((posterior - prior) & used_, memory), -limit_), limit_);
                vectors(v_.bias)[i] = new_bias;
            }
            const Vec updated = ((posterior & continued_) - (bias & continued_)) + new_bias;
            // Flooding reads the old sum and builds the new one from the bias up.
            if constexpr (kFlooding) vectors(v_.before)[i] = updated;
            vectors(v_.posterior)[i] = kFlooding ? new_bias : updated;
        }
    }

private:
    const Variables v_;
    const Vec used_, continued_, remembering_, limit_;
};

template <bool kFlooding>
class CheckUpdate {
public:
    CheckUpdate(const Checks& checks, int16_t* posterior, int16_t* before, LaneMask restarted)
        : c_(checks),
          posterior_(posterior),
          source_(kFlooding ? before : posterior),
          continued_(~expand(restarted)),
          scaling_(*vectors(c_.scaling)),
          limit_(splat(c_.limit)) {}

    BPSF_INLINE void operator()(uint32_t check) const {
        const size_t first = c_.start[check], weight = c_.start[check + 1] - first;
        const uint32_t* offset = c_.offset + first;
        Vec* message = vectors(c_.message) + first;
        Vec* incoming = vectors(c_.incoming);

        Vec smallest = limit_, second = limit_, parity = expand(c_.syndrome[c_.detector[check]]);
#pragma GCC unroll 4
        for (size_t e = 0; e < weight; ++e) {
            const Vec x = at(source_, offset[e]) - (message[e] & continued_);
            incoming[e] = x;
            parity ^= x;
            second = min(second, max(smallest, abs(x)));
            smallest = min(smallest, abs(x));
        }

        const Vec usual = with_sign(scale(smallest, scaling_), parity);
        const Vec to_smallest = with_sign(scale(second, scaling_), parity);
#pragma GCC unroll 4
        for (size_t e = 0; e < weight; ++e) {
            const Vec x = incoming[e];
            const Vec outgoing = with_sign(abs(x) == smallest ? to_smallest : usual, x);
            message[e] = outgoing;
            Vec& posterior = at(posterior_, offset[e]);
            posterior = (kFlooding ? posterior : x) + outgoing;
        }
    }

private:
    const Checks c_;
    int16_t *const posterior_, *const source_;
    const Vec continued_, scaling_, limit_;
};

// Each bias is updated just before the first check that needs it, which keeps it in cache.
template <bool kFlooding, bool kMemory>
void iterate_as(const Variables& variables, const Checks& checks, const Reach* reach, uint32_t first_hidden) {
    const BiasUpdate<kFlooding, kMemory> update_biases(variables);
    const CheckUpdate<kFlooding> update_check(checks, variables.posterior, variables.before,
                                              variables.restarted);
    Reach done{0, first_hidden};
    for (uint32_t check = 0, count = checks.count; check < count; ++check) {
        const Reach next = reach[check];
        update_biases(done.decided, next.decided);
        update_biases(done.hidden, next.hidden);
        done = next;
        update_check(check);
    }
}

void iterate(const Variables& variables, const Checks& checks, const Reach* reach, uint32_t first_hidden) {
    const auto flooding = variables.remembering ? iterate_as<true, true> : iterate_as<true, false>;
    const auto layered = variables.remembering ? iterate_as<false, true> : iterate_as<false, false>;
    (variables.before ? flooding : layered)(variables, checks, reach, first_hidden);
}

void update_biases(const Variables& variables, uint32_t count) {
    const BiasUpdate<false, true> update(variables);
    update(0, count);
}

void update_checks(const Checks& checks, int16_t* posterior, LaneMask restarted) {
    const CheckUpdate<false> update_check(checks, posterior, nullptr, restarted);
    for (uint32_t check = 0, count = checks.count; check < count; ++check) update_check(check);
}

uint32_t find_changes(const int16_t* posterior, uint32_t count, LaneMask* known, uint32_t* rows,
                      LaneMask* changes) {
    uint32_t found = 0;
#pragma GCC unroll 4
    for (uint32_t row = 0; row < count; ++row) {
        const LaneMask changed = signs(vectors(posterior)[row]) ^ known[row];
        rows[found] = row;
        changes[found] = changed;
        found += changed != 0;
    }
    for (uint32_t i = 0; i < found; ++i) known[rows[i]] ^= changes[i];
    return found;
}

void fill_lanes(int16_t* rows, const int16_t* values, uint32_t count, LaneMask lanes) {
    const Vec chosen = expand(lanes);
    for (uint32_t i = 0; i < count; ++i) {
        vectors(rows)[i] = (splat(values[i]) & chosen) | (vectors(rows)[i] & ~chosen);
    }
}

}  // namespace

const Kernels BPSF_KERNELS = {kLanes, iterate, update_biases, update_checks, find_changes, fill_lanes};

}  // namespace bpsf
