#include "engine.h"

#include <chrono>
#include <future>
#include <stdexcept>

namespace bpsf {
namespace {

constexpr auto kSignalInterval = std::chrono::milliseconds(50);
// A single-shot iteration costs about a third of one in all lanes.
constexpr size_t kMaxSingleShots = 3;

struct InstructionSet {
    std::string name;
    const Kernels &int16, &int8, &for_few_chains;  // The last serves a region whose chains it can hold.
    const Search& search;
};

std::vector<InstructionSet> usable_sets() {
    std::vector<InstructionSet> found;
#if defined(__x86_64__)
    // The int8 sweep waits on memory, so it gains nothing from 64 lanes.
    if (__builtin_cpu_supports("avx512bw"))
        found.push_back({"avx512", avx512_kernels, avx2_int8_kernels, avx2_kernels, avx2_search});
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        found.push_back({"avx2", avx2_kernels, avx2_int8_kernels, avx2_kernels, avx2_search});
#endif
    found.push_back({"portable", portable_kernels, portable_int8_kernels, portable_kernels, portable_search});
    // Never the best. It lets any machine test the 32 lanes that AVX-512 has.
    found.push_back({"portable32", portable32_kernels, portable32_int8_kernels, portable32_kernels, portable_search});
    return found;
}

InstructionSet set_named(const std::string& name) {
    for (const InstructionSet& set : usable_sets()) {
        if (set.name == name) return set;
    }
    throw std::invalid_argument("This machine cannot run the instruction set '" + name + "'.");
}

const Kernels& region_kernels(const InstructionSet& set, const Problem& problem) {
    return problem.num_chains() <= set.for_few_chains.lanes ? set.for_few_chains : set.int16;
}

Problem validated(Problem problem) {
    problem.validate();
    return problem;
}

}  // namespace

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const InstructionSet& set : usable_sets()) names.push_back(set.name);
    return names;
}

Engine::Engine(Problem problem, const std::string& instruction_set)
    : problem_(validated(std::move(problem))),
      kernels_(set_named(instruction_set).int16),
      region_kernels_(region_kernels(set_named(instruction_set), problem_)),
      layout_(problem_,
              problem_.searches() && problem_.largest_posterior() <= 127 ? set_named(instruction_set).int8 : kernels_),
      trial_layout_(problem_, problem_.searches() && problem_.plan.graph.trials_fit_int8
                                  ? set_named(instruction_set).int8
                                  : kernels_),
      search_(set_named(instruction_set).search) {}

const SingleShotLayout* Engine::single_layout() {
    const std::lock_guard lock(mutex_);
    if (!single_layout_) single_layout_ = std::make_unique<SingleShotLayout>(problem_, kernels_.lanes);
    return single_layout_.get();
}

void Engine::work(Job& job, const std::function<void()>& poll) {
    try {
        std::unique_ptr<Worker> worker;
        if (const std::lock_guard lock(mutex_); !idle_.empty()) {
            worker = std::move(idle_.back());
            idle_.pop_back();
        }
        if (!worker)
            worker = std::make_unique<Worker>(problem_, layout_, trial_layout_, kernels_, region_kernels_, search_);
        worker->work(job, poll);
        if (const std::lock_guard lock(mutex_); !job.stopped) idle_.push_back(std::move(worker));
    } catch (...) {
        job.stopped = true;
        throw;
    }
}

Usage Engine::decode(const Batch& batch, uint32_t threads, const std::function<void()>& check_signals) {
    const bool single = !problem_.flooding && batch.shots <= kMaxSingleShots;
    const size_t useful = (batch.shots + kernels_.lanes - 1) / kernels_.lanes;
    Job job{batch, single ? single_layout() : nullptr, std::max<size_t>(std::min<size_t>(threads, useful), 1)};

    auto next_check = std::chrono::steady_clock::now() + kSignalInterval;
    const std::function<void()> poll = [&] {
        const auto now = std::chrono::steady_clock::now();
        if (now < next_check) return;
        next_check = now + kSignalInterval;
        check_signals();
    };

    std::vector<std::future<void>> helpers;  // Their destructors wait, so `job` outlives them.
    try {
        for (size_t i = 1; i < job.threads; ++i) {
            helpers.push_back(std::async(std::launch::async, [&] { work(job, [] {}); }));
        }
        work(job, poll);
        for (auto& helper : helpers) {
            while (helper.wait_for(kSignalInterval) != std::future_status::ready) check_signals();
            helper.get();
        }
    } catch (...) {
        job.stopped = true;
        throw;
    }
    return {job.sweeps, job.busy_lanes};
}

}  // namespace bpsf
