"""From a circuit and a card to modelled rates, by each way in."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import stim

from bench.common import SEED
from bench.gpu_model.cards import ASSUMED, CARDS, OF_THE_METHOD
from bench.gpu_model.counts import count_work
from bench.gpu_model.kernels import Workload
from bench.gpu_model.paths import find_paths
from bench.gpu_model.prices import price_sweeps, price_warps
from bench.gpu_model.replay import Replay
from bpsf_gpu import Decoder
from bpsf_gpu.backends.plans import SearchPlan
from bpsf_gpu.core.pipeline import Pipeline
from bpsf_gpu.extras import import_extra
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Limits, simulate
from bpsf_gpu.simulation.tasks import CircuitTask

_MAX_CALL_BYTES = 1 << 29


@dataclasses.dataclass(frozen=True)
class Case:
    circuit: stim.Circuit
    keywords: dict[str, Any]
    syndromes: np.ndarray
    shots_a_call: int | None  # Of `decode_batch`. By default, calls grow as far as memory allows.


def _decode_batch(case: Case) -> Iterator[int]:
    """This and the next two yield the shots of each step."""
    decoder = Decoder.from_stim_circuit(case.circuit, backend="cuda", **case.keywords)
    most = case.shots_a_call or _MAX_CALL_BYTES // case.syndromes.shape[1]
    shots, count = np.resize(case.syndromes, (most, case.syndromes.shape[1])), case.shots_a_call or 4_096
    yield 0
    while True:
        yield len(decoder.decode_batch(shots[:count], bit_packed_shots=True, bit_packed_predictions=True))
        count *= 4 if count < most else 1


def _simulate(case: Case) -> Iterator[int]:
    options = dict(case.keywords)
    job, done = Job(CircuitTask(case.circuit, {}), options.pop("preset", "balanced"), options, {"backend": "cuda"}), 0
    for total in simulate(job, Limits(), seed=SEED):
        yield total.shots - done
        done = total.shots


def _sinter(case: Case) -> Iterator[int]:
    from bpsf_gpu.integrations.sinter import SinterDecoder

    decoder: Any = SinterDecoder(backend="cuda", **case.keywords)
    sampler = decoder.compiled_sampler_for_task(import_extra("sinter", "sinter").Task(circuit=case.circuit))
    while True:
        yield sampler.sample(10**9).shots


WAYS_IN: dict[str, Callable[[Case], Iterator[int]]] = {
    "decode_batch": _decode_batch,
    "simulate": _simulate,
    "sinter": _sinter,
}


def replay(workload: Workload, steps: Iterator[int], seconds: float) -> dict[str, Any]:
    """After as long again to warm up."""
    own = Replay(workload)
    with own.running():
        next(steps)
        for _ in range(2):
            began, shots = own.clock.monotonic(), 0
            own.clock.spent.clear()
            while (elapsed := own.clock.monotonic() - began) < seconds:
                shots += next(steps)
    shares = {name: round(float(spent / elapsed), 4) for name, spent in sorted(own.clock.spent.items()) if spent > 0}
    return {
        "shots_per_second": float(shots / elapsed),
        "largest_batch": own.largest_batch,
        "share_of_the_gpus_time": shares,
    }


def workload_of(card: str, case: Case, samples: int) -> Workload:
    decoder = Decoder.from_stim_circuit(case.circuit, backend="cpu", **case.keywords)
    if not isinstance(decoder._core, Pipeline) or len(decoder.heralds):
        raise ValueError("The model knows neither segments nor heralds. Give it a shorter circuit, without erasure.")
    decoding = decoder._core.compiled.plan
    paths = find_paths(decoding, case.syndromes)
    counts = count_work(decoding, case.syndromes, paths, samples) if isinstance(decoding, SearchPlan) else None
    warps = price_warps(CARDS[card], counts) if counts else {}
    return Workload(CARDS[card], decoding, paths, price_sweeps(CARDS[card], decoding), warps)


def predict(
    card: str,
    circuit: stim.Circuit,
    keywords: dict[str, Any],
    *,
    ways_in: Sequence[str] = tuple(WAYS_IN),
    shots: int = 100_000,
    samples: int = 48,
    seconds: float = 2,
    shots_a_call: int | None = None,
) -> dict[str, Any]:
    """`shots` are traced on the CPU, and `samples` of them on the emulator. The first way in gives the headline."""
    syndromes = circuit.compile_detector_sampler(seed=SEED).sample(shots, bit_packed=True)
    workload = workload_of(card, case := Case(circuit, keywords, syndromes, shots_a_call), samples)
    ways = {name: replay(workload, WAYS_IN[name](case), seconds) for name in ways_in}
    return {
        "figures_are": "modelled",
        "device": card,
        **ways[ways_in[0]],
        "ways_in": ways,
        "slowest_shot_seconds": workload.slowest_shot(),
        "of_shots": shots,
        "warp_instructions": {name: price.instructions.mean() for name, price in workload.warps.items()},
        "warp_instructions_a_sweep": {name: price.instructions for name, price in workload.sweeps.items()},
        "assumptions": [*(f"{name} = {value}" for name, value in vars(ASSUMED).items()), *OF_THE_METHOD],
    }
