"""Samples a job by its number of faults, and reports the rates that follow."""

import collections
import math
import numbers
import re
import secrets
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import stim

from bpsf_gpu.estimation.allocation import allocate
from bpsf_gpu.estimation.rates import rates_at
from bpsf_gpu.estimation.spectrum import Spectrum
from bpsf_gpu.model.limits import USE_WINDOWS
from bpsf_gpu.options import whole_number
from bpsf_gpu.progress import progress_bar
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.running import Executor, Limits, run_here, simulate
from bpsf_gpu.simulation.statistics import Counts, rates_per_round
from bpsf_gpu.simulation.tasks import CircuitTask
from bpsf_gpu.version import provenance

REPORT_FORMAT = 1
DEFAULT_LIMITS = Limits(shots=1_000_000, errors=1_000)
_MAX_MEAN_FAULTS = 100_000
_AS_GOOD_AS_EQUAL = 0.1  # Some models give their gates 15/16 of p.
_PLACEMENT = ("backend", "threads", "device", "gpu_memory")


def assumed_noise(circuit: stim.Circuit, rates: Sequence[float], advice: str) -> float:
    """Guesses the p at which a circuit was built, and warns. Noise models give p itself to their two-qubit gates."""
    uses = collections.Counter[tuple[bool, float]]()
    for name, argument, targets in re.findall(r"^\s*(\w+)(?:\[.*?\])?\(([^,)]*)\)(.*)", str(circuit), re.MULTILINE):
        if stim.gate_data(name).is_noisy_gate and float(argument):
            uses[name == "DEPOLARIZE2", float(argument)] += len(targets.split())
    if of_gates := [key for key in uses if key[0]]:
        level = max(of_gates, key=uses.__getitem__)[1]
        nearest = min(rates, key=lambda p: abs(p - level))
        own = nearest if math.isclose(nearest, level, rel_tol=_AS_GOOD_AS_EQUAL) else level
    else:
        found = [p for p in rates if any(math.isclose(p, level, rel_tol=1e-5) for _, level in uses)]
        own = max(found, default=rates[0])
    warnings.warn(
        f"Assuming that the circuit was built at p = {own}. If it was not, every rate is wrong. {advice}", stacklevel=3
    )
    return own


def means_of(job: Job, rates: Sequence[float | None]) -> dict[float | None, float]:
    """A shot's mean number of faults at each p. The job's task is at its own label `p`."""
    try:
        own, first = float(job.task.fault_rates.sum()), job.metadata.get("p")
    except ValueError as error:
        advice = " estimate needs all of it at once, even in windows: use fewer rounds, or simulate."
        raise ValueError(str(error).replace(USE_WINDOWS, advice)) from None
    if not own or 0 in (first, *rates):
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


def summarise(total: Counts, means: Mapping[float | None, float], job: Job) -> dict[str, Any]:
    spectrum, estimates = Spectrum.of(total.tallies, max(means.values()), job.metadata["rarest_fault"]), []
    for (p, mean), found in zip(means.items(), rates_at(spectrum, list(means.values())), strict=True):
        if job.task.rounds:
            found = found | rates_per_round(found["rate"], found["interval"], job.task.rounds, job.task.observables)
        estimates.append({"p": p, "mean_faults": mean, **found})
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
    if list(means) != [job.metadata.get("p")]:
        notes.append(
            f"One run serves every p. It assumes that the faults keep the relative likelihoods, and the decoder the "
            f"priors, that they have at p = {job.metadata['p']}, and that their mean number is in proportion to p."
        )
    if not job.task.has_independent_faults:
        notes.append("The circuit's disjoint errors were sampled as if they were independent.")
    heading = {
        "format": REPORT_FORMAT,
        **provenance(job.seed),
        "built_at": job.metadata.get("p"),
        **job.facts,
        "decoder": job.decoder_name,
        "task": job.metadata,
    }
    return heading | summarise(total, means, job) | {"notes": notes}


def estimate(
    circuit: stim.Circuit,
    p: float | Sequence[float] | None = None,
    *,
    built_at: float | None = None,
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

    It shows its progress on a terminal. After an interrupt it warns, and reports what it has counted.

    Args:
        p: The levels of noise to estimate the rate at, in any order.
        built_at: The circuit's own level of noise. Without it, that is guessed, with a warning.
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
    if built_at is not None and not (isinstance(built_at, numbers.Real) and 0 < built_at <= 1):
        raise ValueError(f"built_at must be a number above 0 and at most 1, or None, but is {built_at!r}.")
    task, rates = CircuitTask(circuit, {}, rounds), [built_at] if p is None else list(map(float, rates))
    if built_at is None and p is not None:
        built_at = assumed_noise(circuit, rates, "Say so with built_at=.")
    task.metadata = {
        key: value for key, value in {"p": built_at and float(built_at), "rounds": rounds}.items() if value is not None
    }
    seed = secrets.randbits(32) if seed is None else seed
    placement = {key: keywords.pop(key) for key in _PLACEMENT if key in keywords} | {"seed": seed}
    job, limits = Job(task, preset, keywords, placement, by_faults=True), Limits(max_shots, max_errors, max_seconds)
    means, limits, total = means_of(job, rates), DEFAULT_LIMITS if limits == Limits() else limits, Counts()
    try:
        with progress_bar("estimate") as show:
            for total in sample(job, means, limits, seed=seed, save=save):
                show(limits.share_done(total), f"{total.errors:,} errors / {total.shots:,} shots")
    except KeyboardInterrupt:
        if not total.shots:
            raise
        warnings.warn(f"Interrupted. The report is of the {total.shots:,} shots so far.", stacklevel=2)
    return report(job, means, total)
