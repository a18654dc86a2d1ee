// What the code in this folder needs of an engine. bpsf_gpu/backends/reference defines that code, file by file.
//
// A *team* runs it: one thread of a CPU, or one warp of a GPU. All members take the same branches and hold the same
// local values. They write to memory only inside the team's primitives, which wait for all members before and after.
// A function marked SERIAL is for one member, inside `once`.
//
// An engine's port has four files. The CPU's say what each function does.
//
//   team         loops (`once`, `from_one`, `each`, `each_that`, `each_within`); reductions (`sum_of`, `xor_of`,
//                `min_of`, `first_of`); lists (`append_if`, `keep_if`, `append_where`, `collect`, `lay_out`,
//                `sort_items`, `list_set_bits`, `list_differences`, `prefetch_lists`); writes that may meet (`add_to`,
//                `xor_into`, `raise_to`, `clear`); `stored_once`; and `should_stop`
//   tableau      `Tableau`: Gaussian elimination over GF(2)
//   ensemble     `Ensemble`: a region's chains of Relay-BP, side by side
//   local_check  `update_check` and `add_to_each`: min-sum on a single check
#pragma once

#ifdef BPSF_CUDA
#include "../cuda/port/ensemble.cu"
#include "../cuda/port/local_check.cu"
#include "../cuda/port/tableau.cu"
#else
#include "../cpu/port/ensemble.h"
#include "../cpu/port/local_check.h"
#include "../cpu/port/tableau.h"
#endif
