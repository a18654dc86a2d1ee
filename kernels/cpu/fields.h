// Names each field of a Problem as Python does, for whoever fills one in.
#pragma once

#include "problem.h"

namespace bpsf {

// Calls a reader with each field's name and the field: one for those of the Graph, the BpParams, and the plan itself.
template <typename Read>
void read_fields(Problem& problem, Read from_graph, Read from_params, Read from_plan) {
#define BPSF_FROM_GRAPH(type, name) from_graph(#name, problem.name);
#define BPSF_FROM_PARAMS(type, name) from_params(#name, problem.name);
    BPSF_GRAPH_FIELDS(BPSF_FROM_GRAPH)
    BPSF_BP_PARAMS_FIELDS(BPSF_FROM_PARAMS)
    from_plan("packed", problem.packed_plan);
}

}  // namespace bpsf
