"""Decodes streams of shots in bounded memory."""

import dataclasses
import itertools
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from bpsf_gpu.bits import packed_width, unpack
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.files.shots import ShotReader
from bpsf_gpu.simulation.statistics import Counts
from bpsf_gpu.windows import WindowDecoder


@dataclasses.dataclass(frozen=True)
class Predicted:
    """One batch."""

    rows: np.ndarray  # As they were read: packed, with any observables appended.
    seconds: float
    predictions: np.ndarray
    converged: np.ndarray
    gaps: np.ndarray | None = None


def _batch_size(reader: ShotReader, decoder: Decoder | WindowDecoder) -> int:
    bits = (128 if decoder.backend == "cuda" else 16) << 20
    return 64 * max(1, bits // (64 * (reader.detectors + decoder.num_observables + 128)))


def predict(decoder: Decoder | WindowDecoder, reader: ShotReader, gaps: bool = False) -> Iterator[Predicted]:
    wanted: dict[str, Any] = {"return_gaps": True} if gaps else {}
    for rows in reader.batches(_batch_size(reader, decoder)):
        # Appended observables in the last byte count as padding.
        began, shots = time.perf_counter(), rows[:, : packed_width(reader.detectors)]
        answers = decoder.decode_batch(shots, bit_packed_shots=True, return_converged=True, **wanted)
        yield Predicted(rows, time.perf_counter() - began, *answers)


def count_mistakes(decoder: Decoder | WindowDecoder, reader: ShotReader, observables: ShotReader | None) -> Counts:
    """The true observables come from their own reader, or else from the end of each shot."""
    total = Counts()
    truths = observables.batches(_batch_size(reader, decoder)) if observables else iter(())
    for batch, truth in itertools.zip_longest(predict(decoder, reader), truths):
        if observables and (batch is None or truth is None or len(truth) != len(batch.rows)):
            shorter, longer = (reader, observables)
            if truth is None or (batch is not None and len(truth) < len(batch.rows)):
                shorter, longer = longer, shorter
            raise ValueError(f"{shorter.name} has fewer shots than {longer.name}.")
        actual = (
            unpack(truth, observables.width) if observables else unpack(batch.rows, reader.width)[:, reader.detectors :]
        )
        total += Counts.of((batch.predictions != actual).any(axis=1), batch.converged, batch.seconds)
    return total
