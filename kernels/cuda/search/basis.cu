// Gaussian elimination over GF(2), which is one warp's work.
//
// `inverse` says for each row what gives that row alone: bit r is the variable whose pivot is r, or else row r itself,
// which is *free*. A last word holds those variables' fingerprint. `users` is the transpose, for the free rows. So a
// variable's vector is the XOR of its rows' entries, and it depends on the pivots if that has no free bit.
//
// Word w of every vector belongs to lane w % 32. Updates are atomics only because no lane need wait for those.

class Basis {
public:
    __device__ Basis(const SolverSpace& space, u32 most_rows) : space(space), width(words_for(most_rows) / 4 * 4 + 4) {}

    __device__ void clear() const {
        warp_for(width, [&](u32 w) { space.free[w] = w + 1 < width ? kNone : 0, space.set[w] = 0; });
    }

    __device__ void add_row(u32 row) const {
        warp_for(width, [&](u32 w) {
            space.inverse[row * width + w] = space.users[row * width + w] = w == row / 32 ? 1u << row % 32 : 0;
        });
        if (owns(row)) space.use_count[row] = 1, space.pivots[row] = kNone;
    }

    // Finds the vector of a variable, given its rows under some other name.
    template <typename RowOf>
    __device__ __forceinline__ void load(Span names, RowOf row_of, u32 fingerprint) const {
        warp_for(width, [&](u32 w) {
            u32 word = w + 1 < width ? 0 : fingerprint;
#pragma unroll 4
            for (u32 name : names) word ^= space.inverse[row_of(name) * width + w];
            space.vector[w] = word;
        });
    }

    // Takes the loaded variable if it is independent. Returns its pivot, which the vector then lacks, or else kNone.
    __device__ __forceinline__ u32 take(u32 variable) const {
        const auto free_bits = [&](u32 w) { return space.vector[w] & space.free[w]; };
        // Any free row would give the same cycles. The least used one makes the least work.
        u32 least = kNone;
        warp_for(width, [&](u32 w) {
            for_each_bit(free_bits(w), w, [&](u32 row) { least = min(least, space.use_count[row] << 16 | row); });
        });
        if ((least = over_warp<Min>(least)) == kNone) return kNone;
        const u32 chosen = least & 0xffff;
        if (owns(chosen)) {
            space.vector[chosen / 32] ^= 1u << chosen % 32, space.free[chosen / 32] ^= 1u << chosen % 32;
            space.pivots[chosen] = variable;
        }
        const u32* users = &space.users[chosen * width];
        u32 count = 0;
        in_order(
            width, [&](u32 w) { return users[w]; },
            [&](u32 row) { add(&space.inverse[row * width], &space.vector[0]), ++count; });
        in_order(width, free_bits, [&](u32 row) { add(&space.users[row * width], users); });
        warp_for(width, [&](u32 w) {
            for_each_bit(free_bits(w), w,
                         [&](u32 row) { space.use_count[row] = min(space.use_count[row] + count, 0x7fffu); });
        });
        return chosen;
    }

    __device__ static bool owns(u32 row) { return lane_index() == row / 32 % kWarp; }

    const SolverSpace& space;
    const u32 width;  // In words: whole quads.

private:
    __device__ void add(u32* to, const u32* from) const {
        warp_for(width, [&](u32 w) {
            if (const u32 word = from[w]) atomicXor(&to[w], word);
        });
    }
};
