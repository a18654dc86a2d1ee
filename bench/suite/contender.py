"""Decodes one case in a process of its own. It uses only what every release has, since it runs under any of them."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import stim

from bpsf_gpu import Decoder


def main(folder: Path, keywords: str) -> None:
    dem, syndromes = stim.DetectorErrorModel.from_file(folder / "model.dem"), np.load(folder / "syndromes.npy")
    decoder = Decoder.from_detector_error_model(dem, backend="cpu", threads=1, **json.loads(keywords))
    decoder.decode_batch(syndromes[:64], bit_packed_shots=True)
    began = time.process_time()
    predictions = decoder.decode_batch(syndromes, bit_packed_shots=True, bit_packed_predictions=True)
    seconds, wrong = time.process_time() - began, (predictions != np.load(folder / "observables.npy")).any(axis=1)
    weights = decoder.decode_batch(syndromes[wrong], bit_packed_shots=True, return_weights=True)[1]
    np.savez(folder / "answers.npz", wrong=wrong, weights=weights, seconds=seconds)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
