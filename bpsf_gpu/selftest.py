"""Checks a backend against the NumPy reference on this machine."""

import functools
from typing import Any

import numpy as np
import stim

from bpsf_gpu import codes
from bpsf_gpu.backends.base import BackendUnavailableError
from bpsf_gpu.decoder import Decoder
from bpsf_gpu.results import Results

_SHOTS = 24
# Short runs, so that many shots reach the chains and the reference stays quick.
_SHORT: dict[str, Any] = {"iterations": 4, "chains": 6, "legs": 2, "leg_iterations": 8}


@functools.cache
def _case(preset: str, both_bases: bool, seed: int) -> tuple[stim.Circuit, np.ndarray, Results]:
    circuit = codes.memory_circuit("bb72", 0.005, rounds=2, both_bases=both_bases)
    shots = circuit.compile_detector_sampler(seed=seed).sample(_SHOTS)
    reference = Decoder.from_stim_circuit(circuit, preset=preset, backend="reference", seed=seed, **_SHORT)
    return circuit, shots, reference.decode_detailed(shots)


def check_backend(backend: str, seed: int = 0, **placement: Any) -> dict[str, str]:
    """Returns a status ("ok", "failed" or "unavailable") and a sentence about it."""
    cases = [("balanced", False), ("paper", False), ("accurate", True)]
    for preset, both_bases in cases:
        circuit, shots, expected = _case(preset, both_bases, seed)
        try:
            decoder = Decoder.from_stim_circuit(
                circuit, preset=preset, backend=backend, seed=seed, **placement, **_SHORT
            )
        except BackendUnavailableError as error:
            return {"status": "unavailable", "detail": str(error)}
        for field, values in vars(decoder.decode_detailed(shots)).items():
            if not np.array_equal(values, getattr(expected, field)):
                return {
                    "status": "failed",
                    "detail": f"With preset {preset}, {field} differ from the reference's.",
                }
    return {
        "status": "ok",
        "detail": f"{len(cases) * _SHOTS} shots of three presets equal the reference bit for bit.",
    }
