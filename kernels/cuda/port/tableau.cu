// Gaussian elimination over GF(2), for a warp. kernels/search/osd.h says what the vectors stand for.
#pragma once

#include "team.cu"

class Tableau {
public:
    u32 words, num_null_vectors = 0;
    u64* null_vectors;
    u32 *dependent_column, *pivot_column;  // The latter is kNone for a row that is still *free*.

    // The basis is read for every column and changed for every pivot, so it is in shared memory if it fits.
    __device__ Tableau(Arena& arena, u32 rows, u32 columns) : words((rows + 63) / 64), rows_(rows) {
        const u64 basis = u64(rows + 2) * words;
        inverse_ = basis <= shared_memory[kBasisRoomAt] ? shared_memory + kBasisAt : arena.take<u64>(basis);
        null_vectors = arena.take<u64>(u64(columns) * words);
        dependent_column = arena.take<u32>(columns);
        pivot_column = arena.take<u32>(rows);
    }

    // A lane takes a word of a column's vector. Most columns are null vectors, so spare lanes work on the next ones, in
    // case.
    template <typename RowsOf>
    BPSF_STAGE void eliminate(const u32* order, u32 count, RowsOf rows_of) {
        const Basis basis{inverse_, inverse_ + u64(rows_) * words, inverse_ + u64(rows_ + 1) * words, rows_, words};
        u64* const vectors = null_vectors;
        u32 *const columns = dependent_column, *const pivots = pivot_column, found = 0;
        basis.start();
        each(basis.rows, [&](u32 row) { pivots[row] = kNone; });
        const u32 width = min(max(basis.words, 1u), kWarp), at_once = kWarp / width, slot = lane_index() / width;
        for (u32 place = 0; place < count;) {
            u32 best = kNone;
            if (slot < at_once && place + slot < count) {
                const u32 column = order[place + slot], first = lane_index() - slot * width;
                const Span touched = rows_of(column);
                if (!first) columns[found + slot] = column;
                for (u32 w = first; w < basis.words; w += width) {
                    const u64 sum = vectors[u64(found + slot) * basis.words + w] = basis.word_of(touched, w);
                    const u64 free = sum & basis.free[w], alone = free & ~basis.shared[w];
                    if (free) best = min(best, slot << 26 | !alone << 25 | (64 * w + lowest_bit(alone ? alone : free)));
                }
            }
            const bool has_pivot = any_lane(best != kNone);
            if (has_pivot) best = over_warp<Min>(best);
            const u32 dependent = has_pivot ? best >> 26 : min(at_once, count - place), row = best % (1 << 25);
            found += dependent;
            place += dependent + has_pivot;
            if (!has_pivot) continue;
            once([&] { pivots[row] = columns[found]; });
            basis.add_pivot(vectors + u64(found) * basis.words, row, best >> 25 & 1);
        }
        set_for_all(num_null_vectors, found);
    }

private:
    struct Basis {
        u64 *inverse, *free, *shared;  // For each row, the vector that equals it. A *shared* row is in others' too.
        u32 rows, words;

        __device__ void start() const {
            each(rows * words, [&](u32 i) { inverse[i] = 0; });
            each(rows, [&](u32 row) { inverse[row * words + row / 64] = 1ull << row % 64; });
            each(words, [&](u32 w) { free[w] = ~0ull, shared[w] = 0; });
        }

        // Loads come four at a time, here and below, so that their waits overlap.
        __device__ u64 word_of(Span touched, u32 w) const {
            u64 sum = 0;
#pragma unroll 1
            for (u32 first = 0; first < touched.size; first += 4) {
                u32 at[4];
                u64 terms[4];
#pragma unroll
                for (u32 k = 0; k < 4; ++k) at[k] = touched[min(first + k, touched.size - 1)];
#pragma unroll
                for (u32 k = 0; k < 4; ++k) terms[k] = inverse[at[k] * words + w];
#pragma unroll
                for (u32 k = 0; k < 4; ++k) sum ^= first + k < touched.size ? terms[k] : 0;
            }
            return sum;
        }

        // Any free row of the vector would give the same null vectors. One that is not shared changes no other row.
        __device__ void add_pivot(u64* vector, u32 row, bool is_shared) const {
            const u64 bit = 1ull << row % 64;
            each(words, [&](u32 w) {
                const u64 word = vector[w], own = w == row / 64 ? bit : 0;
                if (!is_shared) inverse[row * words + w] = word;
                shared[w] |= word;
                free[w] ^= own;
                vector[w] = word ^ own;
            });
#pragma unroll 1
            for (u32 first = 0; is_shared && first < rows; first += 4 * kWarp) {
                u64 held[4];
#pragma unroll
                for (u32 k = 0; k < 4; ++k)
                    held[k] = inverse[min(first + k * kWarp + lane_index(), rows - 1) * words + row / 64];
                __syncwarp();
#pragma unroll
                for (u32 k = 0; k < 4; ++k) {
                    const u32 users =
                        __ballot_sync(kAllLanes, first + k * kWarp + lane_index() < rows && held[k] & bit);
                    for_each_bit(users, first / kWarp + k, [&](u32 user) {
                        warp_for(words, [&](u32 w) { inverse[user * words + w] ^= vector[w]; });
                    });
                }
            }
            __syncwarp();
        }
    };

    const u32 rows_;
    u64* inverse_;
};
