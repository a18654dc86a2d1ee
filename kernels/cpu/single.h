// One unpacked shot in, and its unpacked prediction out. On a small model, doing that in NumPy takes longer than BP.
#pragma once

#include <cstring>

#include "engine.h"
#include "prior_map.h"

namespace bpsf {

class SingleShot {
public:
    explicit SingleShot(const Problem& problem)
        : problem_(problem),
          syndrome_(problem.syndrome_bytes()),
          words_(problem.prediction_words() + problem.decision_words()) {}

    // Returns false unless every entry is 0 or 1.
    template <typename Entry>
    bool read(const char* entries, ptrdiff_t stride) {
        bool valid = true;
        for (size_t d = 0; d < problem_.num_detectors(); ++d) {
            Entry entry;
            std::memcpy(&entry, entries + ptrdiff_t(d) * stride, sizeof entry);
            valid &= entry == 0 || entry == 1;
            syndrome_[d / 8] |= uint8_t((entry != 0) << d % 8);
        }
        return valid;
    }

    // Returns false if the map does not take them.
    bool read_priors(const PriorMap& map, const double* probabilities) {
        changed_.resize(map.num_variables());
        own_.resize(2 * map.num_variables());
        change_starts_[1] = map.convert(probabilities, changed_.data(), own_.data(), own_.data() + changed_.size());
        return change_starts_[1] != kNone;
    }

    Batch batch() {
        return {1,
                syndrome_.data(),
                changed_.empty() ? nullptr : change_starts_,
                changed_.data(),
                own_.data(),
                own_.data() + changed_.size(),
                false,
                false,
                &status_,
                &iterations_,
                &depth_,
                &weight_,
                words_.data(),
                words_.data() + problem_.prediction_words(),
                nullptr,
                nullptr};
    }

    // Sets out[k] for each flipped observable k; or with `are_corrections`, out[place_of(v)] for each set variable v.
    template <typename PlaceOf>
    void write(uint8_t* out, size_t size, bool are_corrections, PlaceOf place_of) const {
        const uint32_t* words = words_.data() + (are_corrections ? problem_.prediction_words() : 0);
        for (size_t w = 0; w < (are_corrections ? problem_.decision_words() : problem_.prediction_words()); ++w) {
            for (uint32_t bits = words[w]; bits; bits &= bits - 1) {
                const size_t bit = 32 * w + __builtin_ctz(bits), place = are_corrections ? place_of(bit) : bit;
                if (place < size) out[place] = 1;
            }
        }
    }

    bool converged() const { return status_ == kConverged || status_ == kGaveUp; }

private:
    const Problem& problem_;
    std::vector<uint8_t> syndrome_;
    Indices words_;  // The prediction, then the decisions.
    uint32_t change_starts_[2] = {};
    Indices changed_;
    std::vector<int16_t> own_;  // The changed variables' priors, and then their costs.
    uint8_t status_ = kFailed;
    int32_t iterations_ = 0, depth_ = 0;
    int64_t weight_ = 0;
};

}  // namespace bpsf
