// The cost of a region's solutions, and the choice between them.

// Is a barrier.
__device__ __noinline__ u32 fingerprint_of(Bits solution) {
    u32 fingerprint = 0;
    block_for_each(solution, region().size, [&](u32 v) { fingerprint ^= work().fingerprints[v]; });
    return over_block<Xor>(fingerprint);
}

// What the best solution's groups save. Those that are all set claim their variables in turn, and each variable can be
// claimed once. The first warp's work.
__device__ __noinline__ i64 find_savings() {
    const u32 size = region().size, words = words_for(region().groups);
    const Bits best = work().best, whole = work().whole, unclaimed = work().unclaimed;
    i64 total = 0;
    if (!words) return total;
    warp_for(words, [&](u32 w) { whole[w] = 0; });
    warp_for(words_for(size), [&](u32 w) { unclaimed[w] = best[w]; });
    __syncwarp();
    warp_for_each(best, size, [&](u32 v) {
        for (u32 group : work().groups_of[v]) {
            if (work().groups[group].is_within(best)) whole.add(group);
        }
    });
    __syncwarp();
    in_order(words, [&](u32 w) { return whole[w]; }, [&](u32 group) {
        if (!is_first_thread() || !work().groups[group].is_within(unclaimed)) return;
        for (u32 v : work().groups[group]) unclaimed[v / 32] ^= 1u << v % 32;
        total += work().savings[group];
    });
    __syncwarp();
    return __shfl_sync(kAllLanes, total, 0);
}

// The first warp's work. A piece that is refused, and would change the prediction, lowers the gap.
__device__ __noinline__ bool take_if_cheaper(const u32* piece, u32 size) {
    const Bits best = work().best;
    const auto flip = [&] {
        __syncwarp();
        warp_for(size, [&](u32 i) { best.flip(piece[i]); });
        __syncwarp();
    };
    i64 change = 0;
    u32 fingerprint = 0;
    warp_for(size, [&](u32 i) {
        change += best.has(piece[i]) ? -work().costs[piece[i]] : work().costs[piece[i]];
        fingerprint ^= work().fingerprints[piece[i]];
    });
    change = over_warp<Sum>(change) + region().best_saved, fingerprint = over_warp<Xor>(fingerprint);
    flip();
    const i64 saved = find_savings();
    change -= saved;
    const bool takes = change < 0 && !region().seeks_rivals;
    if (is_first_thread() && takes) region().best_saved = saved;
    if (is_first_thread() && !takes && fingerprint) region().gap = min(region().gap, change);
    if (!takes) flip();
    __syncwarp();
    return takes;
}

// Appends to `pieces` the differing variables that rows connect to one. Returns whether they keep the syndrome.
__device__ __forceinline__ bool find_piece(const Pile& pieces, u32 start, u32 first) {
    if (is_first_thread()) pieces.push(first);
    bool is_odd = false;
    for (u32 next = start; next < pieces.size_in_warp(); ++next) {
        for (u32 row : work().rows_of[pieces[next]]) {
            const Span variables = work().variables_of[row];
            bool parity = false;
            warp_for(variables.size(), [&](u32 i) {
                if (!work().differing.has(variables[i])) return;
                parity = !parity;
                if (work().unvisited.remove(variables[i])) pieces.push(variables[i]);
            });
            is_odd |= __popc(__ballot_sync(kAllLanes, parity)) & 1;
        }
    }
    return !is_odd;
}

// Pieces that a whole group links, in either solution, may pay only together.
__device__ __forceinline__ bool offer_together(Bits solution, u32 first) {
    const Pile together{work().together, shared().lengths[1]};
    const auto join = [&](u32 v) {
        if (work().refused.remove(v)) together.push(v);
    };
    if (is_first_thread()) together.clear(), join(first);
    u32 size = 0;
    for (; size < together.size_in_warp(); ++size) {
        const u32 v = together[size], start = work().piece_of[v];
        warp_for(work().piece_end[start] - start, [&](u32 i) { join(work().pieces[start + i]); });
        const Span groups = work().groups_of[v];
        warp_for(groups.size(), [&](u32 i) {
            const Span members = work().groups[groups[i]];
            if (!members.is_within(work().best) && !members.is_within(solution)) return;
            for (u32 member : members) join(member);
        });
    }
    const u32 start = work().piece_of[first];
    return size > work().piece_end[start] - start && take_if_cheaper(&together[0], size);
}

// Takes from a solution each separate piece that keeps the syndrome and lowers the cost.
// Returns whether there was one. Starts and ends with a barrier.
__device__ __noinline__ bool offer(Bits solution) {
    __syncthreads();
    bool improved = false;
    if (warp_index() == 0) {
        const u32 words = words_for(region().size);
        const Pile pieces{work().pieces, shared().lengths[0]};
        warp_for(words, [&](u32 w) {
            work().differing[w] = work().unvisited[w] = solution[w] ^ work().best[w], work().refused[w] = 0;
        });
        if (is_first_thread()) pieces.clear();
        u32 end = pieces.size_in_warp(), refusals = 0;
        in_order(words, [](u32 w) { return work().differing[w]; }, [&](u32 first) {
            if (!any_lane(is_first_thread() && work().unvisited.remove(first))) return;
            const u32 start = end;
            const bool is_even = find_piece(pieces, start, first);
            end = pieces.size_in_warp();
            if (!is_even) return;
            if (take_if_cheaper(&pieces[start], end - start)) return void(improved = true);
            warp_for(end - start,
                     [&](u32 i) { work().refused.add(pieces[start + i]), work().piece_of[pieces[start + i]] = start; });
            if (is_first_thread()) work().piece_end[start] = end;
            ++refusals;
        });
        __syncwarp();
        if (region().groups && refusals > 1) {
            in_order(
                words, [](u32 w) { return work().refused.peek(w); },
                [&](u32 first) { improved |= offer_together(solution, first); });
        }
    }
    return __syncthreads_or(improved);
}
