#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace bpsf {

// Zeroed int16 values, aligned for the widest vector.
class Buffer {
public:
    explicit Buffer(size_t size = 0) : blocks_((size + 31) / 32) {}
    int16_t* data() { return reinterpret_cast<int16_t*>(blocks_.data()); }
    int16_t& operator[](size_t i) { return data()[i]; }
    bool empty() const { return blocks_.empty(); }

private:
    struct alignas(64) Block {
        int16_t values[32];
    };
    std::vector<Block> blocks_;
};

}  // namespace bpsf
