"""Samples a job by its number of faults, and reports the rates that follow."""

import collections
import math
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import stim

import bpsf_gpu
from bpsf_gpu.estimation.allocation import allocate
from bpsf_gpu.estimation.rates import rate_at
from bpsf_gpu.estimation.spectrum import Spectrum
from bpsf_gpu.model.limits import USE_WINDOWS
from bpsf_gpu.options import whole_number
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Executor, Limits, run_here, simulate
from bpsf_gpu.simulation.statistics import Counts, per_round
from bpsf_gpu.simulation.tasks import CircuitTask

REPORT_FORMAT = 1
DEFAULT_LIMITS = Limits(shots=1_000_000, errors=1_000)
_MAX_MEAN_FAULTS = 100_000
_PLACEMENT = ("backend", "threads", "device", "gpu_memory")


def own_first(circuit: stim.Circuit, rates: list[float]) -> list[float]:
    """Puts the circuit's own level of noise first: the commonest p after its two-qubit gates, or else anywhere."""
    uses = collections.Counter[tuple[bool, float]]()
    for name, argument, targets in re.findall(r"^\s*(\w+)(?:\[.*?\])?\(([^,)]*)\)(.*)", str(circuit), re.MULTILINE):
        if stim.gate_data(name).is_noisy_gate:
            uses[name == "DEPOLARIZE2", float(argument)] += len(targets.split())
    levels = [level for _, level in sorted(uses, key=lambda key: (not key[0], -uses[key]))]
    own = next((p for level in levels for p in rates if math.isclose(p, level, rel_tol=1e-5)), None)
    if own is None and rates[0] < max(rates):
        raise ValueError(
            f"None of p = {rates} is a probability in the circuit, so it is unclear which is its own level of noise. "
            "Include that p. If it is only a label, make it the first and the largest."
        )
    return list(dict.fromkeys([own or rates[0], *rates]))


def means_of(job: Job, rates: Sequence[float | None]) -> dict[float | None, float]:
    """A shot's mean number of faults at each p. The job's task is at the first."""
    try:
        own, first = float(job.task.fault_rates.sum()), rates[0]
    except ValueError as error:
        advice = " estimate needs all of it at once, even in windows: use fewer rounds, or simulate."
        raise ValueError(str(error).replace(USE_WINDOWS, advice)) from None
    if not own or not all(rates[1:]) or first == 0:
        raise ValueError("There is no noise to sample: every p must be above 0, and the circuit must have errors.")
    means = {p: own * p / first if p and first else own for p in rates}
    if max(means.values()) > _MAX_MEAN_FAULTS:
        raise ValueError(f"A shot has over {_MAX_MEAN_FAULTS:,} faults, too many to go by their number. Use simulate.")
    return means


def sample(
    job: Job,
    means: Mapping[float | None, float],
    limits: Limits,
    *,
    seed: int | None = None,
    save: str | Path | None = None,
    executor: Executor = run_here,
) -> Iterator[Counts]:
    """Yields the running total, as `simulate` does."""
    wanted = list(means.values())
    ceiling = max(len(job.task.fault_rates), 8)  # By then, further faults only undo each other.

    def choose(total: Counts, shots: int) -> tuple[tuple[int, int], ...]:
        return allocate(Spectrum.of(total.tallies, max(wanted), job.metadata["rarest_fault"]), wanted, shots, ceiling)

    return simulate(job, limits, seed=seed, save=save, executor=executor, allocate=choose)


def summarise(total: Counts, means: Mapping[float | None, float], rounds: int | None, rarest: float) -> dict[str, Any]:
    spectrum, estimates = Spectrum.of(total.tallies, max(means.values()), rarest), []
    for p, mean in means.items():
        found = {"p": p, "mean_faults": mean, **rate_at(spectrum, mean)}
        if rounds:
            found["rate_per_round"] = found["rate"] and per_round(found["rate"], rounds)
            found["interval_per_round"] = [per_round(bound, rounds) for bound in found["interval"]]
        estimates.append(found)
    fit = spectrum.fit
    return {
        **total.numbers,
        "estimates": estimates,
        "fit": fit and {"power": float(fit.power), "failures": fit.failures, "most_faults": int(fit.faults[-1])},
        "faults": [
            {"faults": int(w), "shots": int(n), "errors": int(k)}
            for w, n, k in zip(spectrum.faults, spectrum.shots, spectrum.errors, strict=True)
            if n
        ],
    }


def report(job: Job, means: Mapping[float | None, float], total: Counts) -> dict[str, Any]:
    notes = []
    if len(means) > 1:
        notes.append(
            f"One run serves every p. It assumes that the faults keep the relative likelihoods, and the decoder the "
            f"priors, that they have at p = {job.metadata['p']}, and that their mean number is in proportion to p."
        )
    if not job.task.has_independent_faults:
        notes.append("The circuit's disjoint errors were sampled as if they were independent.")
    heading = {
        "format": REPORT_FORMAT,
        "version": bpsf_gpu.__version__,
        "decoder": job.decoder_name,
        "task": job.metadata,
    }
    return heading | summarise(total, means, job.task.rounds, job.metadata["rarest_fault"]) | {"notes": notes}


def estimate(
    circuit: stim.Circuit,
    p: float | Sequence[float] | None = None,
    *,
    rounds: int | None = None,
    max_shots: int | None = None,
    max_errors: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    save: str | Path | None = None,
    preset: str = "balanced",
    **keywords: Any,
) -> dict[str, Any]:
    """Estimates a circuit's logical error rate, and returns what `bpsf estimate --json` writes.

    Args:
        p: The levels of noise to estimate the rate at, in any order. One of them must be the circuit's own.
        rounds: If given, rates a round are reported too.
        max_shots, max_errors, max_seconds: With none, a million shots or a thousand errors.
        seed: Of the sampling and of the decoder.
        save: A CSV file to append to, and to resume from.
        **keywords: Those of `Decoder`.
    """
    rates: list[Any] = [p] if p is None or isinstance(p, numbers.Real) else list(p)  # type: ignore[arg-type]
    if p is not None and not (rates and all(isinstance(x, numbers.Real) and 0 < float(x) <= 1 for x in rates)):
        raise ValueError(f"p must be one or more numbers above 0 and at most 1, but is {p!r}.")
    rounds, max_shots, max_errors = (
        None if value is None else whole_number(name, value, 1, 2**62, " or None")
        for name, value in (("rounds", rounds), ("max_shots", max_shots), ("max_errors", max_errors))
    )
    seed = None if seed is None else whole_number("seed", seed, 0, 2**64 - 1, " or None")
    if max_seconds is not None and not max_seconds > 0:
        raise ValueError(f"max_seconds must be above 0 or None, but is {max_seconds!r}.")
    rates = [x and float(x) for x in rates]
    task = CircuitTask(circuit, {}, rounds)
    own = own_first(circuit, rates) if len(rates) > 1 else rates
    task.metadata = {key: value for key, value in {"p": own[0], "rounds": rounds}.items() if value is not None}
    placement = {key: keywords.pop(key) for key in _PLACEMENT if key in keywords} | {"seed": seed or 0}
    job = Job(task, preset, keywords, placement, by_faults=True)
    means, limits = means_of(job, own), Limits(max_shots, max_errors, max_seconds)
    *_, total = sample(job, means, DEFAULT_LIMITS if limits == Limits() else limits, seed=seed, save=save)
    return report(job, {p: means[p] for p in rates}, total)
