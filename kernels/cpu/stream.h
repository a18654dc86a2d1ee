// The loop of a window run, for shots that have the model's priors. bpsf_gpu/windows/run.py has the general one.
#pragma once

#include "engine.h"

namespace bpsf {

// A window's engine predicts the observables that its committed errors flip, and then the later detectors that they do.
struct StreamWindow {
    Engine* engine;  // Null if the general loop must decode it.
    uint32_t length, commit;
};

// Some windows that come round and round, until there have been `count`.
struct StreamCycle {
    std::vector<StreamWindow> windows;
    uint64_t count;
};

struct StreamShot {
    // A byte for each detector from the first uncommitted one on: its event, and what committed errors have flipped.
    std::vector<uint8_t> waiting, carry;
    std::vector<uint8_t> flips;
    bool converged;
};

struct StreamState {
    uint64_t window, committed, pushed;
    std::vector<StreamShot> shots;
};

class Stream {
public:
    using Decode = std::function<void(Engine&, const Batch&)>;

    Stream(std::vector<StreamCycle> cycles, StreamState state, uint64_t num_detectors);

    // Takes `count` events of each shot, a byte each. Returns false, and changes nothing, if they are not all bits, or
    // are too many, or complete a window that it cannot decode. Nor does an exception change anything.
    bool push(const uint8_t* events, size_t count, ptrdiff_t shot_stride, ptrdiff_t stride, const Decode& decode);
    const StreamState& state() const { return state_; }

private:
    const StreamWindow* window_at(uint64_t index) const;
    void decode_window(const StreamWindow& window, size_t offset, StreamState& state, const Decode& decode);

    std::vector<StreamCycle> cycles_;
    std::vector<uint64_t> ends_;  // Of the cycles, in windows.
    StreamState state_;
    uint64_t num_detectors_;
    std::vector<uint8_t> syndromes_, status_;
    std::vector<int32_t> iterations_, depth_;
    std::vector<int64_t> weights_;
    Indices predictions_;
};

}  // namespace bpsf
