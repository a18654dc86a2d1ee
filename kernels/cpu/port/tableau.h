// Gaussian elimination over GF(2), for one thread. kernels/search/osd.h says what the vectors stand for.
#pragma once

#include "team.h"

namespace bpsf {
namespace {

class Tableau {
public:
    u32 words, num_null_vectors = 0;
    u64* null_vectors;
    u32 *dependent_column, *pivot_column;  // The latter is kNone for a row that is still *free*.

    Tableau(Arena& arena, u32 rows, u32 columns) : words((rows + 255) / 256 * 4), rows_(rows) {
        null_vectors = arena.take<u64>(u64(columns + 1) * words);
        free_ = arena.take<u64>(words);
        inverse_ = arena.take<u64>(u64(rows) * words);
        users_ = arena.take<u64>(u64(rows) * words);
        dependent_column = arena.take<u32>(columns);
        pivot_column = arena.take<u32>(rows);
        use_count_ = arena.take<u32>(rows);
        others_ = arena.take<u32>(rows);
        changed_ = arena.take<u32>(rows);
    }

    // Small regions are the rule, and gain much from a width that the compiler knows.
    template <typename RowsOf>
    void eliminate(const u32* order, u32 count, RowsOf rows_of) {
        if (words == 4) return run<4>(order, count, rows_of);
        words == 8 ? run<8>(order, count, rows_of) : run<0>(order, count, rows_of);
    }

private:
    using Block = u64 __attribute__((vector_size(32), may_alias));
    static BPSF_INLINE Block& block(u64* at) { return *reinterpret_cast<Block*>(at); }
    static BPSF_INLINE u64 bit(u32 index) { return u64(1) << index % 64; }

    // Lists the bits of word_at(w), without a branch for each word: most words are empty, at random.
    template <typename WordAt>
    static BPSF_INLINE u32 list_bits(u32 width, WordAt word_at, u32* bits) {
        u32 count = 0;
        for (u32 first = 0; first < width; first += 64) {
            u64 used = 0;
            for (u32 w = first; w < min(width, first + 64); ++w) used |= u64(word_at(w) != 0) << (w - first);
            for (; used; used &= used - 1) {
                const u32 w = first + lowest_bit(used);
                for (u64 word = word_at(w); word; word &= word - 1) bits[count++] = 64 * w + lowest_bit(word);
            }
        }
        return count;
    }

    template <u32 kWords, typename RowsOf>
    BPSF_STAGE void run(const u32* order, u32 count, RowsOf rows_of) {
        const u64 width = kWords ? kWords : words;
        u64 *const inverse = inverse_, *const users = users_, *const free = free_, *vector = null_vectors;
        u32 *const use_count = use_count_, *const others = others_, *const changed = changed_, found = 0;
        const auto add = [&](u64* to, u64* from) {
            for (u32 w = 0; w < width; w += 4) block(to + w) ^= block(from + w);
        };
        __builtin_memset(inverse, 0, rows_ * width * 8);
        __builtin_memset(users, 0, rows_ * width * 8);
        __builtin_memset(free, 255, width * 8);
        for (u32 row = 0; row < rows_; ++row) {
            inverse[row * width + row / 64] = users[row * width + row / 64] = bit(row);
            pivot_column[row] = kNone;
            use_count[row] = 1;
        }
        for (u32 place = 0; place < count; ++place) {
            const Span touched = rows_of(order[place]);
            Block independent = {};
            for (u32 w = 0; w < width; w += 4) {
                Block sum = {};
                for (u32 row : touched) sum ^= block(inverse + row * width + w);
                independent |= (block(vector + w) = sum) & block(free + w);
            }
            if (!(independent[0] | independent[1] | independent[2] | independent[3])) {
                dependent_column[found++] = order[place];
                vector += width;
                continue;
            }
            // Any free row of the vector would give the same null vectors. The least used one makes the least work.
            const u32 num_others = list_bits(width, [&](u32 w) { return vector[w] & free[w]; }, others);
            u64 least = ~u64(0);
            for (u32 i = 0; i < num_others; ++i) least = min(least, u64(use_count[others[i]]) << 32 | others[i]);
            const u32 chosen = changed[0] = u32(least);
            u64* const own_users = users + chosen * width;
            const u32 num_changed =
                least >> 32 == 1 ? 1 : list_bits(width, [&](u32 w) { return own_users[w]; }, changed);
            vector[chosen / 64] ^= bit(chosen);
            for (u32 i = 0; i < num_changed; ++i) add(inverse + changed[i] * width, vector);
            for (u32 i = 0; i < num_others; ++i) {
                if (others[i] == chosen) continue;
                add(users + others[i] * width, own_users);
                use_count[others[i]] = min(use_count[others[i]] + num_changed, 1u << 20);
            }
            free[chosen / 64] ^= bit(chosen);
            pivot_column[chosen] = order[place];
        }
        num_null_vectors = found;
    }

    const u32 rows_;
    u64* inverse_;  // For each row, the vector that equals it.
    u64* users_;    // For each free row, the rows whose vectors hold it.
    u64* free_;
    u32 *use_count_, *others_, *changed_;
};

}  // namespace
}  // namespace bpsf
