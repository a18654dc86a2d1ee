// Makes any decisions give the syndrome, by solving small linear systems around the unsatisfied detectors.
#pragma once

#include "shot.h"

namespace bpsf {

class Repair {
public:
    explicit Repair(Shot& shot);

    // Mends the answer, and appends the variables that changed. Returns false if no answer gives the syndrome.
    bool run(Indices& changed);

private:
    bool mend(uint32_t detector, Indices& changed);
    void add_detector(uint32_t detector, uint32_t depth);
    void offer_next(uint32_t row);
    void add_column(uint32_t variable);
    template <typename Used>
    void reduce(Indices& vector, Used used);

    Shot& shot_;
    IndexSet unsatisfied_;
    // The cluster. Its detectors are rows, numbered as they join, and a vector is the sorted list of its rows.
    IndexSet rows_, taken_;
    Indices depth_, pivot_of_row_, target_, column_, scratch_;
    std::vector<std::pair<int64_t, uint32_t>> frontier_;  // A heap: each row's best variable, and the row.
    // For each pivot: its reduced vector, the earlier pivots that went into that, its variable, and if it is used.
    Rows vectors_, history_;
    Indices variables_;
    Bits used_;
};

}  // namespace bpsf
