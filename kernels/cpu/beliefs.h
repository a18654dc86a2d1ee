#pragma once

#include <cstddef>
#include <cstdint>

namespace bpsf {

// One run's posteriors, and the lowest that each variable had before the last iteration.
// They are read where they lie, and given in the units of costs.
struct Beliefs {
    const int16_t *posteriors, *earlier;
    size_t lanes, lane;
    bool narrow;
    int step;

    __attribute__((always_inline)) int posterior(uint32_t variable) const { return read(posteriors, variable) * step; }
    __attribute__((always_inline)) int lowest(uint32_t variable) const {
        const int last = read(posteriors, variable), before = read(earlier, variable);
        return (last < before ? last : before) * step;
    }
    __attribute__((always_inline)) int read(const int16_t* values, uint32_t variable) const {
        const size_t place = variable * lanes + lane;
        return narrow ? reinterpret_cast<const int8_t*>(values)[place] : values[place];
    }
};

}  // namespace bpsf
