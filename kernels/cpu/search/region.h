// A small part of the graph, numbered on its own. The variables outside keep their values.
#pragma once

#include "shot.h"

namespace bpsf {

class Region {
public:
    explicit Region(Shot& shot);

    // Takes these variables, less those that cannot change, and the answer's values for them.
    void build(Indices& candidates);
    // Takes from a solution each separate piece that keeps the syndrome and lowers the cost.
    // Returns whether there was one.
    bool offer(const Bits& solution);
    // From now on `best` stays, and a piece that would change the prediction lowers `gap` to its cost.
    void only_seek_rivals() { seeks_rivals_ = true, gap = kNoRival; }
    // What setting each variable adds to the cost, given the rest of a solution.
    void find_marginals(const Bits& solution, Keys& marginals) const;
    uint32_t fingerprint(const Bits& solution) const;
    // Writes `best` to the shot's answer.
    void commit();

    uint32_t size() const { return variables.size(); }

    IndexSet variables;  // In increasing order.
    Indices detectors;   // In the order of their checks. Each is a *row*.
    Rows rows_of, variables_of;
    Bits syndrome;  // [row]: what the region's variables must give.
    Keys costs;
    Indices fingerprints;
    Rows groups, groups_of;  // The groups that lie inside, largest saving first.
    Keys savings;
    bool is_graphlike;
    Bits best;
    int64_t gap = kNoRival;

private:
    void peel(Indices& candidates);
    void find_groups();
    int64_t saved(const Bits& solution);
    bool offer_together(const Bits& solution);
    bool take_if_cheaper(Span piece);

    Shot& shot_;
    IndexSet rows_;
    Indices degree_, lone_, queue_, piece_, whole_, order_;
    Bits state_, parity_, claimed_;
    Rows pieces_;
    int64_t best_saved_;
    bool seeks_rivals_;
};

}  // namespace bpsf
