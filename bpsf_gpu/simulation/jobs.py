"""A task and a way to decode it: what one row of saved results stands for."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.backends.cpu import usable_cores
from bpsf_gpu.backends.cuda.sampler import DeviceSampler
from bpsf_gpu.bits import unpack
from bpsf_gpu.core.placing import on_host
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.options import PRESETS, make_options
from bpsf_gpu.simulation import streaming, tallies
from bpsf_gpu.simulation.statistics import Counts, rates
from bpsf_gpu.simulation.tasks import Sample, Task, detector_bases
from bpsf_gpu.version import provenance
from bpsf_gpu.windows import WindowDecoder

_SLICE_SECONDS, _FIRST_SLICE = 0.4, 16
_GPU_SLICE_SECONDS = 0.8  # A GPU is nearly idle while the last shots of a slice end.
# Raised when the predecoder or the search decodes differently, so that saved counts are not pooled across that.
_SEARCH = 5


def derive_seed(*parts: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:8], "little")


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclasses.dataclass(frozen=True)
class Batch:
    shots: int
    seed: int
    faults: tuple[tuple[int, int], ...] = ()  # Pairs of a number of faults and its shots. Empty: as they come.

    @property
    def faults_of_shots(self) -> np.ndarray:
        return np.repeat(*np.array(self.faults).T)


@dataclasses.dataclass
class Job:
    """`placement` holds the keywords that do not change the algorithm. The task says whether it takes windows."""

    task: Task
    preset: str = "balanced"
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    placement: dict[str, Any] = dataclasses.field(default_factory=dict)
    discard_below: float | None = None
    counts_gaps: bool = False
    counts_observables: bool = False
    by_faults: bool = False
    _slice: int = dataclasses.field(default=_FIRST_SLICE, init=False)  # Shots.

    @property
    def _needs_gaps(self) -> bool:
        return self.counts_gaps or self.discard_below is not None

    @property
    def seed(self) -> int:
        return int(self.placement.get("seed", 0))

    @property
    def needs_tallies(self) -> bool:
        return self.counts_gaps or self.counts_observables or self.by_faults

    @property
    def decoder_name(self) -> str:
        preset = "" if self.preset == "balanced" else f"-{self.preset}"
        return f"bpsf{preset}{'' if self.task.windows is None else '-window'}"

    @functools.cached_property
    def metadata(self) -> dict[str, Any]:
        """A job that tallies more is another job, so that a saved histogram always covers all of its shots."""
        kinds = {"gaps": self.counts_gaps, "observables": self.counts_observables, "faults": self.by_faults}
        settings = {
            "options": self.options or None,
            **(self.task.windows or {}),
            "discard_below": self.discard_below,
            "tallies": ",".join(kind for kind, is_counted in kinds.items() if is_counted) or None,
        }
        if self.by_faults:  # With these, saved counts alone give a rate.
            faults = self.task.fault_rates[self.task.fault_rates > 0]
            rarest = faults.min() / faults.sum() if len(faults) else 0
            settings |= {"mean_faults": float(f"{faults.sum():.9g}"), "rarest_fault": float(f"{rarest:.3g}")}
        return self.task.metadata | {key: value for key, value in settings.items() if value is not None}

    @functools.cached_property
    def _settings(self) -> dict[str, Any]:
        """Options that play no part are left out, so that `paper` keeps the ids that it has always had."""
        settings = dataclasses.asdict(make_options(self.preset, self.options))
        if not PRESETS[self.preset].solves and not settings["solves"]:
            del settings["solves"], settings["breadth"]
        return settings | ({"search": _SEARCH} if settings.get("solves") and settings["chains"] else {})

    def strong_id(self, metadata: Any = None) -> str:
        """With `metadata`, the id that the job would have under those labels."""
        labels = self.metadata if metadata is None else metadata
        return _digest([self.task.definition, self.decoder_name, self._settings, labels])

    @property
    def former_id(self) -> str:
        return _digest([self.task.former_definition, self.decoder_name, self._settings, self.metadata])

    @functools.cached_property
    def curve(self) -> str | None:
        """Equal for jobs that differ only in the strength of their noise. None if the metadata says as much."""
        if "circuit" not in self.metadata and "solves" not in self._settings:
            return None
        return _digest([self.task.structure, self._settings])[:8]

    @functools.cached_property
    def decoders(self) -> list[Decoder | WindowDecoder]:
        return self.task.build_decoders(preset=self.preset, **self.placement, **self.options)

    @property
    def facts(self) -> dict[str, Any]:
        """What a report says of the task beyond its labels, which cannot change without changing its id."""
        return {
            "observables": self.task.observables,
            "parameters": self.task.parameters,
            "detectors": detector_bases(self.metadata),
        }

    def result_of(self, total: Counts) -> dict[str, Any]:
        """The rate is of the shots that were kept."""
        result = {"decoder": self.decoder_name, **self.metadata, **total.numbers, **provenance(self.seed)}
        result |= self.facts
        if self.counts_observables:
            found = tallies.histogram(tallies.OBSERVABLE, total.tallies)
            observables = range(self.task.observables)
            result["observable_errors"] = [found.get(k, (0, 0))[1] for k in observables]
        if self.counts_gaps:
            bins = tallies.histogram(tallies.GAP, total.tallies).items()
            result["gaps"] = [{"gap": gap, "shots": shots, "errors": errors} for gap, (shots, errors) in bins]
        return result | rates(total.errors, total.shots - total.discards, self.task.rounds, self.task.observables)

    @functools.cached_property
    def _sampler(self) -> DeviceSampler | None:
        """One core cannot feed a GPU, so that samples for itself unless the task needs Stim."""
        task = self.task
        if (
            self.decoders[0].backend != "cuda"
            or task.windows is not None
            or not (self.by_faults or task.is_made_of_faults)
        ):
            return None
        effects = [matrix for source in task.sources for matrix in (source.detectors, source.observables)]
        return DeviceSampler(task.fault_rates, effects, self.placement.get("device"))

    def _sample(self, batch: Batch) -> list[Sample]:
        if self._sampler:
            arrays = self._sampler.sample(batch.shots, batch.seed, batch.faults)
            return list(zip(arrays[::2], arrays[1::2], strict=True))
        if batch.faults:
            return self.task.sample_by_faults(batch.faults_of_shots, batch.seed)
        return self.task.sample_quickly(batch.shots, batch.seed)

    def run(self, batch: Batch) -> Counts:
        return sum(self.run_in_slices(batch, math.inf), Counts())

    def run_in_slices(self, batch: Batch, deadline: float) -> Iterator[Counts]:
        """Each slice takes a fraction of a second, however hard the shots are. Their sum does not depend on where they
        are cut. It stops at the deadline."""
        began, faults = time.perf_counter(), batch.faults_of_shots if batch.faults else None
        if self.task.stream is not None and faults is None and not self._needs_gaps:
            (decoder,) = self.decoders
            assert isinstance(decoder, WindowDecoder)
            if found := streaming.decode_streamed(decoder, self.task.stream, batch.shots, batch.seed, deadline):
                counts = self._count(found[:1], found[1], None, None, np)
                yield dataclasses.replace(counts, seconds=time.perf_counter() - began)
            return
        scope, xp = (self._sampler.scope, self._sampler.xp) if self._sampler else (contextlib.nullcontext, np)
        with scope():
            samples, start = self._sample(batch), 0
        if faults is not None:
            self._slice = _FIRST_SLICE  # The last batch ended on its easiest shots.
        while start < batch.shots and not (start and time.monotonic() > deadline):
            # Later rows have more faults. Going backwards, no slice is harder than the one that sized it.
            stop = batch.shots - start
            start += max(self._slice, self._min_slice)
            rows, sliced = slice(max(batch.shots - start, 0), stop), time.perf_counter()
            with scope():
                decoded = self._decode([(shots[rows], actual[rows]) for shots, actual in samples], xp)
                counts = self._count(*decoded, None if faults is None else faults[rows], xp)
            ended = time.perf_counter()
            allowed = _GPU_SLICE_SECONDS if self.decoders[0].backend == "cuda" else _SLICE_SECONDS
            if counts.shots >= self._slice or ended - sliced > allowed:
                self._slice = int(counts.shots * min(allowed / (ended - sliced), 8))
            yield dataclasses.replace(counts, seconds=ended - began)
            began = time.perf_counter()

    @property
    def _min_slice(self) -> int:
        """Fewer would leave cores idle, and a GPU takes as long for these as for one."""
        return 256 if self.decoders[0].backend == "cuda" else self.placement.get("threads") or usable_cores()

    def _decode(self, samples: list[Sample], xp: Any) -> tuple[tuple[Any, ...], Any, Any]:
        """Each part's packed mistakes; and each shot's convergence and gap."""
        wanted: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True, "return_converged": True}
        wanted |= {"return_gaps": True} if self._needs_gaps else {}
        answers = [each.decode_batch(shots, **wanted) for each, (shots, _) in zip(self.decoders, samples, strict=True)]
        mistakes = tuple(answer[0] ^ actual for answer, (_, actual) in zip(answers, samples, strict=True))
        gaps = functools.reduce(xp.minimum, [answer[2] for answer in answers]) if self._needs_gaps else None
        return mistakes, functools.reduce(xp.logical_and, [answer[1] for answer in answers]), gaps

    def _count(
        self, mistakes: tuple[Any, ...], converged: Any, gaps: Any, faults: np.ndarray | None, xp: Any
    ) -> Counts:
        """Only the totals leave a GPU, and for a histogram each shot's verdict and gap."""
        wrong = xp.hstack(mistakes).any(axis=1)
        counts, kept = Counts.of(wrong, converged, 0), xp.ones(len(wrong), bool)
        if self._needs_gaps:
            kept = gaps >= (self.discard_below or 0)
            if self.counts_gaps:
                counts.tallies.update(tallies.tally(tallies.GAP, on_host(gaps), on_host(wrong)))
        if self.counts_observables:
            failed = xp.flatnonzero(wrong & kept)
            parts = zip(mistakes, self.decoders, strict=True)
            bits = np.hstack([unpack(on_host(packed[failed]), decoder.num_observables) for packed, decoder in parts])
            counts.tallies.update(tallies.tally_observables(bits))
        if faults is not None:
            counts.tallies.update(tallies.tally(tallies.FAULTS, faults, on_host(wrong)))
        return dataclasses.replace(counts, errors=int((wrong & kept).sum()), discards=int((~kept).sum()))
