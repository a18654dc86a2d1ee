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
        if constexpr (kTracked) vectors(v.minima)[i] = (min(vectors(v.minima)[i], posterior) & used) | unknown;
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
    if constexpr (kMemory != Memory::kByLane)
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

template <bool kFlooding>
void update_checks_as(const Checks c) {
    const Vec continued = ~expand(c.restarted), limit = splat(c.limit);
    const Factors scaling = factors_at(c.scaling);
    Vec* incoming = vectors(c.incoming);
    for (uint32_t check = 0; check < c.count; ++check) {
        const size_t first = c.start[check], weight = c.start[check + 1] - first;
        const uint32_t* offset = c.offset + first;
        Vec* message = vectors(c.message) + first;

        Vec smallest = limit, second = limit, parity = expand(c.syndrome[c.detector[check]]);
#pragma GCC unroll 4
        for (size_t e = 0; e < weight; ++e) {
            const Vec x = at(kFlooding ? c.before : c.posterior, offset[e]) - (message[e] & continued);
            incoming[e] = x;
            parity ^= x;
            second = min(second, max(smallest, abs(x)));
            smallest = min(smallest, abs(x));
        }

        const Vec usual = with_sign(scale(smallest, scaling), parity);
        const Vec to_smallest = with_sign(scale(second, scaling), parity);
#pragma GCC unroll 4
        for (size_t e = 0; e < weight; ++e) {
            const Vec x = incoming[e];
            const Vec outgoing = with_sign(abs(x) == smallest ? to_smallest : usual, x);
            message[e] = outgoing;
            prefetch_next_page(message + e);
            Vec& posterior = at(c.posterior, offset[e]);
            posterior = (kFlooding ? posterior : x) + outgoing;
        }
    }
}

void update_checks(const Checks& c) { (c.before ? update_checks_as<true> : update_checks_as<false>)(c); }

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

}  // namespace

const Kernels BPSF_KERNELS = {kLanes,       kInt8,       update_biases, update_checks,
                              find_changes, find_parity, fill_lanes,    accumulate};

}  // namespace bpsf
