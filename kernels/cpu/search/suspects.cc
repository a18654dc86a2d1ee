#include "suspects.h"

#include <queue>

namespace bpsf {
namespace {

constexpr uint32_t kLargestBall = 1024, kSampleSize = 1024, kGoldenRatio = 2654435769;

}  // namespace

Suspects::Suspects(Shot& shot)
    : shot_(shot),
      near_strings_(shot.problem.num_decided()),
      detectors_(shot.problem.num_detectors()),
      seen_(shot.problem.num_decided()),
      seen_detectors_(shot.problem.num_detectors()),
      is_marked_(shot.problem.num_decided()) {}

void Suspects::follow_strings(const Indices& buried) {
    near_strings_.clear(), sample_.clear(), seen_.clear();
    for (uint32_t first : buried) {
        uint32_t next = seen_.size();
        if (!seen_.add(first)) continue;
        detectors_.clear();
        int64_t cost = 0;
        for (; next < seen_.size(); ++next) {
            cost += shot_.costs[seen_[next]];
            for (uint32_t detector : shot_.problem.detectors[seen_[next]]) {
                if (!detectors_.add(detector)) continue;
                for (uint32_t variable : shot_.layout.light_of[detector]) {
                    if (shot_.answer.has(variable)) seen_.add(variable);
                }
            }
        }
        const Indices& along = detectors_.members();
        const auto ends = std::count_if(along.begin(), along.end(), [&](uint32_t d) { return shot_.end->fired(d); });
        for (uint32_t detector : along) {
            if (shot_.end->fired(detector)) grow_ball(detector, int32_t(std::min<int64_t>(cost / ends, 1 << 30)));
        }
    }
}

// Dijkstra's search through the light variables.
void Suspects::grow_ball(uint32_t centre, int32_t radius) {
    using Entry = std::pair<int32_t, uint32_t>;
    std::priority_queue<Entry, std::vector<Entry>, std::greater<>> frontier;
    seen_detectors_.clear();
    for (frontier.emplace(0, centre); !frontier.empty() && seen_detectors_.size() < kLargestBall;) {
        const auto [distance, detector] = frontier.top();
        frontier.pop();
        if (!seen_detectors_.add(detector)) continue;
        for (uint32_t variable : shot_.layout.light_of[detector]) {
            if (shot_.ruled_out(variable)) continue;
            near_strings_.add(variable);
            const int32_t further = distance + shot_.costs[variable];
            if (further > radius) continue;
            for (uint32_t next : shot_.problem.detectors[variable]) {
                if (!seen_detectors_.has(next)) frontier.emplace(further, next);
            }
        }
    }
}

// From a sample of the variables, so that a long model costs no more than a short one.
int16_t Suspects::find_threshold(size_t count) {
    const uint32_t decided = shot_.problem.num_decided(), size = std::min(decided, kSampleSize);
    if (sample_.empty()) {
        const Beliefs beliefs = shot_.end->beliefs;
        sample_.resize(size);
        for (uint32_t i = 0; i < size; ++i) {
            sample_[i] = beliefs.lowest(size == decided ? i : uint32_t(uint64_t(i * kGoldenRatio) * decided >> 32));
        }
    }
    // Bisection, since counting is a vector loop and a selection is not.
    int32_t low = -1, high = 32767;
    while (high - low > 1) {
        const int16_t middle = int16_t((low + high) / 2);
        uint16_t within = 0;
        for (int16_t lowest : sample_) within += lowest <= middle;
        (uint64_t(within) * decided >= count * size ? high : low) = middle;
    }
    return int16_t(high);
}

void Suspects::choose(size_t count, size_t most) {
    for (uint32_t variable : added_) is_marked_[variable] = 0;
    if (std::exchange(all_marked_, false)) std::fill(is_marked_.begin(), is_marked_.end(), 0);
    threshold_ = count ? find_threshold(count) : INT16_MIN;
    // Regions that will cover much of the graph are quicker with every variable judged beforehand.
    if (count && is_marked_.size() <= 32 * most) {
        const Beliefs beliefs = shot_.end->beliefs;
        uint8_t* marks = is_marked_.data();
        const int16_t threshold = std::exchange(threshold_, INT16_MIN);
        for (uint32_t v = 0, size = uint32_t(is_marked_.size()); v < size; ++v)
            marks[v] = beliefs.lowest(v) <= threshold;
        for (uint32_t v = 0; shot_.end->priors && v < is_marked_.size(); ++v) marks[v] &= !shot_.ruled_out(v);
        all_marked_ = true;
    }
    added_ = near_strings_.members();
    added_.insert(added_.end(), shot_.answer.members().begin(), shot_.answer.members().end());
    for (uint32_t variable : added_) is_marked_[variable] = 1;
}

size_t Suspects::gather(uint32_t seed, size_t most, bool crosses, Indices& region) {
    if (threshold_ == INT16_MIN)
        return gather(seed, most, crosses, region, [marks = is_marked_.data()](uint32_t v) { return marks[v]; });
    return gather(seed, most, crosses, region, [this, beliefs = shot_.end->beliefs](uint32_t v) {
        return is_marked_[v] | ((beliefs.lowest(v) <= threshold_) & !shot_.ruled_out(v));
    });
}

template <typename IsSuspect>
size_t Suspects::gather(uint32_t seed, size_t most, bool crosses, Indices& region, IsSuspect is_suspect) {
    region.clear();
    if (!is_suspect(seed)) return 0;
    seen_.clear(), seen_detectors_.clear();
    seen_.add(seed);
    uint32_t begin = 0, inside = 1;
    while (begin < seen_.size() && seen_.size() <= most) {
        if (4 * seen_.size() <= 3 * most) inside = seen_.size();
        for (const uint32_t end = seen_.size(); begin < end; ++begin) {
            for (uint32_t detector : shot_.problem.detectors[seen_[begin]]) {
                if (!seen_detectors_.add(detector)) continue;
                const Span neighbours = shot_.layout.variables_of[detector];
                if (scratch_.size() < neighbours.size()) scratch_.resize(neighbours.size());
                uint32_t count = 0;
                for (uint32_t v : neighbours) scratch_[count] = v, count += is_suspect(v) & !seen_.has(v);
                for (uint32_t i = 0; i < count; ++i) seen_.add(scratch_[i]);
            }
            if (!crosses) continue;
            shot_.for_each_group(
                seen_[begin], is_suspect,
                [&](uint32_t, Span members) {
                    for (uint32_t variable : members) seen_.add(variable);
                });
        }
    }
    region = seen_.members();
    if (region.size() <= most) return region.size();
    // The last layer does not fit, and gives its likeliest.
    const auto rank = [&](uint32_t v) { return std::pair(shot_.end->beliefs.lowest(v), v); };
    std::nth_element(region.begin() + begin, region.begin() + most, region.end(),
                     [&](uint32_t a, uint32_t b) { return rank(a) < rank(b); });
    region.resize(most);
    return inside;
}

}  // namespace bpsf
