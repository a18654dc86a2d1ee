#include "stream.h"

#include <algorithm>
#include <stdexcept>

namespace bpsf {

Stream::Stream(std::vector<StreamCycle> cycles, StreamState state, uint64_t num_detectors)
    : cycles_(std::move(cycles)), state_(std::move(state)), num_detectors_(num_detectors) {
    bool is_valid = state_.committed <= state_.pushed && state_.pushed <= num_detectors;
    for (const StreamShot& shot : state_.shots) is_valid &= shot.waiting.size() == state_.pushed - state_.committed;
    for (const StreamCycle& cycle : cycles_) {
        ends_.push_back((ends_.empty() ? 0 : ends_.back()) + cycle.count);
        is_valid &= !cycle.count || !cycle.windows.empty();
        for (const auto& [engine, length, commit] : cycle.windows) {
            is_valid &= commit <= length && (!engine || (commit && engine->problem().num_detectors() == length));
        }
    }
    if (!is_valid) throw std::invalid_argument("The CPU engine was given an invalid stream.");
}

const StreamWindow* Stream::window_at(uint64_t index) const {
    const size_t place = std::upper_bound(ends_.begin(), ends_.end(), index) - ends_.begin();
    if (place == ends_.size()) return nullptr;
    const StreamCycle& cycle = cycles_[place];
    return &cycle.windows[(index - (ends_[place] - cycle.count)) % cycle.windows.size()];
}

bool Stream::push(const uint8_t* events, size_t count, ptrdiff_t shot_stride, ptrdiff_t stride, const Decode& decode) {
    if (count > num_detectors_ - state_.pushed) return false;
    uint64_t completed = 0;
    for (uint64_t start = state_.committed; start < num_detectors_; ++completed) {
        const StreamWindow* window = window_at(state_.window + completed);
        if (window && start + window->length > state_.pushed + count) break;
        if (!window || !window->engine) return false;
        start += window->commit;
    }
    const auto event = [=](size_t shot, size_t i) {
        return events[ptrdiff_t(shot) * shot_stride + ptrdiff_t(i) * stride];
    };
    uint8_t all = 0;
    for (size_t shot = 0; shot < state_.shots.size(); ++shot) {
        for (size_t i = 0; i < count; ++i) all |= event(shot, i);
    }
    if (all > 1) return false;

    const auto append = [&](StreamState& state) {
        for (size_t shot = 0; shot < state.shots.size(); ++shot) {
            std::vector<uint8_t>& waiting = state.shots[shot].waiting;
            waiting.resize(waiting.size() + count);
            uint8_t* const fresh = waiting.data() + waiting.size() - count;
            for (size_t i = 0; i < count; ++i) fresh[i] = event(shot, i);
        }
        state.pushed += count;
    };
    if (!completed) {
        append(state_);
        return true;
    }
    StreamState next = state_;
    append(next);
    for (; completed; --completed)
        decode_window(*window_at(next.window), next.committed - state_.committed, next, decode);
    for (StreamShot& shot : next.shots) {
        shot.waiting.erase(shot.waiting.begin(), shot.waiting.begin() + (next.committed - state_.committed));
    }
    state_ = std::move(next);
    return true;
}

// The window's events begin `offset` into those that wait.
void Stream::decode_window(const StreamWindow& window, size_t offset, StreamState& state, const Decode& decode) {
    const Problem& problem = window.engine->problem();
    const size_t shots = state.shots.size(), bytes = problem.syndrome_bytes(), words = problem.prediction_words();
    syndromes_.assign(shots * bytes, 0);
    predictions_.assign(shots * words, 0);
    status_.assign(shots, kFailed);
    iterations_.assign(shots, 0);
    depth_.assign(shots, 0);
    weights_.assign(shots, 0);
    for (size_t row = 0; row < shots; ++row) {
        StreamShot& shot = state.shots[row];
        shot.carry.resize(
            std::max<size_t>({shot.carry.size(), window.length, window.commit + problem.num_observables}));
        const uint8_t *const events = shot.waiting.data() + offset, *const carry = shot.carry.data();
        uint8_t* const syndrome = syndromes_.data() + row * bytes;
        for (uint32_t d = 0; d < window.length; ++d) {
            if (events[d] != carry[d]) syndrome[d / 8] |= uint8_t(1 << d % 8);
        }
    }
    decode(*window.engine,
           {shots, syndromes_.data(), nullptr, nullptr, nullptr, nullptr, false, false, status_.data(),
            iterations_.data(), depth_.data(), weights_.data(), predictions_.data(), nullptr, nullptr, nullptr});
    for (size_t row = 0; row < shots; ++row) {
        StreamShot& shot = state.shots[row];
        shot.carry.erase(shot.carry.begin(), shot.carry.begin() + window.commit);
        for (size_t w = 0; w < words; ++w) {
            for (uint32_t bits = predictions_[row * words + w]; bits; bits &= bits - 1) {
                const size_t bit = 32 * w + __builtin_ctz(bits), observables = shot.flips.size();
                (bit < observables ? shot.flips[bit] : shot.carry[bit - observables]) ^= 1;
            }
        }
        shot.converged &= status_[row] != kFailed;
    }
    ++state.window, state.committed += window.commit;
}

}  // namespace bpsf
