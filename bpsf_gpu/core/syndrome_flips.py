"""The pipeline of the paper's decoder. Its own graph cannot give gaps, nor always take a shot's own priors."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Purpose
from bpsf_gpu.bits import pack
from bpsf_gpu.core.compile import compile_for_flips
from bpsf_gpu.core.decoded import Collector, Decoded
from bpsf_gpu.core.detector_filter import DetectorFilter
from bpsf_gpu.core.pipeline import Pipeline, Request, Setup
from bpsf_gpu.core.placing import module_of, on_host, placed
from bpsf_gpu.options import PRESETS

_SHOTS_AT_ONCE = 1_024  # For gaps, which need their corrections unpacked.


class SyndromeFlipPipeline(Pipeline):
    """For those two jobs it builds another pipeline, when one is first needed."""

    @classmethod
    def build(cls, setup: Setup) -> Pipeline:
        detector_filter, has_heralds = (
            DetectorFilter(setup.model, setup.heralds, drops_redundant=False),
            len(setup.heralds) > 0,
        )
        compiled = compile_for_flips(detector_filter.model, setup.requested, setup.seed, for_shot_priors=has_heralds)
        return cls(setup, detector_filter, compiled)

    def decode(self, request: Request, purpose: Purpose, pack_predictions: bool = False) -> Decoded:
        if not request.gaps:
            return self._for(request).decode(request, purpose, pack_predictions)
        collector = Collector(np, len(request.shots))
        for start in range(0, max(len(request.shots), 1), _SHOTS_AT_ONCE):
            part = request.rows(np.arange(start, min(start + _SHOTS_AT_ONCE, len(request.shots))))
            found = self._for(part).decode(part, Purpose.DETAILS)
            found.gaps = self._gaps(part, found)
            if purpose != Purpose.DETAILS:
                found.corrections = None
            if pack_predictions:
                found.predictions = pack(found.predictions)
            collector.add(start, found)
        with self.backend.scope():
            return collector.whole.placed(module_of(self.backend, request.shots))

    def stream(self, request: Request) -> Iterator[tuple[Any, Decoded]]:
        for rows, found in self._for(request).stream(dataclasses.replace(request, gaps=False)):
            if request.gaps:
                gaps = self._gaps(request.rows(on_host(rows)), found.map(on_host))
                with self.backend.scope():
                    found.gaps = placed(module_of(self.backend, request.shots), gaps)
            yield rows, found

    def posteriors(self, request: Request) -> np.ndarray:
        return self._for_shot_priors.posteriors(request)

    def _gaps(self, request: Request, found: Decoded) -> np.ndarray:
        assert found.corrections is not None
        solved, gaps = np.flatnonzero(found.converged), np.zeros(len(found.converged))
        gaps[solved] = self._for_gaps.gaps_of(request.rows(solved), found.corrections[solved])
        return gaps

    def _for(self, request: Request) -> Pipeline:
        if request.priors is None:
            return self._own
        if self.setup.requested.correlated is True:
            raise ValueError(
                'Without solves, priors for each shot need the plain graph. Use correlated="auto" or False.'
            )
        return self._for_shot_priors

    @property
    def _same_place(self) -> Setup:
        backend, device = self.backend.name, self.backend.device_index
        return dataclasses.replace(
            self.setup, placement=dataclasses.replace(self.setup.placement, backend=backend, device=device)
        )

    @functools.cached_property
    def _own(self) -> Pipeline:
        return Pipeline(self.setup, self.detector_filter, self.compiled, self.backend)

    @functools.cached_property
    def _for_shot_priors(self) -> Pipeline:
        """Its own graph serves, unless that is correlated or leaves out mechanisms with p = 0 or 1."""
        setup, leaves_out = self._same_place, np.isin(self.model.probabilities, (0, 1)).any()
        if len(setup.heralds) or not (self.compiled.options.correlated or leaves_out):
            return self._own
        compiled = compile_for_flips(self.compiled.model, setup.requested, setup.seed, for_shot_priors=True)
        return Pipeline(setup, self.detector_filter, compiled)

    @functools.cached_property
    def _for_gaps(self) -> Pipeline:
        return Pipeline.build(dataclasses.replace(self._same_place, requested=PRESETS["balanced"]))
