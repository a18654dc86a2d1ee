"""What a backend is given. There is one kind of plan for each of the two decoders."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.graph.params import BpParams
from bpsf_gpu.model.sparse import Rows
from bpsf_gpu.search.graph import RULED_OUT, SearchGraph
from bpsf_gpu.search.params import SearchParams

_ALIGNMENT = 128  # A warp's load of 32 words then takes one cache line.


@dataclasses.dataclass(frozen=True)
class DecodingPlan:
    """Both decoders start with a first pass of BP."""

    graph: Graph
    bp: BpParams

    @property
    def packed(self) -> np.ndarray:
        """What else the engines need, as one array of uint64."""
        return np.zeros(0, np.uint64)

    @property
    def candidate_variables(self) -> np.ndarray:
        """For each decided variable, the one that stands for it among a result's candidates."""
        return np.arange(self.graph.num_decided)


@dataclasses.dataclass(frozen=True)
class SyndromeFlipPlan(DecodingPlan):
    """The paper's decoder: chains on the whole graph, each with some syndrome bits flipped."""


@dataclasses.dataclass(frozen=True)
class SearchPlan(DecodingPlan):
    """The default decoder: a predecoder before the first pass, and a search after it."""

    search_graph: SearchGraph
    search_params: SearchParams

    def with_params(self, **changes: Any) -> Self:
        return dataclasses.replace(self, search_params=dataclasses.replace(self.search_params, **changes))

    def without(self, variables: np.ndarray) -> Self:
        """The search rules out the marked ones."""
        costs = np.where(variables, RULED_OUT, self.search_graph.costs).astype(np.int16)
        return dataclasses.replace(self, search_graph=dataclasses.replace(self.search_graph, costs=costs))

    @property
    def candidate_variables(self) -> np.ndarray:
        return self.search_graph.error_of_part

    @functools.cached_property
    def packed(self) -> np.ndarray:
        """The image of `struct SearchPlan`, with an offset in bytes for each pointer, and then the tables."""
        structs = [_members(record) for record in (self.search_graph, self.search_params)]
        size = sum(8 * len(tables) + numbers.nbytes for tables, numbers in structs)
        head, body = bytearray(), bytearray(size)
        for tables, numbers in structs:
            for table in tables:
                body += bytes(_ALIGNMENT - len(body) % _ALIGNMENT)
                head += len(body).to_bytes(8, "little")
                body += table.tobytes()
            head += numbers.tobytes()
        body[:size] = head
        body += bytes(2 * _ALIGNMENT - len(body) % _ALIGNMENT)  # Vector loads may read beyond the last table.
        return np.frombuffer(body, np.uint64)


def _members(record: SearchGraph | SearchParams) -> tuple[list[np.ndarray], np.ndarray]:
    """A struct has its record's lists first, then its other tables, and then the numbers, padded to whole words."""
    lists, tables, numbers = [], [], []
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if isinstance(value, Rows):
            lists += [value.start, value.index]
        elif isinstance(value, np.ndarray):
            tables.append(value)
        else:
            numbers.append(value)
    return lists + tables, np.array(numbers + [0] * (len(numbers) % 2), np.int32)
