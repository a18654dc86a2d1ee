// One check of local BP, with an edge a lane. kernels/cpu/port/local_check.h says what these do.
#pragma once

#include "team.cu"

__device__ inline void add_to_each(i16* posteriors, Span parts, int change) {
    each(parts.size, [&](u32 i) { posteriors[parts[i]] += i16(change); });
}

template <typename Test>
__device__ u32 update_check(const LocalCheck& check, i16* posteriors, i16* incoming, int level, u32* low, Test test) {
    const Span parts = check.parts;
    i16* const messages = check.messages;
    int smallest = check.limit, second = check.limit, parity = 0;
    each(parts.size, [&](u32 i) {
        const int x = incoming[i] = i16(posteriors[parts[i]] - messages[i]);
        parity ^= x;
        second = min(second, max(smallest, abs(x)));
        smallest = min(smallest, abs(x));
    });
    for (u32 distance = kWarp / 2; distance; distance /= 2) {
        const int other = __shfl_xor_sync(kAllLanes, smallest, distance);
        second = min(min(second, __shfl_xor_sync(kAllLanes, second, distance)), max(smallest, other));
        smallest = min(smallest, other);
    }
    const bool is_odd = (__popc(__ballot_sync(kAllLanes, parity < 0)) + check.fired) % 2;
    each(parts.size, [&](u32 i) {
        const int x = incoming[i], size = scale(abs(x) == smallest ? second : smallest, check.scaling);
        posteriors[parts[i]] = i16(x + (messages[i] = i16((x < 0) != is_odd ? -size : size)));
    });
    const auto is_low = [&](u32 i) { return posteriors[parts[i]] < level && test(parts[i]); };
    return append_if(low, 0, parts.size, is_low, [&](u32 i) { return parts[i]; });
}
