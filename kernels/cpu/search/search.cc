#include "search.h"

namespace bpsf {
namespace {

constexpr size_t kSmallGraph = 512, kLeastSuspects = 128, kRegionSize = 1024, kWidening = 4, kQuickPass = 10;
constexpr size_t kMostRows = 16384, kLargestGapRegion = 32768;  // A solve's memory grows with their product.

template <typename Range, typename Test>
void append_if(Indices& to, const Range& from, Test test) {
    std::copy_if(from.begin(), from.end(), std::back_inserter(to), test);
}

}  // namespace

Search::Search(const Problem& problem, const SearchLayout& layout, const Kernels& kernels)
    : problem_(problem),
      shot_(problem, layout),
      repair_(shot_),
      suspects_(shot_),
      region_(shot_),
      improver_(shot_, region_, kernels),
      covered_(problem.num_decided()) {}

// A variable that fires none of its detectors lies inside a larger error, whose ends BP may not have compared.
bool Search::is_buried(uint32_t variable) const {
    const Span detectors = problem_.detectors[variable];
    return std::none_of(detectors.begin(), detectors.end(), [&](uint32_t d) { return shot_.end->fired(d); }) &&
           shot_.layout.counts[variable];
}

bool Search::doubts(const FirstPassEnd& end, const Indices& variables) {
    shot_.end = &end;
    return !end.converged || end.iterations > problem_.trusted_iterations ||
           std::any_of(variables.begin(), variables.end(),
                       [&](uint32_t v) { return is_buried(v) || shot_.ruled_out(v); });
}

void Search::start(const FirstPassEnd& end, const Indices& variables, const KeepGoing& keep_going) {
    shot_.end = &end, shot_.keep_going = &keep_going;
    shot_.costs = end.priors ? end.priors : problem_.costs.data();
    shot_.iterations = 0;
    shot_.answer.clear();
    for (uint32_t variable : variables) {
        if (!shot_.ruled_out(variable)) shot_.answer.add(variable);
    }
}

size_t Search::count_suspects() const {
    size_t fired = 0;
    for_each_fired(problem_, shot_.end->syndrome, [&](uint32_t) { ++fired; });
    const size_t least = problem_.num_decided() <= kSmallGraph ? kSmallGraph : kLeastSuspects;
    return problem_.breadth * std::max(least, fired * (shot_.layout.is_graphlike ? 5 : 9));
}

size_t Search::largest_region() const { return problem_.breadth * kRegionSize * (problem_.groups.size() ? 3 : 1); }

template <typename Visit>
void Search::for_each_region(const Indices& seeds, size_t count, size_t most, bool crosses, Visit visit) {
    if (std::all_of(seeds.begin(), seeds.end(), [&](uint32_t seed) { return covered_.has(seed); })) return;
    suspects_.choose(count, most);
    for (uint32_t seed : seeds) {
        if (covered_.has(seed)) continue;
        const size_t inside = suspects_.gather(seed, most, crosses, members_);
        if (!inside) continue;
        if (!(*shot_.keep_going)()) return;
        for (size_t i = 0; i < inside; ++i) covered_.add(members_[i]);
        region_.build(members_);
        if (region_.size() && region_.detectors.size() <= kMostRows) visit(seed);
    }
}

bool Search::run(const FirstPassEnd& end, Indices& variables, const KeepGoing& keep_going) {
    start(end, variables, keep_going);
    Indices mended, seeds, strings, unsettled;
    if (!repair_.run(mended)) return false;
    const Indices& answer = shot_.answer.members();
    const auto counts = [&](uint32_t v) { return shot_.layout.counts[v]; };
    const auto is_light = [&](uint32_t v) { return problem_.detectors[v].size() <= 2; };
    append_if(seeds, mended, counts);
    if (end.iterations > problem_.trusted_iterations) append_if(seeds, answer, counts);
    append_if(seeds, answer, [&](uint32_t v) { return !is_light(v) && is_buried(v); });
    append_if(strings, answer, [&](uint32_t v) { return is_light(v) && is_buried(v); });
    std::sort(seeds.begin(), seeds.end());
    std::sort(strings.begin(), strings.end());
    suspects_.follow_strings(strings);

    const size_t count = count_suspects(), most = largest_region();
    covered_.clear();
    for_each_region(seeds, count, most, true, [&](uint32_t seed) {
        if (!improver_.improve(false)) unsettled.push_back(seed);
        region_.commit();
    });
    for_each_region(strings, 0, most, true, [&](uint32_t) { improver_.solve_only(), region_.commit(); });
    covered_.clear();
    // Few fired detectors do not mean a small trouble, so a graph that can fill a wide region does.
    const size_t least = problem_.num_decided() > kWidening * kRegionSize ? kRegionSize : 0;
    for_each_region(unsettled, kWidening * std::max(count, least), kWidening * most, true,
                    [&](uint32_t) { improver_.improve(true), region_.commit(); });
    variables = answer;
    return true;
}

int64_t Search::find_gap(const FirstPassEnd& end, const Indices& variables, const KeepGoing& keep_going) {
    start(end, variables, keep_going);
    suspects_.follow_strings({});
    Indices seeds;
    append_if(seeds, variables, [&](uint32_t v) { return shot_.layout.counts[v]; });
    seeds.insert(seeds.end(), shot_.layout.observed.begin(), shot_.layout.observed.end());
    // A path from side to side passes where nothing happened, so a graph has every variable as a suspect.
    const bool is_graphlike = shot_.layout.is_graphlike;
    const size_t usual = count_suspects(), few = std::max(usual / 2, std::min(usual, kSmallGraph));
    size_t count = is_graphlike                                   ? problem_.num_decided()
                   : end.converged && end.iterations < kQuickPass ? few
                                                                  : 2 * usual;
    size_t most = kWidening * largest_region();
    // The empty answer's gap bounds every other, so only it is worth ever wider regions. Own priors have no such bound.
    for (int64_t gap = kNoRival;; count *= 2, most = std::min(2 * most, kLargestGapRegion)) {
        covered_.clear();
        for_each_region(seeds, count, most, !is_graphlike,
                        [&](uint32_t) { gap = std::min(gap, improver_.find_gap()); });
        const bool is_widest =
            count >= problem_.num_decided() && most >= std::min<size_t>(problem_.num_decided(), kLargestGapRegion);
        if (gap != kNoRival || !(variables.empty() || end.priors) || is_widest || !keep_going()) return gap;
    }
}

}  // namespace bpsf
