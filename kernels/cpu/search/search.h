// What follows a first pass when solves are on: doubt, repair, and then better answers region by region.
#pragma once

#include "improver.h"
#include "repair.h"
#include "suspects.h"

namespace bpsf {

class Search {
public:
    Search(const Problem& problem, const SearchLayout& layout, const Kernels& kernels);

    // Whether a first pass that ended on these variables needs the search. Cheap enough for every shot.
    bool doubts(const FirstPassEnd& end, const Indices& variables);
    // Replaces `variables` with the best answer found. Returns false, and leaves them, if there is none.
    bool run(const FirstPassEnd& end, Indices& variables, const KeepGoing& keep_going);
    uint32_t iterations() const { return shot_.iterations; }  // That the latest run's chains took.
    // How much more than these variables the cheapest rival found costs, or kNoRival.
    int64_t find_gap(const FirstPassEnd& end, const Indices& variables, const KeepGoing& keep_going);

private:
    void start(const FirstPassEnd& end, const Indices& variables, const KeepGoing& keep_going);
    bool is_buried(uint32_t variable) const;
    size_t count_suspects() const;
    size_t largest_region() const;
    // Builds a region around each seed that no earlier one has covered, and calls visit(seed).
    template <typename Visit>
    void for_each_region(const Indices& seeds, size_t count, size_t most, bool crosses, Visit visit);

    const Problem& problem_;
    Shot shot_;
    Repair repair_;
    Suspects suspects_;
    Region region_;
    Improver improver_;
    IndexSet covered_;
    Indices members_;
};

}  // namespace bpsf
