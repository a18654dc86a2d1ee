"""Specialises the kernels to a model: one source text, and one array with all the tables."""

import dataclasses
import functools
from pathlib import Path

import numpy as np

from bpsf_gpu.backends.cuda.plan import Plan
from bpsf_gpu.backends.cuda.tiles import Tiles
from bpsf_gpu.bits import pack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.tables import Tables

KERNELS = ("first_pass", "chains", "choice")
# The warnings are about comparisons and code that a particular model's constants make pointless.
OPTIONS = ("--std=c++17", "--diag-suppress=128,177,186")
_FILES = ("model.cu", "checks.cu", "run.cu", "solutions.cu", "stages.cu")
_ALIGNMENT = 128  # A warp's load of 32 words then takes one cache line.


@dataclasses.dataclass(frozen=True)
class Program:
    source: str
    tables: np.ndarray  # uint32


@functools.cache
def kernel_text() -> str:
    """Joined here, because CuPy's cache would not notice a change in an included file."""
    packaged = Path(__file__).with_name("kernels")
    folder = packaged if packaged.is_dir() else Path(__file__).parents[3] / "kernels" / "cuda"
    text = "\n".join(f'#line 1 "{name}"\n' + (folder / name).read_text(encoding="utf-8") for name in _FILES)
    # CuPy writes the source out in the locale's encoding. Only comments hold anything but ASCII.
    return text.encode("ascii", "replace").decode()


def _tables(graph: Graph, tables: Tables, tiles: Tiles, short_places: bool) -> dict[str, np.ndarray]:
    places = np.ascontiguousarray(2 * tiles.variables, np.uint16 if short_places else np.uint32).view(np.uint32)
    named = {
        "Places": places.transpose(0, 2, 1),
        "SliceChecks": tiles.checks.astype(np.uint32),
        "LayerTiles": tiles.layer_tiles.astype(np.uint32),
        "LayerWide": tiles.layer_wide.astype(np.uint32),
        "WideTiles": tiles.wide_tiles.astype(np.uint32),
        "Required": pack(graph.required[None]),
        "Priors": graph.priors,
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
        "ChainsFlip": len(tables.trials.index) > 0 and plan.chains > 0,
        "Deterministic": tables.deterministic,
        "StateIsShared": plan.state_is_shared,
        "ShortPlaces": 2 * (graph.num_variables + plan.threads) <= 1 << 16,
        "HasWideChecks": len(tiles.wide_tiles) > 1,
    }
    signed = {
        "Limit": graph.limit,
        "BiasLimit": graph.bias_limit,
        "Memory": tables.memory,
        "RuledOut": graph.largest_prior,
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
        # Leaves a thread 128 registers. Left to itself the compiler would rather spill.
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
    blob = bytearray()
    for name, table in _tables(graph, tables, tiles, flags["ShortPlaces"]).items():
        sizes[f"{name}At"] = len(blob) // 4
        blob += table.tobytes() + bytes(-table.nbytes % _ALIGNMENT)

    byte_counts = {"StateBytes": plan.state_bytes, "RecordBytes": plan.record_bytes}
    kinds: dict[str, dict] = {
        "bool": flags,
        "int": signed,
        "unsigned": sizes,
        "unsigned long long": byte_counts,
    }
    lines = [f"constexpr {kind} k{name} = {int(n)};" for kind, group in kinds.items() for name, n in group.items()]
    return Program("\n".join([*lines, kernel_text()]), np.frombuffer(blob, np.uint32))
