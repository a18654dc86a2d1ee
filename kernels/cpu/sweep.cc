// One iteration of min-sum in every lane. The limits on messages and biases keep all sums within a lane.
#include "simd.h"

namespace bpsf {
namespace {

inline Vec* vectors(int16_t* values) { return reinterpret_cast<Vec*>(values); }
inline const Vec* vectors(const int16_t* values) { return reinterpret_cast<const Vec*>(values); }
inline Vec& at(int16_t* values, uint32_t bytes) {
    return *reinterpret_cast<Vec*>(reinterpret_cast<char*>(values) + bytes);
}

// Gains a tenth or more on models that outgrow the cache. The address may be past the end.
inline void prefetch_next_page(const Vec* message) {
    __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<uintptr_t>(message) + 4096), 1);
}

// Three quarters of the old mean and a quarter of the new value, as two averages that round up.
inline Vec running_mean(Vec mean, Vec value) { return average(mean, average(mean, value)); }

enum class Memory { kNone, kShared, kByLane };

template <bool kFlooding, Memory kMemory, bool kPriorsByLane, bool kTracked>
void update_some_biases(const Variables v, size_t begin, size_t end) {
    const Vec used = ~expand(v.fresh), continued = ~expand(v.restarted), limit = splat(v.bias_limit);
    const Vec unknown = expand(v.fresh) & splat(kLargestValue);
    const Factors shared = splat_factor(v.strength);
#pragma GCC unroll 4
    for (size_t i = begin; i < end; ++i) {
        const Vec prior = kPriorsByLane ? vectors(v.priors)[i] : splat(v.priors[i]),
                  posterior = vectors(v.posterior)[i];
        if constexpr (kTracked && kMemory == Memory::kByLane) {
            vectors(v.history)[i] = v.fresh ? prior : running_mean(vectors(v.history)[i], posterior);
        } else if constexpr (kTracked) {
            vectors(v.history)[i] = (min(vectors(v.history)[i], posterior) & used) | unknown;
        }
        Vec evidence = posterior - prior, biased = prior;
        if constexpr (kMemory != Memory::kNone) {
            const Factors strength =
                kMemory == Memory::kShared ? shared : factors_at(v.memory + i % kMemoryStrengths * kLanes);
            const Vec bias = min(max(scale(evidence & used, strength), -limit), limit);
            evidence -= vectors(v.bias)[i];
            vectors(v.bias)[i] = bias;
            biased += bias;
        }
        // Flooding reads the old sum of messages, and builds the new one from nothing.
        vectors(kFlooding ? v.before : v.posterior)[i] = biased + (evidence & continued);
        if constexpr (kFlooding) vectors(v.posterior)[i] = biased;
    }
}

template <bool kFlooding, Memory kMemory, bool kPriorsByLane>
void update_biases_as(const Variables& v) {
    update_some_biases<kFlooding, kMemory, kPriorsByLane, true>(v, 0, v.tracked);
    update_some_biases<kFlooding, kMemory, kPriorsByLane, false>(v, v.tracked, v.count);
}

template <bool kFlooding, Memory kMemory>
void update_biases_with(const Variables& v) {
    (v.priors_by_lane ? update_biases_as<kFlooding, kMemory, true> : update_biases_as<kFlooding, kMemory, false>)(v);
}

template <bool kFlooding>
void update_biases_when(const Variables& v) {
    if (v.memory) return update_biases_with<kFlooding, Memory::kByLane>(v);
    (v.strength ? update_biases_with<kFlooding, Memory::kShared> : update_biases_with<kFlooding, Memory::kNone>)(v);
}

void update_biases(const Variables& v) { (v.before ? update_biases_when<true> : update_biases_when<false>)(v); }

// Which lanes have old messages. The first two spare the sweep a mask, or a load.
enum class Continued { kAll, kNone, kSome };

// With a `kWeight` other than 0, the loops unroll whole and the incoming values stay in registers.
template <bool kFlooding, Continued kContinued, size_t kWeight>
__attribute__((always_inline)) inline void update_check(const Checks& c, size_t first, size_t any_weight, Vec parity,
                                                        Vec continued, Vec limit, const Factors& scaling) {
    const size_t weight = kWeight ? kWeight : any_weight;
    const uint32_t* offset = c.offset + first;
    Vec own[kWeight + 1], *const incoming = kWeight ? own : vectors(c.incoming),
                                 *const message = vectors(c.message) + first;
    Vec smallest = limit, second = limit;
#pragma GCC unroll 8
    for (size_t e = 0; e < weight; ++e) {
        Vec x = at(kFlooding ? c.before : c.posterior, offset[e]);
        if constexpr (kContinued != Continued::kNone)
            x -= kContinued == Continued::kAll ? message[e] : message[e] & continued;
        incoming[e] = x;
        parity ^= x;
        second = min(second, max(smallest, abs(x)));
        smallest = min(smallest, abs(x));
    }

    const Vec usual = with_sign(scale_magnitude(smallest, scaling), parity);
    const Vec to_smallest = with_sign(scale_magnitude(second, scaling), parity);
#pragma GCC unroll 8
    for (size_t e = 0; e < weight; ++e) {
        const Vec x = incoming[e];
        const Vec outgoing = with_sign(abs(x) == smallest ? to_smallest : usual, x);
        message[e] = outgoing;
        if (e % 2 == 0 || sizeof(Vec) > 32) prefetch_next_page(message + e);
        Vec& posterior = at(c.posterior, offset[e]);
        posterior = (kFlooding ? posterior : x) + outgoing;
    }
}

