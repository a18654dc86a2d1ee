"""A quick way for dense rows of priors, as from soft readout. It gives the same bits as the general one."""

import dataclasses
import functools
import types

import numpy as np

from bpsf_gpu.backends.base import VariablePriors
from bpsf_gpu.backends.cpu import make_prior_map
from bpsf_gpu.core.compile import CompiledModel
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.model.sparse import Rows, binary_matrix


class DensePriors(ShotPriors):
    """Rows with no probability above 1/2. Their differences from the model's are listed only if something asks."""

    def __init__(self, defaults: np.ndarray, rows: np.ndarray, changes: VariablePriors) -> None:
        self.defaults, self._rows, self.changes = defaults, rows, changes

    @functools.cached_property
    def keys(self) -> np.ndarray:  # type: ignore[override]
        return np.flatnonzero(self._rows != self.defaults)

    @functools.cached_property
    def values(self) -> np.ndarray:  # type: ignore[override]
        return self._rows.ravel()[self.keys]

    def __bool__(self) -> bool:
        return True

    def at(self, shot: np.ndarray, mechanism: np.ndarray) -> np.ndarray:
        return self._rows[shot, mechanism]

    def crossing_half(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(0, np.int64), np.zeros(0, np.int64)

    def are_changed(self, shots: np.ndarray) -> np.ndarray:
        found = (np.diff(self.changes.starts) > 0)[shots]
        found[~found] = (self._rows[shots[~found]] != self.defaults).any(axis=1)
        return found


class DensePriorMap:
    def __init__(self, compiled: CompiledModel) -> None:
        graph, self._defaults = compiled.plan.graph, compiled.model.probabilities
        mechanisms, self._variables = np.flatnonzero(compiled.variable_of >= 0), graph.num_variables
        members = binary_matrix(compiled.variable_of[mechanisms], mechanisms, (self._variables, len(self._defaults)))
        priors = np.maximum(np.arange(graph.max_prior + 1), max(round(graph.scale / 8), 1))
        uncapped = dataclasses.replace(graph, ceilings=np.array([graph.max_prior], np.int16))
        tables = {"members": Rows.of(members), "defaults": self._defaults, "ceilings": graph.ceilings}
        self.native = make_prior_map(
            types.SimpleNamespace(**tables, priors_of_costs=uncapped.coarsened(priors, 0), scale=graph.scale)
        )

    @staticmethod
    def suits(compiled: CompiledModel) -> bool:
        model = compiled.model
        is_plain = not (model.probabilities > 0.5).any() and not compiled.has_twins.any()
        return compiled.options.searches and is_plain and compiled.plan.graph.num_variables > 0

    def read(self, rows: np.ndarray) -> DensePriors | None:
        """None if some entry is not from 0 to 1/2."""
        rows, room = np.require(rows, np.float64, ["C", "A"]), len(rows) * self._variables
        starts, variables = np.empty(len(rows) + 1, np.uint32), np.empty(room, np.uint32)
        priors, costs = np.empty((2, room), np.int16)
        if not room or not self.native.convert(rows, VariablePriors(starts, variables, priors, costs)):
            return None
        used = slice(starts[-1])
        return DensePriors(self._defaults, rows, VariablePriors(starts, variables[used], priors[used], costs[used]))
