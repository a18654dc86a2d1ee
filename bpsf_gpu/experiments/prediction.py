"""Decodes streams of shots in bounded memory."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from bpsf_gpu.bits import packed_width, unpack
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.experiments.statistics import Counts
from bpsf_gpu.files.shots import ShotReader


def _batch_size(reader: ShotReader, decoder: Decoder) -> int:
    bits = (16 << 20) * decoder._backend.piece_factor
    return 64 * max(1, bits // (64 * (reader.detectors + decoder.num_observables + 128)))


def predict(decoder: Decoder, reader: ShotReader) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, float]]:
    """Yields each batch's packed rows, its predictions, whether each shot converged, and the seconds."""
    for rows in reader.batches(_batch_size(reader, decoder)):
        began = time.perf_counter()
        # Appended observables in the last byte count as padding.
        predictions, _, converged = decoder._summarise(rows[:, : packed_width(reader.detectors)], packed_shots=True)
        yield rows, predictions, converged, time.perf_counter() - began


def count_mistakes(decoder: Decoder, reader: ShotReader, observables: ShotReader | None) -> Counts:
    """The true observables come from their own reader, or else from the end of each shot."""
    total = Counts()
    truths = observables.batches(_batch_size(reader, decoder)) if observables else iter(())
    for batch, truth in itertools.zip_longest(predict(decoder, reader), truths):
        if observables and (batch is None or truth is None or len(truth) != len(batch[0])):
            shorter, longer = (reader, observables)
            if truth is None or (batch is not None and len(truth) < len(batch[0])):
                shorter, longer = longer, shorter
            raise ValueError(f"{shorter.name} has fewer shots than {longer.name}.")
        rows, predictions, converged, seconds = batch
        actual = unpack(truth, observables.width) if observables else unpack(rows, reader.width)[:, reader.detectors :]
        total += Counts.of((predictions != actual).any(axis=1), converged, seconds)
    return total
