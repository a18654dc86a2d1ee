"""Specialises the kernels to a model: one source text, and one array with all the tables."""

import dataclasses

import numpy as np

from bpsf_gpu.backends.cuda.plan import Plan
from bpsf_gpu.backends.cuda.text import join_tables, module_text
from bpsf_gpu.backends.cuda.tiles import Tiles, in_octets
from bpsf_gpu.bits import pack
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.params import BpParams

_SHARED = ("batch", "model", "priors", "ending")
_KERNELS = ("spread_priors", "first_pass")
_INT16 = (*_SHARED, "int16/state", "int16/checks", "int16/run", "int16/solutions", "int16/first_pass")
_INT8 = (*_SHARED, "packed", "int8/state", "int8/checks", "int8/first_pass", "hard_shots", "int8/trials")


@dataclasses.dataclass(frozen=True)
class Program:
    source: str
    tables: np.ndarray  # uint32
    kernels: tuple[str, ...]


def _tables(graph: Graph, params: BpParams, tiles: Tiles, short_places: bool) -> dict[str, np.ndarray]:
    places = np.ascontiguousarray(tiles.place_bytes * tiles.variables, np.uint16 if short_places else np.uint32).view(
        np.uint32
    )
    named = {
        "Places": places.transpose(0, 2, 1),
        "SliceChecks": tiles.checks.astype(np.uint32),
        "LayerTiles": tiles.layer_tiles.astype(np.uint32),
        "LayerWide": tiles.layer_wide.astype(np.uint32),
        "WideTiles": tiles.wide_tiles.astype(np.uint32),
        "Required": pack(graph.required[None]),
        "Priors": graph.priors,
        "BytePriors": graph.priors.astype(np.uint8),
        "Costs": graph.costs,
        "Discounts": graph.discounts,
        "Weights": graph.weights,
        "ClassHashes": graph.class_hashes,
        "Scaling": params.scaling,
        "ChainScaling": params.chain_scaling,
        "ChainMemory": params.chain_memory,
    }
    lists = {
        "Detectors": graph.detectors,
        "Observables": graph.observables,
        "GroupsOf": graph.groups_of,
        "Groups": graph.groups,
        "Trials": params.trials,
    }
    for name, rows in lists.items():
        named |= {f"{name}Start": rows.start, name: rows.index}
    return named


def specialise(graph: Graph, params: BpParams, tiles: Tiles, plan: Plan) -> Program:
    flags = {
        "Flooding": graph.flooding,
        "Remembers": plan.remembers,
        "Searches": params.solves > 0,
        "ChainsResume": params.chains_resume and plan.chains > 0,
        "ChainsFlip": len(params.trials.index) > 0,
        "Deterministic": params.deterministic,
        "StateIsShared": plan.state_is_shared,
        "ShortPlaces": tiles.place_bytes * (in_octets(graph.num_variables) + plan.threads) <= 1 << 16,
        "HasWideChecks": tiles.has_wide_checks,
    }
    signed = {
        "Limit": graph.limit,
        "BiasLimit": graph.bias_limit,
        "Memory": params.memory,
    }
    sizes = {
        "Variables": graph.num_variables,
        "Decided": graph.num_decided,
        "Detectors": graph.num_detectors,
        "Observables": graph.num_observables,
        "Layers": len(tiles.layer_tiles) - 1,
        "Slices": tiles.checks.size,
        "Edges": tiles.edges,
        "MaxLanesInCheck": tiles.max_lanes,
        "Threads": plan.threads,
        # Leaves a thread at least 128 registers. Left to itself the compiler would rather spill.
        "MinBlocks": min(plan.resident, 512 // plan.threads),
        "Iterations": params.iterations,
        "MinIterations": params.min_iterations,
        "TrustedIterations": params.trusted_iterations,
        "Candidates": params.candidates,
        "Chains": plan.chains,
        "Legs": params.legs,
        "LegIterations": params.leg_iterations,
        "Solutions": params.solutions,
        "Agreement": params.agreement,
    }
    blob, offsets = join_tables(_tables(graph, params, tiles, flags["ShortPlaces"]))
    sizes |= {f"{name}At": offset // 4 for name, offset in offsets.items()}
    constants: dict[str, dict] = {
        "bool": flags,
        "int": signed,
        "unsigned": sizes,
        "unsigned long long": {"StateBytes": plan.state_bytes, "RecordBytes": plan.record_bytes},
    }
    if plan.chains:
        return Program(module_text(constants, (*_INT16, "int16/chains")), blob, (*_KERNELS, "chains", "choice"))
    if plan.runs > 1:
        return Program(module_text(constants, _INT8), blob, (*_KERNELS, "run_trials"))
    return Program(module_text(constants, _INT16), blob, _KERNELS)
