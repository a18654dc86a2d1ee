// The variables that may belong to a better answer, and the regions that they form around a seed.

constexpr u32 kLargestBall = 1024, kSampleSize = 1024, kGoldenRatio = 2654435769;

// Dijkstra's search through the light variables. `by_detector` holds the distances, and is left as it was found.
__device__ __forceinline__ void grow_ball(u32 centre, u32 radius) {
    const Array<u32> distances = work().by_detector;
    const Pile ball{work().ball, shared().lengths[2]};
    if (is_first_thread()) ball.restart(centre), distances[centre] = 0;
    u32 size = ball.size_in_warp();
    for (u32 reached = 0; reached < min(size, kLargestBall); ++reached, size = ball.size_in_warp()) {
        u64 own = ~0ull;
        u32 place = 0;
        for (u32 i = reached + lane_index(); i < size; i += kWarp) {
            const u64 entry = u64(distances[ball[i]]) << 32 | ball[i];
            if (entry < own) own = entry, place = i;
        }
        const u64 nearest = over_warp<Min>(own);
        __syncwarp();
        if (own == nearest) ball[place] = ball[reached], ball[reached] = u32(nearest);
        const Span variables = graph().variables_of[u32(nearest)];
        warp_for(variables.size(), [&](u32 i) {
            const u32 variable = variables[i];
            if (!graph().light.has(variable) || ruled_out(variable)) return;
            work().near.add(variable);
            const u32 further = u32(nearest >> 32) + shot().costs[variable];
            if (further > radius) return;
            for (u32 next : graph().detectors[variable]) {
                if (atomicMin(&distances[next], further) == kNone) ball.push(next);
            }
        });
    }
    warp_for(size, [&](u32 i) { distances[ball[i]] = kNone; });
    __syncwarp();
}

// A string's fired ends share its cost. Any cheaper way to join them passes within that share of one.
__device__ __forceinline__ void follow_string(u32 buried) {
    const Pile string{work().found, shared().lengths[0]}, ends{work().found_detectors, shared().lengths[1]};
    if (!any_lane(is_first_thread() && work().taken.add(buried))) return;
    __syncwarp();
    if (is_first_thread()) string.restart(buried), ends.clear();
    u64 cost = 0;
    for (u32 next = 0; next < string.size_in_warp(); ++next) {
        cost += shot().costs[string[next]];
        for (u32 detector : graph().detectors[string[next]]) {
            if (is_first_thread() && shot().fired(detector) && work().seen_detectors.add(detector)) ends.push(detector);
            const Span variables = graph().variables_of[detector];
            warp_for(variables.size(), [&](u32 i) {
                const u32 v = variables[i];
                if (work().answer.has(v) && graph().light.has(v) && work().taken.add(v)) string.push(v);
            });
        }
    }
    for (u32 i = 0, count = ends.size_in_warp(); i < count && !any_lane(abandons()); ++i) {
        grow_ball(ends[i], u32(min(cost / count, 1ull << 30)));
    }
}

// Fills `near`. It follows the repair, which leaves `taken` and `by_detector` empty. Is a barrier.
__device__ __noinline__ void follow_strings() {
    const u32 words = words_for(sizes().decided);
    block_clear(work().seen_detectors, words_for(sizes().detectors));
    __syncthreads();
    if (warp_index() == 0) in_order(words, [](u32 w) { return work().strings[w]; }, [](u32 v) { follow_string(v); });
    __syncthreads();
}

// The least value from `low` to `high` at which enough items count, or else `high`. Is a barrier, unless they are
// equal.
template <typename T, typename Counts>
__device__ __forceinline__ T bisect(T low, T high, u32 items, u64 enough, Counts counts) {
    while (low < high) {
        const T middle = low + (high - low) / 2;
        u32 within = 0;
        block_for(items, [&](u32 i) { within += counts(i, middle); });
        if (over_block<Sum>(within) >= enough) high = middle;
        else low = middle + 1;
    }
    return high;
}

// The answer's variables, those near strings, and about `count` with the lowest posteriors. Is a barrier.
__device__ __noinline__ void choose_suspects(u64 count) {
    const u32 decided = sizes().decided, size = min(decided, kSampleSize);
    const i16* lowest = shot().lowest;
    const int threshold =
        !count ? -32769 : bisect(0, 32767, size, (count * size + decided - 1) / decided, [&](u32 i, int most) {
            return lowest[size == decided ? i : u32(u64(i * kGoldenRatio) * decided >> 32)] <= most;
        });
    __syncthreads();  // Everyone has read the previous suspects.
    block_fill(work().suspects, decided, [&](u32 v) {
        return (lowest[v] <= threshold && !ruled_out(v)) || work().answer.has(v) || work().near.has(v);
    });
    __syncthreads();
}

// Puts up to `most` suspects around a seed in `members`, nearest first, and covers those that lie well inside.
// If it `crosses`, it passes from one basis to another through groups of suspects.
// Returns the length of `found`, which lists the members among gaps of kNone. Is a barrier.
__device__ __noinline__ u32 gather(u32 seed, u32 most, bool crosses) {
    const Pile found{work().found, shared().lengths[0]}, detectors{work().found_detectors, shared().lengths[1]};
    const Bits members = work().members, suspects = work().suspects;
    block_for(words_for(sizes().decided), [&](u32 w) { members[w] = w == seed / 32 ? 1u << seed % 32 : 0; });
    block_clear(work().seen_detectors, words_for(sizes().detectors));
    if (is_first_thread()) found.restart(seed), detectors.clear();
    u32 begin = 0, end = found.size_in_block(), inside = 1, expanded = 0;
    for (; begin < end && end <= most; begin = end, end = found.size_in_block()) {
        if (4 * end <= 3 * most) inside = end;
        block_for(end - begin, [&](u32 i) {
            const u32 variable = found[begin + i];
            for (u32 detector : graph().detectors[variable]) {
                if (work().seen_detectors.add(detector)) detectors.push(detector);
            }
            if (!crosses || !sizes().groups) return;
            for (u32 group : graph().groups_of[variable]) {
                if (!graph().groups[group].is_within(suspects)) continue;
                for (u32 v : graph().groups[group]) {
                    if (members.add(v)) found.push(v);
                }
            }
        });
        constexpr u32 kHelpers = 8;  // The threads that share a detector.
        const u32 reached = detectors.size_in_block();
        block_for((reached - expanded) * kHelpers, [&](u32 i) {
            const Span variables = graph().variables_of[detectors[expanded + i / kHelpers]];
            for (u32 k = i % kHelpers; k < variables.size(); k += kHelpers) {
                if (suspects.has(variables[k]) && members.add(variables[k])) found.push(variables[k]);
            }
        });
        expanded = reached;
    }
    if (end > most) {  // The last layer does not fit, and gives its likeliest.
        const u64 decided = sizes().decided;
        const auto is_within = [&](u32 i, u64 last) {
            return u64(shot().lowest[found[begin + i]] + 32768) * decided + found[begin + i] <= last;
        };
        const u64 last = begin < most ? bisect(0ull, decided << 16, end - begin, most - begin, is_within) : 0;
        block_for(end - begin, [&](u32 i) {
            if (begin == most || !is_within(i, last)) members.flip(found[begin + i]), found[begin + i] = kNone;
        });
    }
    block_for(end > most ? inside : end, [&](u32 i) { work().covered.add(found[i]); });
    __syncthreads();
    return end;
}
