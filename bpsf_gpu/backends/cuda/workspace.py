"""Fills in the structs of kernels/cuda/search/shot.cu: the search's sizes, its tables, and a block's workspace."""

import dataclasses
import functools
import re
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import words
from bpsf_gpu.backends.cuda.text import aligned, file_text, join_tables, module_text
from bpsf_gpu.backends.cuda.tiles import WARP
from bpsf_gpu.bits import pack
from bpsf_gpu.model.graph import Graph
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.model.tables import Tables

THREADS, RESIDENT, SHARED_BYTES = 128, 5, 12 << 10  # Of a block; and the blocks on a multiprocessor.
_SOLVERS = min(THREADS // WARP, 4)
_FILES = "sets shot basis repair suspects choice region wiring checks chains solver solves improver search"
_LENGTHS = 8  # Lists of the schedule in each layer.
_MOST_BYTES = 24 << 20
_MOST_ROWS = 4_096  # A solve's memory grows with the square.
_WIDEST_REGION = 4_096  # Variables, at a breadth of 1 on the plain graph.
_ITEM_BYTES = {"u8": 1, "i16": 2, "u32": 4, "int": 4, "u64": 8, "i64": 8}


@dataclasses.dataclass(frozen=True)
class Workspace:
    source: str
    tables: np.ndarray  # uint32
    layout: np.ndarray  # uint64
    nbytes: int  # For one block.


@functools.cache
def _members(struct: str) -> list[tuple[str, str]]:
    """Each member's type and name, in order."""
    body = file_text("search/shot").partition(f"struct {struct} {{")[2].partition("};")[0]
    declarations = re.findall(r"^ +([\w<>]+) ([\w, ]+);", body, re.MULTILINE)
    return [(kind, name) for kind, names in declarations for name in names.split(", ")]


def _graph_tables(graph: Graph, tables: Tables) -> dict[str, np.ndarray]:
    checks, is_tie = np.arange(len(graph.checks)), graph.check_detector == graph.num_detectors
    check_of, tie_of = np.zeros(graph.num_detectors, np.uint32), np.zeros(graph.num_variables, np.uint32)
    check_of[graph.check_detector[~is_tie]] = checks[~is_tie]
    ties = checks[is_tie & (graph.checks.sizes > 0)]
    tie_of[graph.checks.index[graph.checks.start[ties]]] = ties
    named: dict[str, Any] = vars(graph) | vars(tables) | {
        "variables_of": Rows.of(graph.detectors.matrix(graph.num_detectors).T.tocsr()),
        "counts": graph.required[graph.detectors.index[graph.detectors.start[:-1]]],
        "light": graph.detectors.sizes <= 2,
        "observed": graph.fingerprints,
        "check_of": check_of,
        "tie_of": tie_of,
        "strengths": np.pad(tables.chain_memory, ((0, -tables.chains % 8), (0, 0))).T,
    }  # fmt: skip
    found: dict[str, np.ndarray] = {}
    for kind, name in _members("Graph"):
        if kind == "Lists":
            found |= {f"{name} start": named[name].start, name: named[name].index}
        else:
            found[name] = pack(named[name][None] != 0) if kind == "Bits" else named[name]
            assert kind == "Bits" or found[name].itemsize == _ITEM_BYTES[kind[6:-1]], name
    return found


def _sizes(graph: Graph, tables: Tables, most: int) -> dict[str, int]:
    """With room for regions of `most` variables, and for half as much again of the rest as the average would have."""
    share = min(1.5 * most / graph.num_decided, 1)
    return vars(tables) | {
        "variables": graph.num_variables,
        "decided": graph.num_decided,
        "detectors": graph.num_detectors,
        "checks": len(graph.checks),
        "layers": int(graph.layer.max()) + 1,
        "groups": len(graph.groups),
        "observables": graph.num_observables,
        "is_graphlike": bool(graph.detectors.sizes.max() <= 2),
        "flooding": graph.flooding,
        "chains": tables.chains,
        "scale": graph.scale,
        "largest_prior": graph.largest_prior,
        "region_limit": graph.region_limit,
        "most_variables": most,
        "most_rows": min(graph.num_detectors, _MOST_ROWS, graph.num_detectors if share == 1 else most),
        "most_edges": int(share * len(graph.detectors.index)),
        "most_groups": int(share * len(graph.groups)),
        "most_members": int(share * len(graph.groups.index)),
    }


def _lengths(sizes: dict[str, int]) -> dict[str, Any]:
    """The items of each array and set. Lists have their rows and their entries."""
    size, rows, edges, groups, members = (
        sizes[f"most_{n}"] for n in ("variables", "rows", "edges", "groups", "members")
    )
    ties, pairs = size * bool(sizes["groups"]), 0 if sizes["is_graphlike"] else -(-sizes["chains"] // 8) * 4
    checks, lists = (rows + ties) * bool(pairs), sizes["layers"] * _LENGTHS
    chain_edges, width = (edges + ties + members + 3 * checks) * bool(pairs), words(rows) // 4 * 4 + 4
    grouped = {
        "answer seeds strings near suspects covered unsettled taken members found": sizes["decided"],
        "unsatisfied seen_detectors found_detectors ball by_detector": sizes["detectors"],
        "member_checks": sizes["checks"],
        "variables fingerprints tally costs best solution differing unvisited refused unclaimed": size,
        "pieces piece_of piece_end together cycles marginals rival": size,
        "detectors fired offers depths use_count pivots pivot_costs distances": rows,
        "savings whole": groups,
        "rows_of": (size, edges),
        "variables_of": (rows, edges),
        "groups": (groups, members),
        "groups_of": (size, members),
        "places": (checks, chain_edges),
        "schedule": (lists, 4 * checks),
        "list_sizes": lists,
        "priors": size + groups,
        "sums": pairs * size,
        "syndromes": pairs * checks,
        "biases": pairs * (size + groups),
        "posteriors": pairs * (size + groups + checks),
        "before": pairs * (size + groups + checks) * sizes["flooding"],
        "messages": pairs * chain_edges,
        "from_solves": sizes["solves"] + 8,  # A gap has solves of its own.
        "from_chains": sizes["chains"],
        "inverse users": rows * width,
        "vector free set": width,
        "entries more_entries": max(size, groups),
    }
    return {name: length for names, length in grouped.items() for name in names.split()}


def _offsets(sizes: dict[str, int]) -> list[int]:
    """Where each array starts, in bytes; and then the end."""
    lengths, parts = _lengths(sizes), []
    for kind, name in _members("Workspace") + _SOLVERS * _members("SolverSpace"):
        if kind == "Lists":
            parts += [4 * (lengths[name][0] + 1), 4 * lengths[name][1]]
        elif kind.endswith("Bits"):
            parts += [4 * words(lengths[name])] * (2 if kind == "NumberedBits" else 1)
        else:
            parts.append(_ITEM_BYTES[kind[6:-1]] * lengths[name])
    return np.cumsum([0, *map(aligned, parts)]).tolist()


def search_text() -> str:
    constants = {
        "Threads": THREADS,
        "LeastBlocks": RESIDENT,
        "SharedBytes": SHARED_BYTES,
        "Solvers": _SOLVERS,
        "Lengths": _LENGTHS,
    }
    return module_text({"unsigned": constants}, ["batch", "packed", *(f"search/{name}" for name in _FILES.split())])


def make_workspace(graph: Graph, tables: Tables, memory: int) -> Workspace:
    """Has room for the widest region, unless that takes too much of `memory`. A shot without room goes to the CPU."""
    most = tables.breadth * _WIDEST_REGION * (3 if len(graph.groups) else 1)
    most = graph.num_decided if graph.num_decided <= 1.5 * most else most
    while (offsets := _offsets(sizes := _sizes(graph, tables, most)))[-1] > min(memory, _MOST_BYTES) and most > 1:
        if _offsets(_sizes(graph, tables, 1))[-1] > offsets[-1] * 0.9:  # The rest grows with the graph.
            break
        most = 3 * most // 4
    sizes["workspace_words"] = offsets[-1] // 8
    blob, places = join_tables(_graph_tables(graph, tables))
    layout = [*(int(sizes[name]) for _, name in _members("Sizes")), *places.values(), *offsets[:-1]]
    return Workspace(search_text(), blob, np.array(layout, np.uint64), offsets[-1])
