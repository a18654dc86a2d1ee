#include "search.h"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace bpsf {
namespace {

thread_local const Host* host;

bool should_stop() { return host->should_stop(host->context); }

// Each file uses those before it.
// clang-format off
#include "team.h"
#include "../search/shot.h"
#include "../search/few_faults.h"
#include "../search/paths.h"
#include "../search/sieve.h"
#include "slices.h"
#include "local_check.h"
#include "../search/local_pass.h"
#include "../search/region.h"
#include "../search/wiring.h"
#include "tableau.h"
#include "region_chains.h"
#include "../search/solver.h"
#include "../search/improve.h"
#include "../search/search.h"
#include "../search/gaps.h"
// clang-format on

Verdict run_stage(Stage stage, const Atlas& atlas, const Task& task, Arena arena, const Host& own) {
    host = &own;
    if (stage == Stage::kSieve) return sieve(atlas, task, arena);
    return stage == Stage::kSearch ? search<true>(atlas, task, arena) : find_gap(atlas, task, arena);
}

}  // namespace

const Search BPSF_SEARCH = {run_stage, find_fired_cards};

}  // namespace bpsf
