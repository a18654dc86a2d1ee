"""Declares Python's records and constants to the C++ and CUDA engines, in kernels/search/generated.h.

In a checkout, run `python -m bpsf_gpu.backends.header`. A test checks that the file is fresh.
"""

import typing
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bpsf_gpu.backends import base
from bpsf_gpu.backends.cuda import stages
from bpsf_gpu.backends.reference import predecoder, shot
from bpsf_gpu.graph import params, tanner
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.search import graph as search_graph
from bpsf_gpu.search.params import SearchParams
from bpsf_gpu.search.trial_params import TRIALS_A_ROUND

PATH = Path(__file__).parents[2] / "kernels" / "search" / "generated.h"
_CONSTANTS: dict[str, dict[str, int]] = {
    "u8": {
        "Required": search_graph.REQUIRED,
        "Observed": search_graph.OBSERVED,
        "Careless": search_graph.CARELESS,
        "Failed": base.FAILED,
        "Converged": base.CONVERGED,
        "GaveUp": base.GAVE_UP,
        "Pending": base.PENDING,
        "Abandoned": base.ABANDONED,
    },
    "int": {
        "RuledOut": search_graph.RULED_OUT,
        "MaxPrior": tanner.MAX_PRIOR,
        "MaxKey": shot.MAX_KEY,
        "NoRival": base.NO_RIVAL,
        "UnlimitedCost": predecoder.UNLIMITED_COST,
    },
    "u32": {
        "MemoryStrengths": params.MEMORY_STRENGTHS,
        "LegStride": params.LEG_STRIDE,
        "ScalingSteps": params.SCALING_STEPS,
        "TrialsARound": TRIALS_A_ROUND,
        "LongestMove": predecoder.LONGEST_MOVE,
        "ForPredictions": base.Purpose.PREDICTIONS,
        "ForDetails": base.Purpose.DETAILS,
        "ForGaps": base.Purpose.GAPS,
        "SweptList": stages.SWEPT,
        "RefusedList": stages.REFUSED,
        "FreeList": stages.FREE,
        "AllShots": stages.ALL_SHOTS,
        "QueueStart": stages.QUEUE_START,
        "WaveCounters": stages.WAVE_COUNTERS,
        "FixedSharedBytes": stages.FIXED_SHARED_BYTES,
    },
}


def _fields(record: type) -> Iterator[tuple[str, type, str]]:
    """Each field's name, its Python type, and the machine type that it is annotated with, if any."""
    for name, hint in typing.get_type_hints(record, include_extras=True).items():
        kind, machine_type = typing.get_args(hint) or (hint, "")
        yield name, kind, machine_type


def _struct(record: type) -> tuple[list[str], list[bool]]:
    """Its lines, in the order that `SearchPlan.packed` writes; and for each word, whether that is a pointer."""
    lists, tables, numbers = [], [], []
    for name, kind, machine_type in _fields(record):
        if kind is Rows:
            lists.append(f"    Lists {name};")
        elif kind is np.ndarray:
            tables.append(f"    const {machine_type}* {name};")
        else:
            numbers.append(f"    int {name};")
    lines = [f"struct {record.__name__} {{", *lists, *tables, *numbers, "};", ""]
    return lines, [True] * (2 * len(lists) + len(tables)) + [False] * -(-len(numbers) // 2)


def _field_list(macro: str, record: type) -> list[str]:
    lines = [f"#define {macro}(X)"]
    for name, kind, machine_type in _fields(record):
        own = {Rows: "Rows", bool: "bool", np.ndarray: f"std::vector<{machine_type}>", int: machine_type or "u32"}
        lines.append(f"    X({own[kind]}, {name})")
    return [" \\\n".join(lines), ""]


def header_text() -> str:
    graph, graph_words = _struct(search_graph.SearchGraph)
    search_params, params_words = _struct(SearchParams)
    first_params = len(graph_words)
    end_of_pointers = first_params + sum(params_words)
    lines = [
        "// Written by `python -m bpsf_gpu.backends.header`. The Python records of the same names describe the fields.",
        "// clang-format off",
        "#pragma once",
        "",
        '#include "types.h"',
        "",
        "namespace bpsf {",
        "",
        *(f"constexpr {kind} k{name} = {int(n)};" for kind, group in _CONSTANTS.items() for name, n in group.items()),
        "",
        *graph,
        *search_params,
        "struct SearchPlan {\n    SearchGraph graph;\n    SearchParams params;\n};",
        "",
        f"constexpr u32 kPlanWords = {first_params + len(params_words)};",
        'static_assert(sizeof(SearchPlan) == 8 * kPlanWords, "Python packs a plan word by word");',
        "BPSF_INLINE bool is_pointer_word(u32 word) {",
        f"    return word < {sum(graph_words)} || (word >= {first_params} && word < {end_of_pointers});",
        "}",
        "",
        *_field_list("BPSF_GRAPH_FIELDS", Graph),
        *_field_list("BPSF_BP_PARAMS_FIELDS", params.BpParams),
        "}  // namespace bpsf",
    ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PATH.write_text(header_text())
