"""A decoder without solves keeps the graph and the bits that it has always had. For more, it asks another pipeline."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu import backends
from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.bits import pack
from bpsf_gpu.core.pipeline import Pipeline, Request
from bpsf_gpu.core.placing import Arrays, module_of, on_host, placed
from bpsf_gpu.options import PRESETS

_SHOTS_AT_ONCE = 1_024  # For gaps, which need their corrections unpacked.


class PipelineWithoutSolves(Pipeline):
    def decode(self, request: Request, purpose: Purpose, pack_predictions: bool = False) -> Arrays:
        if not request.gaps:
            return Pipeline.decode(self._for(request), request, purpose, pack_predictions)
        xp, parts = module_of(self.backend, request.shots), []
        for start in range(0, max(len(request.shots), 1), _SHOTS_AT_ONCE):
            part = _rows_of(request, np.arange(start, min(start + _SHOTS_AT_ONCE, len(request.shots))))
            arrays = self._with_gaps(part, self.decode(dataclasses.replace(part, gaps=False), Purpose.DETAILS))
            parts.append(
                arrays if purpose == Purpose.DETAILS else {k: v for k, v in arrays.items() if k != "corrections"}
            )
        whole = {name: np.concatenate([arrays[name] for arrays in parts]) for name in parts[0]}
        whole["predictions"] = pack(whole["predictions"]) if pack_predictions else whole["predictions"]
        with self.backend.scope():
            return {name: placed(xp, array) for name, array in whole.items()}

    def stream(self, request: Request) -> Iterator[tuple[Any, Arrays]]:
        for rows, arrays in Pipeline.stream(self._for(request), dataclasses.replace(request, gaps=False)):
            if request.gaps:
                gaps = self._with_gaps(_rows_of(request, on_host(rows)), arrays)["gaps"]
                with self.backend.scope():
                    arrays["gaps"] = placed(module_of(self.backend, request.shots), gaps)
            yield rows, arrays

    def posteriors(self, request: Request) -> np.ndarray:
        return Pipeline.posteriors(self._plain, request)

    def _with_gaps(self, request: Request, arrays: Arrays) -> Arrays:
        arrays = {name: on_host(array) for name, array in arrays.items()}
        solved, gaps = np.flatnonzero(arrays["converged"]), np.zeros(len(arrays["converged"]))
        gaps[solved] = self._judge.gaps_of(_rows_of(request, solved), arrays["corrections"][solved])
        return arrays | {"gaps": gaps}

    def _for(self, request: Request) -> Pipeline:
        if request.priors is not None and self.requested.correlated is True:
            raise ValueError(
                'Without solves, priors for each shot need the plain graph. Use correlated="auto" or False.'
            )
        return self if request.priors is None else self._plain

    @property
    def _same_place(self) -> backends.Placement:
        return dataclasses.replace(self.placement, backend=self.backend.name, device=self.backend.device_index)

    @functools.cached_property
    def _plain(self) -> Pipeline:
        """Its own graph serves, unless that is correlated or leaves out mechanisms with p = 0 or 1."""
        if len(self.heralds) or not (
            self.problem.options.correlated or np.isin(self.model.probabilities, (0, 1)).any()
        ):
            return self
        return Pipeline(self.model, self.heralds, self.requested, self.seed, self._same_place, for_shot_priors=True)

    @functools.cached_property
    def _judge(self) -> Pipeline:
        return Pipeline(self.model, self.heralds, PRESETS["balanced"], self.seed, self._same_place)


def _rows_of(request: Request, rows: np.ndarray) -> Request:
    priors = None if request.priors is None else request.priors[rows]
    return dataclasses.replace(request, shots=on_host(request.shots)[rows], priors=priors)
