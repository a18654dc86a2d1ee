"""Specialises the kernels to a model: one source text, and one array with all the tables."""

import dataclasses

import numpy as np

from bpsf_gpu.backends.cuda.plan import Plan
from bpsf_gpu.backends.cuda.text import join_tables, module_text
from bpsf_gpu.backends.cuda.tiles import Tiles, in_octets
from bpsf_gpu.bits import pack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

_SHARED = ("batch", "model", "priors", "ending")
_KERNELS = ("spread_priors", "first_pass")
_WIDE = (*_SHARED, "wide/state", "wide/checks", "wide/run", "wide/solutions", "wide/first_pass")
_NARROW = (*_SHARED, "packed", "narrow/state", "narrow/checks", "narrow/first_pass")


@dataclasses.dataclass(frozen=True)
class Program:
    source: str
    tables: np.ndarray  # uint32
    kernels: tuple[str, ...]


def _tables(graph: Graph, tables: Tables, tiles: Tiles, short_places: bool) -> dict[str, np.ndarray]:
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
        "Fingerprints": graph.fingerprints,
        "Scaling": tables.scaling,
        "ChainScaling": tables.chain_scaling,
        "ChainMemory": tables.chain_memory,
    }
    lists = {
        "Detectors": graph.detectors,
        "Observables": graph.observables,
        "GroupsOf": graph.groups_of,
        "Groups": graph.groups,
        "Trials": tables.trials,
    }
    for name, rows in lists.items():
        named |= {f"{name}Start": rows.start, name: rows.index}
    return named


def specialise(graph: Graph, tables: Tables, tiles: Tiles, plan: Plan) -> Program:
    flags = {
        "Flooding": graph.flooding,
        "Remembers": plan.remembers,
        "Searches": tables.solves > 0,
        "ChainsResume": tables.chains_resume and plan.chains > 0,
        "ChainsFlip": len(tables.trials.index) > 0,
        "Deterministic": tables.deterministic,
        "StateIsShared": plan.state_is_shared,
        "ShortPlaces": tiles.place_bytes * (in_octets(graph.num_variables) + plan.threads) <= 1 << 16,
        "HasWideChecks": tiles.has_wide_checks,
    }
    signed = {
        "Limit": graph.limit,
        "BiasLimit": graph.bias_limit,
        "Memory": tables.memory,
        "Step": graph.step,
    }
    sizes = {
        "Variables": graph.num_variables,
        "Decided": graph.num_decided,
        "Detectors": graph.num_detectors,
        "Observables": graph.num_observables,
        "Layers": len(tiles.layer_tiles) - 1,
        "Slices": tiles.checks.size,
        "Edges": tiles.edges,
        "MostLanesInCheck": tiles.most_lanes,
        "Threads": plan.threads,
        # Leaves a thread at least 128 registers. Left to itself the compiler would rather spill.
        "LeastBlocks": min(plan.resident, 512 // plan.threads),
        "Iterations": tables.iterations,
        "MinIterations": tables.min_iterations,
        "TrustedIterations": tables.trusted_iterations,
        "Candidates": tables.candidates,
        "Chains": plan.chains,
        "Legs": tables.legs,
        "LegIterations": tables.leg_iterations,
        "Solutions": tables.solutions,
        "Agreement": tables.agreement,
    }
    blob, offsets = join_tables(_tables(graph, tables, tiles, flags["ShortPlaces"]))
    sizes |= {f"{name}At": offset // 4 for name, offset in offsets.items()}
    constants: dict[str, dict] = {
        "bool": flags,
        "int": signed,
        "unsigned": sizes,
        "unsigned long long": {"StateBytes": plan.state_bytes, "RecordBytes": plan.record_bytes},
    }
    if plan.chains:
        return Program(module_text(constants, (*_WIDE, "wide/chains")), blob, (*_KERNELS, "chains", "choice"))
    return Program(module_text(constants, _NARROW if plan.runs > 1 else _WIDE), blob, _KERNELS)
