"""The options as integers, and the tables that hold all of the decoder's randomness."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from bpsf_gpu.arrays import I16, Short
from bpsf_gpu.graph.graph import Graph
from bpsf_gpu.model.sparse import Rows, mix
from bpsf_gpu.options import Options

SCALING_STEPS = 16  # By then the ramp has reached 1.
MEMORY_STRENGTHS = 1024
LEG_STRIDE = 397  # Variable v in leg l takes strength (v + LEG_STRIDE * l) mod MEMORY_STRENGTHS.


@dataclasses.dataclass(frozen=True)
class BpParams:
    """Factors are in Q15. The fields without a comment are the options of the same name."""

    iterations: int
    min_iterations: int
    scaling: I16  # For each iteration of a run; later ones take the last entry.
    memory: Short
    trusted_iterations: int
    candidates: int
    trials: Rows  # For each chain, the ranks of the candidates that it flips.
    chains_resume: bool  # Whether chains start from the first pass's posteriors, or else from the priors.
    legs: int
    leg_iterations: int
    chain_scaling: I16
    chain_memory: I16  # (chains, MEMORY_STRENGTHS)
    solutions: int
    agreement: int
    solves: int  # 0 without chains too.
    deterministic: bool

    @property
    def chains(self) -> int:
        return len(self.trials)


def _q15(factors: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(factors * 32_768), -32_767, 32_767).astype(np.int16)


def _scaling_table(scaling: float | str | None) -> np.ndarray:
    if scaling is None:
        return _q15(1 - 0.5 ** np.arange(1, SCALING_STEPS + 1))
    return _q15(np.full(SCALING_STEPS, float(scaling)))


def _random(seed: int, stream: int, start: int, count: int) -> np.ndarray:
    """Entry i of a stream is mix(mix(mix(seed) + stream) + i)."""
    origin = mix(mix(np.array([seed], np.uint64)) + np.uint64(stream))
    return mix(origin + np.arange(start, start + count, dtype=np.uint64))


def _subsets(seed: int, candidates: int, size: int) -> Iterator[tuple[int, ...]]:
    """Every subset of one size, once, in random order."""
    seen: set[tuple[int, ...]] = set()
    total = math.comb(candidates, size)
    for draw in itertools.count():
        if len(seen) == total:
            return
        subset = tuple(sorted(np.argsort(_random(seed, size, draw * candidates, candidates))[:size].tolist()))
        if subset not in seen:
            seen.add(subset)
            yield subset


def trial_vectors(seed: int, candidates: int, max_flips: int, chains: int) -> Rows:
    """Chain c flips 1 + c mod max_flips candidates. It is dropped once that size has no subset left."""
    trials: list[tuple[int, ...]] = [()] * chains
    if max_flips:
        sources = [_subsets(seed, candidates, size) for size in range(1, min(max_flips, chains) + 1)]
        trials = [trial for chain in range(chains) if (trial := next(sources[chain % max_flips], ()))]
    start = np.cumsum([0, *map(len, trials)])
    return Rows(start.astype(np.uint32), np.array([rank for trial in trials for rank in trial], np.uint32))


def gumbel_noise(seed: int, scale: int) -> np.ndarray:
    """MEMORY_STRENGTHS values, in the units of costs. Added to log-odds, they draw an order by its probability."""
    uniform = ((_random(seed, 2**32, 0, MEMORY_STRENGTHS) >> np.uint64(44)) + 0.5) * 2.0**-20
    return np.rint(scale * -np.log(-np.log(uniform))).astype(np.int16)


def make_params(options: Options, seed: int, graph: Graph) -> BpParams:
    """`options` must have no "auto" left."""
    num_decided = graph.num_decided
    candidates = min(options.candidates, num_decided)
    solves = options.solves if options.chains else 0
    trials = trial_vectors(
        seed, candidates, 0 if solves else options.max_flips, options.chains if num_decided or solves else 0
    )
    low, high = options.chain_memory
    uniform = (_random(seed, 0, 0, len(trials) * MEMORY_STRENGTHS) >> np.uint64(11)) * 2.0**-53
    widths = (high - low) * np.linspace(1, 1 - options.chain_taper, len(trials))

    iterations, trusted = int(options.iterations), options.trusted_iterations
    return BpParams(
        iterations=iterations,
        min_iterations=min(int(options.min_iterations), iterations),
        scaling=_scaling_table(options.scaling),
        memory=int(_q15(np.array(options.memory))),
        trusted_iterations=iterations if trusted is None else int(trusted),
        candidates=candidates,
        trials=trials,
        # Without memory a run forgets where it started, so it may as well start from the priors.
        chains_resume=options.chain_start == "first-pass" and (low, high) != (0, 0),
        legs=options.legs,
        leg_iterations=options.leg_iterations,
        chain_scaling=_scaling_table(options.chain_scaling),
        chain_memory=_q15(low + widths[:, None] * uniform.reshape(-1, MEMORY_STRENGTHS)),
        solutions=options.solutions,
        agreement=int(options.agreement or options.solutions),
        solves=solves,
        deterministic=options.deterministic,
    )
