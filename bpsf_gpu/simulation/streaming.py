"""Samples a long model a stretch at a time, so that memory does not grow with its rounds."""

import dataclasses
import itertools
import time
from collections.abc import Iterator

import numpy as np
import stim

from bpsf_gpu.bits import pack, unpack
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.from_stim import from_detector_error_model
from bpsf_gpu.simulation.sampling import sample_sparsely
from bpsf_gpu.windows import WindowDecoder


@dataclasses.dataclass(frozen=True)
class _Stretch:
    errors: ErrorModel
    shift: int  # No later error flips this many of its first detectors.


Parts = list["_Stretch | tuple[int, Parts]"]


def parts_of(dem: stim.DetectorErrorModel) -> Parts:
    parts: Parts = []
    start = 0
    for is_loop, group in itertools.groupby(dem, lambda step: isinstance(step, stim.DemRepeatBlock)):
        steps = list(group)
        if is_loop:
            parts += [(loop.repeat_count, parts_of(loop.body_copy())) for loop in steps]
        else:
            shift = sum(step.targets_copy()[0] for step in steps if step.type == "shift_detectors")
            parts.append(_Stretch(from_detector_error_model(dem[start : start + len(steps)]), shift))
        start += len(steps)
    return parts


def stretches(parts: Parts, repeats: bool = True) -> Iterator[_Stretch]:
    for part in parts:
        if isinstance(part, _Stretch):
            yield part
        else:
            for _ in range(part[0] if repeats else 1):
                yield from stretches(part[1], repeats)


def decode_streamed(
    decoder: WindowDecoder, parts: Parts, shots: int, seed: int, deadline: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Each shot's packed mistakes, and whether it converged. None if the deadline comes first."""
    run, random = decoder.start(shots), np.random.default_rng(seed)
    events, actual = np.zeros((shots, 0), np.uint8), np.zeros((shots, decoder.num_observables), np.uint8)

    def push(count: int) -> np.ndarray:
        count = min(count, decoder.num_detectors - run.pushed_detectors)
        run.push(np.pad(events[:, :count], ((0, 0), (0, max(count - events.shape[1], 0)))))
        return events[:, count:]

    for stretch in stretches(parts):
        if time.monotonic() > deadline:
            return None
        model = stretch.errors
        fired, flipped = sample_sparsely(model, shots, int(random.integers(2**63)))
        events = np.pad(events, ((0, 0), (0, max(model.num_detectors - events.shape[1], 0))))
        events[:, : model.num_detectors] ^= unpack(fired, model.num_detectors)
        actual[:, : model.num_observables] ^= unpack(flipped, model.num_observables)
        events = push(stretch.shift)
    push(decoder.num_detectors)
    return pack(run.finish() ^ actual), run.converged
