"""Decodes one case in a process of its own. It uses only what every release has, since it runs under any of them.

For each line `START STOP` on its input it decodes those shots, and prints the time. So two can take turns.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import stim

from bpsf_gpu import Decoder


def main(folder: Path, name: str, keywords: str) -> None:
    dem = stim.DetectorErrorModel.from_file(folder / "model.dem")
    syndromes, actual = np.load(folder / "syndromes.npy"), np.load(folder / "observables.npy")
    decoder = Decoder.from_detector_error_model(dem, backend="cpu", threads=1, **json.loads(keywords))
    decoder.decode_batch(syndromes[:64], bit_packed_shots=True)
    wrong = np.zeros(len(syndromes), bool)
    for line in sys.stdin:
        rows, began = slice(*map(int, line.split())), time.process_time()
        predictions = decoder.decode_batch(syndromes[rows], bit_packed_shots=True, bit_packed_predictions=True)
        seconds, wrong[rows] = time.process_time() - began, (predictions != actual[rows]).any(axis=1)
        print(seconds, flush=True)
    weights = decoder.decode_batch(syndromes[wrong], bit_packed_shots=True, return_weights=True)[1]
    np.savez(folder / f"{name}.npz", wrong=wrong, weights=weights)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:4])
