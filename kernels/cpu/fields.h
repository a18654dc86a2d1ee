// Names each field of a Problem as Python does, for whoever fills one in.
#pragma once

#include "problem.h"

namespace bpsf {

// Calls read(name, field) for the fields that come from a Graph.
template <typename Read>
void read_graph(Problem& p, Read read) {
    read("checks", p.checks);
    read("detectors", p.detectors);
    read("observables", p.observables);
    read("groups_of", p.groups_of);
    read("groups", p.groups);
    read("layer", p.layer);
    read("check_detector", p.check_detector);
    read("required", p.required);
    read("fingerprints", p.fingerprints);
    read("priors", p.priors);
    read("costs", p.costs);
    read("discounts", p.discounts);
    read("weights", p.weights);
    read("packed_atlas", p.packed_atlas);
    read("scale", p.scale);
    read("num_observables", p.num_observables);
    read("step", p.step);
    read("limit", p.limit);
    read("bias_limit", p.bias_limit);
    read("flooding", p.flooding);
}

// The same for those that come from Tables.
template <typename Read>
void read_tables(Problem& p, Read read) {
    read("iterations", p.iterations);
    read("min_iterations", p.min_iterations);
    read("trusted_iterations", p.trusted_iterations);
    read("candidates", p.candidates);
    read("chains_resume", p.chains_resume);
    read("legs", p.legs);
    read("leg_iterations", p.leg_iterations);
    read("solutions", p.solutions);
    read("agreement", p.agreement);
    read("memory", p.memory);
    read("scaling", p.scaling);
    read("chain_scaling", p.chain_scaling);
    read("chain_memory", p.chain_memory);
    read("trials", p.trials);
}

}  // namespace bpsf
