// One thread's use of the sieve and the search: their memory, and the way from a batch's rows to them and back.
#pragma once

#include <cstdlib>
#include <deque>
#include <functional>
#include <memory>

#include "buffer.h"
#include "problem.h"

namespace bpsf {

class Searcher {
public:
    Searcher(const Problem& problem, const Kernels& kernels, const Search& search, std::function<bool()> should_stop);

    // Writes the results of up to `kShotsASlice` consecutive shots, apart from those that the sieve refuses, which it queues.
    void sieve(const Batch& batch, size_t first, size_t count, std::deque<size_t>& refused);
    // Writes the results of a shot that has had its first pass.
    void run(Stage stage, const Batch& batch, size_t shot, Span set, uint32_t iterations, Beliefs beliefs);

private:
    FiredCards find_fired_cards(const uint8_t* syndromes, size_t shots);
    Task task_of(const Batch& batch, size_t shot) const;
    bool carry_out(Stage stage, const Batch& batch, size_t shot, const Task& task);
    void renew_arena(size_t bytes);

    const Problem& problem_;
    const Kernels& kernels_;
    const Search& search_;
    std::function<bool()> should_stop_;
    Buffer strengths_;
    std::unique_ptr<void, decltype(&std::free)> memory_{nullptr, std::free};
    Arena arena_{};
    std::vector<uint64_t> slices_;
    Indices fired_cards_;
};

}  // namespace bpsf
