#include "solver.h"

#include <numeric>

// The loops over bits gain much from wider vectors and from a population count.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define BPSF_ALSO_FOR_AVX2 __attribute__((target_clones("avx2", "default")))
#else
#define BPSF_ALSO_FOR_AVX2
#endif
#define BPSF_INLINE inline __attribute__((always_inline))

namespace bpsf {
namespace {

using Word = uint64_t;

template <typename Visit>
inline void for_each_bit(Word word, size_t place, Visit visit) {
    for (; word; word &= word - 1) visit(uint32_t(64 * place + __builtin_ctzll(word)));
}

constexpr int kMostPasses = 3;

// Vectors are whole blocks of words.
constexpr size_t kBlock = 4;
using Block = Word __attribute__((vector_size(8 * kBlock), aligned(8), may_alias));
inline Block& block(Word* words) { return *reinterpret_cast<Block*>(words); }
inline const Block& block(const Word* words) { return *reinterpret_cast<const Block*>(words); }

inline void add(Word* to, const Word* from, size_t words) {
    for (size_t w = 0; w < words; w += kBlock) block(to + w) ^= block(from + w);
}

// Lists the bits of a(w), without a branch for each word: most words are empty, at random.
template <typename WordAt>
inline uint32_t list_bits(size_t words, WordAt word_at, uint32_t* bits) {
    uint32_t count = 0;
    for (size_t first = 0; first < words; first += 64) {
        Word used = 0;
        for (size_t w = first; w < std::min(words, first + 64); ++w) used |= Word(word_at(w) != 0) << (w - first);
        for_each_bit(used, first / 64,
                     [&](uint32_t w) { for_each_bit(word_at(w), w, [&](uint32_t b) { bits[count++] = b; }); });
    }
    return count;
}

inline Word bit(uint32_t index) { return Word(1) << index % 64; }

}  // namespace

BPSF_ALSO_FOR_AVX2 void Solver::eliminate(const Keys& keys, uint32_t most) {
    const uint32_t rows = uint32_t(region_.detectors.size());
    const size_t words = words_ = (rows + 64 * kBlock - 1) / (64 * kBlock) * kBlock;
    inverse_.assign(rows * words, 0);
    for (uint32_t row = 0; row < rows; ++row) inverse_[row * words + row / 64] = bit(row);
    users_ = inverse_;
    free_.assign(words, ~Word(0));
    pivot_variable_.assign(rows, kNone), row_fingerprint_.assign(rows, 0), use_count_.assign(rows, 1);
    others_.resize(rows), changed_.resize(rows);
    cycle_variable_.clear(), cycle_fingerprint_.clear();
    if (cycles_.size() < region_.size() * words) cycles_.resize(region_.size() * words);

    order_.resize(region_.size());
    std::iota(order_.begin(), order_.end(), 0);
    const int32_t least = *std::min_element(keys.begin(), keys.end());
    sort_by(order_, scratch_, [&](uint32_t v) { return uint32_t(keys[v] - least); });

    order_.erase(std::remove_if(order_.begin() + std::min(most, region_.size()), order_.end(),
                                [&](uint32_t v) { return !region_.best[v]; }),
                 order_.end());

    for (uint32_t variable : order_) {
        Word* vector = &cycles_[cycle_variable_.size() * words];
        uint32_t fingerprint = region_.fingerprints[variable];
        const Span touched = region_.rows_of[variable];
        Block independent = {};
        for (uint32_t row : touched) fingerprint ^= row_fingerprint_[row];
        for (size_t w = 0; w < words; w += kBlock) block(vector + w) = block(&inverse_[*touched.begin() * words + w]);
        for (const uint32_t* row = touched.begin() + 1; row < touched.end(); ++row)
            add(vector, &inverse_[*row * words], words);
        for (size_t w = 0; w < words; w += kBlock) independent |= block(vector + w) & block(&free_[w]);
        if (independent[0] | independent[1] | independent[2] | independent[3]) {
            pivot(variable, vector, fingerprint);
        } else {
            cycle_variable_.push_back(variable);
            cycle_fingerprint_.push_back(fingerprint);
        }
    }
}

// Any free row of the vector would give the same cycles. The least used one makes the least work.
BPSF_INLINE void Solver::pivot(uint32_t variable, Word* vector, uint32_t fingerprint) {
    const size_t words = words_;
    const uint32_t others = list_bits(words, [&](size_t w) { return vector[w] & free_[w]; }, others_.data());
    uint64_t least = ~uint64_t(0);
    for (uint32_t i = 0; i < others; ++i) least = std::min(least, uint64_t(use_count_[others_[i]]) << 32 | others_[i]);
    const uint32_t chosen = uint32_t(least);
    const Word* users = &users_[chosen * words];
    changed_[0] = chosen;
    const uint32_t count = least >> 32 == 1 ? 1 : list_bits(words, [&](size_t w) { return users[w]; }, changed_.data());
    vector[chosen / 64] ^= bit(chosen);
    for (uint32_t i = 0; i < count; ++i) {
        add(&inverse_[changed_[i] * words], vector, words);
        row_fingerprint_[changed_[i]] ^= fingerprint;
    }
    for (uint32_t i = 0; i < others; ++i) {
        const uint32_t row = others_[i];
        if (row == chosen) continue;
        if (count == 1) {
            users_[row * words + chosen / 64] ^= bit(chosen);
        } else {
            add(&users_[row * words], users, words);
        }
        use_count_[row] = std::min(use_count_[row] + count, 1u << 20);
    }
    free_[chosen / 64] ^= bit(chosen);
    pivot_variable_[chosen] = variable;
}

// What flipping a cycle adds to the cost. Any result from `bound` on only says that it is no less.
int64_t Solver::change_of(uint32_t cycle, int64_t bound) const {
    const Word* vector = &cycles_[cycle * words_];
    const uint32_t own = cycle_variable_[cycle];
    int64_t change = solution_[own] ? -marginals_[own] : marginals_[own];
    for (size_t w = 0; w < words_; ++w) {
        for_each_bit(vector[w] & set_[w], w, [&](uint32_t row) { change -= marginals_[pivot_variable_[row]]; });
    }
    for (size_t w = 0; w < words_ && change < bound; ++w) {
        for_each_bit(vector[w] & ~set_[w], w, [&](uint32_t row) { change += marginals_[pivot_variable_[row]]; });
    }
    return change;
}

void Solver::exchange(uint32_t cycle) {
    const Word* vector = &cycles_[cycle * words_];
    solution_[cycle_variable_[cycle]] ^= 1;
    add(set_.data(), vector, words_);
    for (size_t w = 0; w < words_; ++w)
        for_each_bit(vector[w], w, [&](uint32_t row) { solution_[pivot_variable_[row]] ^= 1; });
}

BPSF_ALSO_FOR_AVX2 void Solver::descend(bool keeps_prediction) {
    bool changed = true;
    for (int pass = 0; changed && pass < kMostPasses; ++pass) {
        region_.find_marginals(solution_, marginals_);
        changed = false;
        // Counting bits rules out most cycles: the dear pivots that they add cost more than the set ones can save.
        int32_t dearest = 0;
        for_each_set(solution_, [&](uint32_t v) { dearest = std::max(dearest, marginals_[v]); });
        const int32_t dear_cost = dearest / 2;
        dear_.assign(words_, 0);
        for (uint32_t row = 0; row < pivot_variable_.size(); ++row) {
            const uint32_t v = pivot_variable_[row];
            if (v != kNone) dear_[row / 64] |= Word(marginals_[v] >= dear_cost) << row % 64;
        }
        for (uint32_t cycle = 0; cycle < cycle_variable_.size(); ++cycle) {
            if (keeps_prediction && cycle_fingerprint_[cycle]) continue;
            const Word* vector = &cycles_[cycle * words_];
            int dropped = solution_[cycle_variable_[cycle]], dear = 0;
            for (size_t w = 0; w < words_; ++w) dropped += __builtin_popcountll(vector[w] & set_[w]);
            if (!dropped) continue;
            for (size_t w = 0; w < words_; ++w) dear += __builtin_popcountll(vector[w] & dear_[w] & ~set_[w]);
            if (int64_t(dear) * dear_cost >= int64_t(dropped) * dearest || change_of(cycle, 0) >= 0) continue;
            exchange(cycle);
            changed = true;
            dearest = std::max(dearest, marginals_[cycle_variable_[cycle]]);
            for (size_t w = 0; w < words_; ++w) {
                for_each_bit(vector[w] & set_[w], w,
                             [&](uint32_t row) { dearest = std::max(dearest, marginals_[pivot_variable_[row]]); });
            }
        }
    }
}

void Solver::start_at_best() {
    solution_ = region_.best;
    set_.assign(words_, 0);
    for (uint32_t row = 0; row < pivot_variable_.size(); ++row) {
        if (pivot_variable_[row] != kNone && solution_[pivot_variable_[row]]) set_[row / 64] |= bit(row);
    }
}

const Bits& Solver::solve(const Keys& keys, uint32_t most) {
    eliminate(keys, most);
    // The best solution gives the syndrome, and still does once its dependent variables are exchanged for pivots.
    start_at_best();
    for (uint32_t cycle = 0; cycle < cycle_variable_.size(); ++cycle) {
        if (solution_[cycle_variable_[cycle]]) exchange(cycle);
    }
    descend(false);
    return solution_;
}

bool Solver::find_rival() {
    start_at_best();
    region_.find_marginals(solution_, marginals_);
    int64_t least = kNoRival;
    uint32_t cheapest = kNone;
    for (uint32_t cycle = 0; cycle < cycle_variable_.size(); ++cycle) {
        if (!cycle_fingerprint_[cycle]) continue;
        if (const int64_t change = change_of(cycle, least); change < least) least = change, cheapest = cycle;
    }
    if (cheapest == kNone) return false;
    exchange(cheapest);
    descend(true);
    return true;
}

// Solutions are numbers here, with a bit for each variable. A Gray code visits them, one exchange apart.
bool Solver::try_every_exchange(bool for_rival) {
    uint32_t masks[32] = {}, current = 0, fingerprint = 0;
    for (uint32_t cycle = 0; cycle < num_cycles(); ++cycle) {
        masks[cycle] = 1u << cycle_variable_[cycle];
        for (size_t w = 0; w < words_; ++w) {
            for_each_bit(cycles_[cycle * words_ + w], w,
                         [&](uint32_t row) { masks[cycle] |= 1u << pivot_variable_[row]; });
        }
    }
    uint32_t costs[8][16] = {};  // For each value of each four bits.
    for (uint32_t v = 0; v < region_.size(); ++v) {
        current |= uint32_t(region_.best[v]) << v;
        for (uint32_t low = 0, top = 1u << v % 4; low < top; ++low)
            costs[v / 4][top + low] = costs[v / 4][low] + region_.costs[v];
    }
    uint64_t least = ~uint64_t(0);
    for (uint32_t step = 1;; ++step) {
        uint64_t cost = 0;
        for (uint32_t k = 0; k < 8; ++k) cost += costs[k][current >> 4 * k & 15];
        if (fingerprint || !for_rival) least = std::min(least, cost << 32 | current);
        if (step >> num_cycles()) break;
        current ^= masks[__builtin_ctz(step)], fingerprint ^= cycle_fingerprint_[__builtin_ctz(step)];
    }
    for (uint32_t v = 0; v < region_.size(); ++v) solution_[v] = least >> v & 1;
    return least != ~uint64_t(0);
}

}  // namespace bpsf
