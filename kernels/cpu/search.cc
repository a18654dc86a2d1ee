#include "search.h"

#include "../search/decode.h"
#include "../search/gaps.h"
#include "slices.h"

namespace bpsf {
namespace {

StageResult run_stage(Stage stage, const SearchPlan& plan, const StageInput& input, Arena arena, const Resources& own) {
    resources = &own;
    if (stage == Stage::kPredecode) return predecode(plan, input, arena);
    if (stage == Stage::kResume) return resume(plan, input, arena);
    return stage == Stage::kSearch ? search<true>(plan, input, arena) : find_gap(plan, input, arena);
}

}  // namespace

const Search BPSF_SEARCH = {run_stage, find_fired_parts};

}  // namespace bpsf
