#include "single_shot_bp.h"

#include <numeric>
#include <stdexcept>

namespace bpsf {

SingleShotLayout::SingleShotLayout(const Problem& problem, uint32_t lanes)
    : first_slot(uint32_t(whole_blocks((problem.num_variables() + lanes - 1) / lanes) * lanes)),
      group_start{0},
      source(first_slot),
      place_of_detector(problem.num_detectors() + 1) {
    const Rows& checks = problem.checks;
    Indices order(checks.size());
    std::iota(order.begin(), order.end(), 0);
    // Heavy checks first, so that the checks of a group need little padding.
    std::stable_sort(order.begin(), order.end(), [&](uint32_t a, uint32_t b) {
        return std::pair(problem.layer[a], checks[b].size) < std::pair(problem.layer[b], checks[a].size);
    });

    Indices latest(first_slot);  // Where each variable's posterior was last written.
    std::iota(latest.begin(), latest.end(), 0);
    size_t group_slot = 0;
    for (uint32_t i = 0, lane = 0; i < order.size(); ++i, lane = (lane + 1) % lanes) {
        const uint32_t check = order[i];
        if (i == 0 || problem.layer[check] != problem.layer[order[i - 1]]) {
            layer_start.push_back(uint32_t(group_index.size()));
            lane = 0;
        }
        if (lane == 0) {
            group_slot = source.size();
            const size_t end = group_slot + size_t(checks[check].size) * lanes;
            if (end >= (size_t(1) << 31)) throw std::length_error("The model has too many edges.");
            source.resize(end);
            std::iota(source.begin() + group_slot, source.end(), uint32_t(group_slot));
            group_index.push_back(uint32_t(group_index.size()));
            group_start.push_back(group_start.back() + checks[check].size);
            widest_check = std::max(widest_check, checks[check].size);
        }
        place_of_detector[problem.check_detector[check]] = group_index.back() * lanes + lane;
        uint32_t slot = uint32_t(group_slot) + lane;
        for (uint32_t variable : checks[check]) {
            source[slot] = latest[variable];
            latest[variable] = slot;
            slot += lanes;
        }
    }
    layer_start.push_back(uint32_t(group_index.size()));
    std::copy(latest.begin(), latest.end(), source.begin());
    for (size_t slot = first_slot; slot < source.size(); slot += lanes) offset.push_back(uint32_t(2 * slot));
}

SingleShotBp::SingleShotBp(const Problem& problem, const SingleShotLayout& layout, const Kernels& kernels)
    : problem_(problem),
      layout_(layout),
      kernels_(kernels),
      state_(layout.source.size()),
      minima_(layout.first_slot),
      bias_(layout.first_slot),
      priors_(layout.first_slot),
      message_(layout.source.size() - layout.first_slot),
      incoming_(size_t(layout.widest_check) * kernels.lanes),
      scaling_(kernels.lanes),
      syndrome_(layout.group_index.size() + 1),
      signs_(whole_blocks((problem.num_decided() + kernels.lanes - 1) / kernels.lanes)),
      changed_lanes_(signs_.size()),
      changed_rows_(signs_.size()),
      decisions_(problem, 1) {}

void SingleShotBp::start(const uint8_t* syndrome, const VariablePriors& changes) {
    decisions_.clear(1);
    std::fill(signs_.begin(), signs_.end(), 0);
    std::fill(syndrome_.begin(), syndrome_.end(), 0);
    for_each_fired(problem_, syndrome, [&](uint32_t detector) {
        const uint32_t place = layout_.place_of_detector[detector];
        syndrome_[place / kernels_.lanes] ^= lane_bit(place % kernels_.lanes);
        decisions_.toggle_detector(detector, 1);
    });
    std::copy_n(problem_.priors.data(), problem_.num_variables(), priors_.data());
    for (uint32_t i = 0; i < changes.variables.size; ++i) priors_[changes.variables[i]] = changes.priors[i];
    std::fill(state_.data() + layout_.first_slot, state_.data() + layout_.source.size(), problem_.limit);
    fresh_ = true;
}

// Whole vectors only, so the count is a multiple of eight.
void SingleShotBp::gather(size_t begin, size_t end) {
    int16_t* state = state_.data();
    const uint32_t* source = layout_.source.data();
    for (size_t i = begin; i < end; i += 8) {
        int16_t values[8];
        for (size_t k = 0; k < 8; ++k) values[k] = state[source[i + k]];
        std::memcpy(state + i, values, sizeof values);
    }
}

bool SingleShotBp::iterate(int16_t scaling) {
    const size_t lanes = kernels_.lanes;
    const LaneMask fresh = fresh_ ? ~LaneMask(0) : 0;
    fresh_ = false;
    std::fill_n(scaling_.data(), lanes, scaling);
    kernels_.update_biases({uint32_t(layout_.first_slot / lanes), state_.data(), nullptr, bias_.data(), priors_.data(),
                            true, nullptr, problem_.memory, problem_.bias_limit, fresh, fresh, minima_.data(),
                            uint32_t((problem_.num_variables() + lanes - 1) / lanes)});
    for (size_t layer = 0; layer + 1 < layout_.layer_start.size(); ++layer) {
        const uint32_t first = layout_.layer_start[layer], last = layout_.layer_start[layer + 1];
        gather(layout_.first_slot + layout_.group_start[first] * lanes,
               layout_.first_slot + layout_.group_start[last] * lanes);
        kernels_.update_checks({last - first, &layout_.group_start[first], layout_.offset.data(),
                                &layout_.group_index[first], syndrome_.data(), state_.data(), nullptr, message_.data(),
                                incoming_.data(), scaling_.data(), problem_.limit, fresh});
    }
    gather(0, layout_.first_slot);

    const uint32_t found = kernels_.find_changes(state_.data(), uint32_t(signs_.size()), ~LaneMask(0), signs_.data(),
                                                 changed_rows_.data(), changed_lanes_.data());
    changed_variables_.clear();
    for (uint32_t i = 0; i < found; ++i) {
        for (LaneMask rest = changed_lanes_[i]; rest; rest &= rest - 1) {
            const uint32_t variable = uint32_t(changed_rows_[i] * lanes + lowest_lane(rest));
            if (variable < problem_.num_decided()) changed_variables_.push_back(variable);
        }
    }
    only_run_.resize(changed_variables_.size(), 1);
    decisions_.toggle_variables(changed_variables_.data(), only_run_.data(), uint32_t(only_run_.size()));
    return !decisions_.failing();
}

}  // namespace bpsf