// Most checks are light, and of many weights. One jump on the weight is mispredicted less often than two loops.
template <bool kFlooding, Continued kContinued>
void update_checks_as(const Checks c) {
    const Vec continued = ~expand(c.restarted), limit = splat(c.limit);
    const Factors scaling = factors_at(c.scaling);
    for (uint32_t check = 0; check < c.count; ++check) {
        const size_t first = c.start[check], weight = c.start[check + 1] - first;
        const Vec parity = expand(c.syndrome[c.detector[check]]);
#define BPSF_UPDATE(known) \
    update_check<kFlooding, kContinued, known>(c, first, weight, parity, continued, limit, scaling)
        switch (kFlooding ? 0 : weight) {
            case 2:
                BPSF_UPDATE(2);
                break;
            case 3:
                BPSF_UPDATE(3);
                break;
            case 4:
                BPSF_UPDATE(4);
                break;
            case 5:
                BPSF_UPDATE(5);
                break;
            case 6:
                BPSF_UPDATE(6);
                break;
            case 7:
                BPSF_UPDATE(7);
                break;
            case 8:
                BPSF_UPDATE(8);
                break;
            default:
                BPSF_UPDATE(0);
        }
#undef BPSF_UPDATE
    }
}

void update_checks(const Checks& c) {
    if (c.before) return update_checks_as<true, Continued::kSome>(c);
    if (!c.restarted) return update_checks_as<false, Continued::kAll>(c);
    (~c.restarted ? update_checks_as<false, Continued::kSome> : update_checks_as<false, Continued::kNone>)(c);
}

uint32_t find_changes(const int16_t* posterior, uint32_t count, LaneMask active, LaneMask* known, uint32_t* rows,
                      LaneMask* changes) {
    uint32_t found = 0;
    for (size_t first = 0; first < count; first += kBlockRows) {
        LaneMask changed[kBlockRows];
        uint64_t any = 0;
#pragma GCC unroll 8
        for (size_t k = 0; k < kBlockRows; k += 8) {
            any |= uint64_t(refresh_signs(vectors(posterior) + first + k, active, known + first + k, changed + k)) << k;
        }
        for (; any; any &= any - 1, ++found) {
            const uint32_t k = __builtin_ctzll(any);
            rows[found] = uint32_t(first + k);
            changes[found] = changed[k];
        }
    }
    return found;
}

LaneMask find_parity(int16_t* posterior, const uint32_t* offset, uint32_t count) {
    Vec parity{};
#pragma GCC unroll 4
    for (size_t e = 0; e < count; ++e) parity ^= at(posterior, offset[e]);
    return signs(parity);
}

void fill_lanes(int16_t* rows, const int16_t* values, uint32_t count, LaneMask lanes) {
    const Vec chosen = expand(lanes);
    for (uint32_t i = 0; i < count; ++i) {
        vectors(rows)[i] = (splat(values[i]) & chosen) | (vectors(rows)[i] & ~chosen);
    }
}

void accumulate(int16_t* totals, const int16_t* rows, uint32_t count, int shift) {
    for (uint32_t i = 0; i < count; ++i) vectors(totals)[i] += vectors(rows)[i] >> shift;
}

// For each lane, how many keys are under its bound. A lane's counter is emptied before it can overflow.
void count_under(const Vec* keys, uint32_t count, Vec bounds, uint32_t* totals) {
    constexpr uint32_t kAtOnce = 120;
    for (uint32_t lane = 0; lane < kLanes; ++lane) totals[lane] = 0;
    for (uint32_t first = 0; first < count; first += kAtOnce) {
        Vec some{};
#pragma GCC unroll 4
        for (uint32_t i = first; i < (first + kAtOnce < count ? first + kAtOnce : count); ++i) some -= keys[i] < bounds;
        for (uint32_t lane = 0; lane < kLanes; ++lane) totals[lane] += some[lane];
    }
}

void list_shortlists(const Shortlists& s) {
    Vec* const keys = vectors(s.means);
    const Vec converged = expand(s.converged), lowest = splat(-128), highest = splat(127);
    for (uint32_t i = 0; i < s.count; ++i) {
        const Vec last = vectors(s.posterior)[i], key = converged ? last : running_mean(keys[i], last);
        keys[i] = s.is_error[i] ? min(max(key, lowest), highest) : highest;
    }
    Vec bounds = lowest;
    for (int step = 128; step; step /= 2) {
        Vec higher = bounds;
        for (uint32_t lane = 0; lane < kLanes; ++lane) higher[lane] = Value(bounds[lane] + step);
        uint32_t totals[kLanes];
        count_under(keys, s.count, higher, totals);
        for (uint32_t lane = 0; lane < kLanes; ++lane)
            bounds[lane] = totals[lane] <= s.wanted[lane] ? higher[lane] : bounds[lane];
    }
    for (uint32_t lane = 0; lane < kLanes; ++lane) s.sizes[lane] = 0;
    for (uint32_t i = 0; i < s.count; ++i) {
        for (LaneMask under = signs(keys[i] < bounds); under; under &= under - 1) {
            const uint32_t lane = __builtin_ctz(under);
            s.items[size_t(lane) * s.room + s.sizes[lane]++] = uint64_t(keys[i][lane] + 128) << 32 | i;
        }
    }
}

}  // namespace

const Kernels BPSF_KERNELS = {kLanes,      kInt8,      update_biases, update_checks,  find_changes,
                              find_parity, fill_lanes, accumulate,    list_shortlists};

}  // namespace bpsf
