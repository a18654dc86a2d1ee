// Solves a region's linear system in a given order of the variables, then exchanges variables to lower the cost.
#pragma once

#include "region.h"

namespace bpsf {

class Solver {
public:
    explicit Solver(const Region& region) : region_(region) {}

    // Variables with lower keys are taken first: `most` of them, and then only those of the best solution.
    const Bits& solve(const Keys& keys, uint32_t most = kNone);
    // After a solve: makes the exchange that changes the best solution's prediction at the least cost, and
    // then those that keep it so. Returns false if there is none.
    bool find_rival();
    // After a solve in a region of at most 32 variables and no groups: finds the cheapest solution of all, or the
    // cheapest with another prediction than the best one's. Returns false if there is none.
    bool try_every_exchange(bool for_rival);
    size_t num_cycles() const { return cycle_variable_.size(); }
    const Bits& solution() const { return solution_; }

private:
    using Word = uint64_t;

    void eliminate(const Keys& keys, uint32_t most);
    void start_at_best();
    void pivot(uint32_t variable, Word* vector, uint32_t fingerprint);
    int64_t change_of(uint32_t cycle, int64_t bound) const;
    void exchange(uint32_t cycle);
    void descend(bool keeps_prediction);

    const Region& region_;
    size_t words_ = 0;
    // Bit r of a vector stands for the variable whose pivot is row r, or for the row itself while it is free.
    std::vector<Word> inverse_;  // [row]: the vector that equals it.
    std::vector<Word> users_;    // [free row]: the rows whose vectors hold it.
    std::vector<Word> free_, set_, dear_;
    Indices pivot_variable_, row_fingerprint_, use_count_;
    // Each dependent variable makes a cycle with some pivots: flipping them all keeps the syndrome.
    std::vector<Word> cycles_;
    Indices cycle_variable_, cycle_fingerprint_;
    Indices order_, scratch_, others_, changed_;
    Keys marginals_;
    Bits solution_;
};

}  // namespace bpsf
