"""Digests of every preset's bits. All backends share the code that builds their graph, so comparing them with each
other cannot see a slip there. These can.

A change that means to alter some bits raises the version, and then renews the digests in a commit of its own:

    python -m tests.compatibility.digests
"""

import functools
import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import stim

import bpsf_gpu
from bpsf_gpu import Decoder, WindowDecoder, codes
from bpsf_gpu.model.sparse import mix
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.tasks import CapacityTask
from tests.helpers import generated, model_of

STORED = Path(__file__).with_name("digests.json")
SETTINGS = {name: {"preset": name} for name in ("balanced", "accurate", "paper")} | {"no solves": {"solves": 0}}
# Each has a circuit and its number of shots. Between them they reach every stage.
CIRCUITS = {
    "one basis": (lambda: codes.memory_circuit("bb72", 0.005), 300),
    "low noise": (lambda: codes.memory_circuit("bb144", 0.0012, rounds=6), 400),
    "both bases": (lambda: codes.memory_circuit("bb72", 0.004, rounds=3, both_bases=True), 100),
    "both bases, low noise": (lambda: codes.memory_circuit("bb144", 0.001, rounds=2, both_bases=True), 100),
    "surface": (lambda: generated(distance=7, p=0.006, rounds=5), 150),
    "heralds": (lambda: codes.memory_circuit("bb72", 0.01, rounds=3, erasure=0.8), 60),
    "own priors": (lambda: codes.memory_circuit("bb72", 0.005, rounds=3), 100),
    "segments": (lambda: generated(distance=5, p=0.006, rounds=40), 40),
    "windows": (lambda: generated(distance=5, p=0.008, rounds=24), 60),
}


def uniform(shape, stream):
    """Stim's samplers depend on the machine, and NumPy's on its version. This depends on neither."""
    numbers = np.arange(np.prod(shape), dtype=np.uint64) + np.uint64(stream << 40)
    return (mix(numbers) >> np.uint64(11)).reshape(shape) * 2.0**-53


@functools.cache
def case(name):
    """A circuit, some of its shots, and their own priors or None."""
    build, count = CIRCUITS[name]
    model = model_of(circuit := build())
    shape = count, model.num_mechanisms
    priors = np.where(uniform(shape, 1) < 0.01, uniform(shape, 2) * 0.6, model.probabilities)
    errors = uniform(shape, 0) < (priors if name == "own priors" else model.probabilities)
    return circuit, errors.astype(np.uint8) @ model.detectors & 1, priors if name == "own priors" else None


def digest(array):
    """The last bits of a logarithm differ between processors, so floats are rounded."""
    array = np.asarray(array)
    values = np.round(array, 5) + 0.0 if array.dtype.kind == "f" else array
    return hashlib.sha256(f"{array.dtype} {array.shape}".encode() + values.tobytes()).hexdigest()[:16]


def digests_of(name, setting):
    circuit, shots, priors = case(name)
    keywords = {"backend": "cpu", "seed": 5, **SETTINGS[setting]}
    if name == "windows":
        decoder = WindowDecoder.from_stim_circuit(circuit, **keywords)
        found = dict(zip(("predictions", "converged"), decoder.decode_batch(shots, return_converged=True), strict=True))
    else:
        decoder = Decoder.from_stim_circuit(circuit, **keywords)
        found = vars(decoder.decode_detailed(shots, priors=priors, return_gaps=True))
        found |= {"batch": decoder.decode_batch(shots, priors=priors)}
    return {field: digest(array) for field, array in found.items()}


def strong_ids():
    task = CapacityTask("bb72", 0.05)
    return {preset: Job(task, preset).strong_id() for preset in ("balanced", "accurate", "paper")}


def renew():
    old = json.loads(STORED.read_text()) if STORED.exists() else {"version": None}
    bits = {f"{name}: {setting}": digests_of(name, setting) for name in CIRCUITS for setting in SETTINGS}
    if old["version"] == bpsf_gpu.__version__ and any(bits.get(key) != value for key, value in old["bits"].items()):
        sys.exit(f"The bits differ from those of version {old['version']}. Raise the version first.")
    new = {"version": bpsf_gpu.__version__, "stim": stim.__version__, "strong_ids": strong_ids(), "bits": bits}
    STORED.write_text(json.dumps(new, indent=1) + "\n")


if __name__ == "__main__":
    renew()
