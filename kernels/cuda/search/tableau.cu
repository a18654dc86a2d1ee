// Gaussian elimination over GF(2), for a warp. kernels/search/solver.h says what the vectors stand for.

class Tableau {
public:
    u32 words, num_cycles = 0;
    u64* cycles;
    u32 *cycle_column, *pivot_column;  // The latter is kNone for a row that is still *free*.

    // The basis is read for every column and changed for every pivot, so it is in shared memory if it fits.
    __device__ Tableau(Arena& arena, u32 rows, u32 columns) : words((rows + 63) / 64), rows_(rows) {
        const u64 basis = u64(rows + 2) * words;
        inverse_ = basis <= kBasisWords ? shared_memory + 1 + kAtlasWords : arena.take<u64>(basis);
        cycles = arena.take<u64>(u64(columns) * words);
        cycle_column = arena.take<u32>(columns), pivot_column = arena.take<u32>(rows);
    }

    template <typename RowsOf>
    BPSF_STAGE void eliminate(const u32* order, u32 count, RowsOf rows_of) {
        // inverse[word][row] is of the vector that equals the row. Lanes take rows, which then lie side by side.
        u64 *const inverse = inverse_, *const free = inverse + u64(rows_) * words, *const vector = free + words;
        each(rows_, [&](u32 row) {
            for (u32 w = 0; w < words; ++w) inverse[w * rows_ + row] = u64(w == row / 64) << row % 64;
            pivot_column[row] = kNone;
        });
        each(words, [&](u32 w) { free[w] = ~0ull; });
        num_cycles = 0;
        for (u32 place = 0; place < count; ++place) {
            const u32 column = order[place];
            const Span touched = rows_of(column);
            const u32 chosen = combined<Min>(words, kNone, [&](u32 w) {
                u64 sum = 0;
                for (u32 row : touched) sum ^= inverse[w * rows_ + row];
                cycles[u64(num_cycles) * words + w] = vector[w] = sum;
                return sum & free[w] ? 64 * w + lowest_bit(sum & free[w]) : kNone;
            });
            if (chosen == kNone) {
                if (lane_index() == 0) cycle_column[num_cycles] = column;
                ++num_cycles;
                continue;
            }
            const u64 bit = 1ull << chosen % 64;
            once([&] { vector[chosen / 64] ^= bit, free[chosen / 64] ^= bit, pivot_column[chosen] = column; });
            each(rows_, [&](u32 row) {
                if (!(inverse[chosen / 64 * rows_ + row] & bit)) return;
                for (u32 w = 0; w < words; ++w) inverse[w * rows_ + row] ^= vector[w];
            });
        }
        __syncwarp();
    }

private:
    const u32 rows_;
    u64* inverse_;
};
