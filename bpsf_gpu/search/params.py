"""Every number that steers the predecoder and the search. A field that is added here reaches all engines.

After a change to the fields, run `python -m bpsf_gpu.backends.header`.
"""

import dataclasses
import math
import typing
from typing import Annotated, Self

import numpy as np

from bpsf_gpu.arrays import I16, U32
from bpsf_gpu.graph.graph import Graph, message_limit
from bpsf_gpu.graph.params import BpParams, gumbel_noise
from bpsf_gpu.model.merge import log_odds
from bpsf_gpu.search.trial_params import TrialParams

Cost = Annotated[int, "cost"]  # Log-odds times a scale: `_SCALE` in a Tuning, and the graph's own in SearchParams.
_SCALE = 64

# The predecoder ignores correlations and weighs no rivals, so it stays about one error short of half a logical.
_PREDECODER_MARGIN = 5.0
# Local BP seldom clears a heavy cluster unless the predecoder's limit has room for two errors. For each unit of
# log-odds beyond that, it is worth trying on so many detectors.
_MIN_ROOM, _HEAVY_FOR_ROOM = 11.0, 1.5
# The more of the probability lies in errors of several parts, the less the parts' posteriors say about a correction.
# At this share, every error that the first pass does not set is uncertain. At none, the limit is far off.
_MOSTLY_COMPOSITE, _DISBELIEF = 0.75, 12.0
_DENIAL_SHARE = 1 / 8  # Of half a logical error. See `Thresholds.min_denial`.
_FAR_SHARE = 0.7  # Likewise. See `Thresholds.far_rival_cost`.
# The most that the share of suspect shots may be, times the errors, which a search's time follows.
_SUSPECT_EFFORT = 0.03
_COST_STEPS = 256
_CROWDING = 4  # A composite share of a quarter, as in most circuits with both bases, doubles a gap's regions.
_MAX_SHORTLIST_GROWTH = 4  # See `Tuning.for_density`.


def cost(in_log_odds: float) -> int:
    return round(_SCALE * in_log_odds)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tuning:
    """The constants, which are the same for every model. Sizes count variables."""

    # What the predecoder gains by satisfying a detector. It is a little under a likely error's cost, so that an error
    # of two detectors pays, and one of a single detector does not.
    detector_worth: Cost = cost(4)
    # The predecoder skips parts with more detectors than this, since its table is padded to the widest.
    max_part_degree: int = 8
    # A first pass runs many shots in each instruction. So it is quicker than the predecoder for a shot whose fired
    # detectors have more than one in so many of the graph's edges.
    sweep_gain: int = 18

    # What an inactive detector tells its parts in local BP. More hides rivals, and less leaves BP undecided.
    inactive_message: Cost = cost(2.5)
    # Local BP gives up after so many. A place that needs more is seldom easy.
    local_iterations: int = 4
    # Local BP trusts a part whose posterior is this far below 0, and leaves it out of its cluster's cost.
    firm_belief: Cost = cost(2 * _PREDECODER_MARGIN)

    # The steps of one search for a cheaper path. It bounds the time where strings lie close together.
    max_steps: int = 2_048
    # Where a part could make one error with a partner, so many eighths of the partner's cost count as paid already.
    # Never all do, since a partner that two parts counted on can serve only one.
    partner_eighths: int = 7

    # The first pass is sure of a part whose posterior is this far below 0.
    sure_belief: Cost = cost(1.25)
    # A region takes variables in levels of posterior that are this far apart.
    level_step: Cost = cost(1)
    # The first size of a cluster round an unsatisfied detector. Its neighbours' errors nearly always explain it.
    repair_size: int = 32
    # A region's size, and what each uncertain error in it adds.
    min_region_size: int = 160
    size_for_uncertain: int = 60
    # An OSD's time grows with the square of this.
    max_region_size: int = 1_600
    # A cluster that fails is taken again this many times as large.
    widening: int = 5
    # An OSD needs a bit for each row and column, so a region with more rows than this is left as it is.
    max_rows: int = 32_768

    # A trial's shortlist has so many errors, and more for each of the correction's.
    shortlist_size: int = 100
    shortlist_for_error: int = 12

    # How many of the chains that have not converged order an OSD in a region. One costs about as much as the leg.
    solves_a_leg: int = 2
    # An OSD takes so many columns for each set error if its chain converged, and else for each two rows.
    solve_depth: int = 4
    # A converged chain's solution is right far more often than another's, and gets this many votes. Each two
    # unsatisfied checks take one off.
    converged_vote: int = 3
    # Nearly every error costs this much, so counting them bounds a null vector's cost. It changes no result.
    costly_cost: Cost = cost(3)

    # The size of a gap's region, and what each of the correction's errors adds.
    gap_size: int = 200
    gap_size_for_error: int = 20
    # The most OSDs in a gap's region, and the rivals that each follows downhill.
    gap_solves: int = 12
    gap_descents: int = 6
    # A shot with so large a gap hardly ever fails. The search ends when the nth OSD finds it larger by slack / n.
    safe_gap: Cost = cost(7)
    gap_slack: Cost = cost(9)
    # Most failures are among the uncertain corrections, so their regions and slack are this many times as large.
    uncertain_effort: int = 3
    # A rival this much further than the nearest adds under 1% to their odds,
    gap_reach: Cost = cost(5)
    # and so do those after the nearest so many.
    max_rivals: int = 32

    def for_density(self, fired_share: float) -> Self:
        """Where the usual shot is sparse enough for the predecoder, very few reach the trials. But those set the
        failure rate, and too short a shortlist only gives their wrong correction back. So it is longer there."""
        sparseness = 1 / max(self.sweep_gain * fired_share, 1e-9)
        growth = min(max(sparseness**4, 1), _MAX_SHORTLIST_GROWTH)  # Hard shots grow rare at least this steeply.
        return dataclasses.replace(self, shortlist_for_error=round(growth * self.shortlist_for_error))

    def for_model(self, composite_share: float, breadth: int) -> Self:
        """Errors of several parts crowd a gap's region. The option `breadth` searches more shots, and wider."""
        crowding = 1 + _CROWDING * composite_share
        return dataclasses.replace(
            self,
            gap_size=round(crowding * self.gap_size),
            gap_size_for_error=round(crowding * self.gap_size_for_error),
            firm_belief=breadth * self.firm_belief,
            sure_belief=breadth * self.sure_belief,
            min_region_size=breadth * self.min_region_size,
            size_for_uncertain=breadth * self.size_for_uncertain,
            max_region_size=breadth * self.max_region_size,
        )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Thresholds:
    """How much may be trusted, which follows from the model. The defaults trust nothing."""

    # To change the prediction, a rival must replace about half of a logical error. So uncertain errors that cost less
    # than this are harmless.
    trusted_cost: Cost = 0
    # The predecoder accepts a cluster that costs less than this. Another is *heavy*.
    max_cluster_cost: Cost = 0
    # A shot goes straight to the first pass if its heavy clusters have more detectors than this.
    max_heavy: int = 0
    # The first pass denies an error whose posterior is above this.
    disbelief: Cost = 0
    # The search is skipped unless the first pass's posteriors against the uncertain errors add up to this. With less,
    # it nearly always confirms the correction.
    min_denial: Cost = 0
    # A rival that costs this much more than the best says only that its run went astray, so it has no vote.
    far_rival_cost: Cost = 1 << 20
    # A correction whose cost is in this range is *suspect*, and no stage vouches for it. See `suspect_costs`.
    min_suspect_cost: Cost = 0
    max_suspect_cost: Cost = -1


def suspect_costs(distance: float, probabilities: np.ndarray) -> tuple[float, float]:
    """From half a logical error on, a correction may have a lighter rival, even if each of its clusters looks easy.

    Most shots of a large model are that heavy. But where the errors that really happen seldom cost so much, such a
    correction is likelier a mistake, and searching them all takes no time to speak of.
    """
    chances = probabilities[probabilities > 0]
    if not len(chances) or not distance < math.inf:
        return 0, -1
    # Panjer's recursion gives the distribution of a shot's total cost, in whole steps.
    step = max(distance, 1) / _COST_STEPS
    steps = np.clip(np.rint(log_odds(chances) / step), 1, _COST_STEPS + 1).astype(int)
    weighted, shares = np.bincount(steps, chances * steps, _COST_STEPS + 2), [math.exp(-chances.sum())]
    for total in range(1, _COST_STEPS + 1):
        shares.append(float(np.dot(weighted[total:0:-1], shares)) / total)
    is_common = 1 - np.cumsum(shares) > _SUSPECT_EFFORT / len(chances)
    return max(distance / 2, step * (int(is_common.sum()) + _COST_STEPS // 16)), distance


def thresholds_for(
    distance: float, observed: np.ndarray, composite_share: float, breadth: int, scale: int
) -> Thresholds:
    """`distance` is the lightest logical error's log-odds. If none was found, there is no telling how light one is.

    `observed` has the probabilities of the errors that bear on the prediction.
    """
    min_suspect, max_suspect = suspect_costs(distance, observed)
    half = distance / 2 if distance < math.inf else 0.0
    cluster = max(half - breadth * _PREDECODER_MARGIN, 0)
    disbelief = _DISBELIEF * max(_MOSTLY_COMPOSITE - composite_share, 0) / breadth
    return Thresholds(
        trusted_cost=round(scale * half),
        max_cluster_cost=round(scale * cluster),
        max_heavy=round(_HEAVY_FOR_ROOM * max(cluster - _MIN_ROOM, 0)),
        disbelief=round(scale * disbelief),
        min_denial=round(scale * min(_DENIAL_SHARE * half, disbelief)),
        far_rival_cost=round(scale * _FAR_SHARE * half) or Thresholds.far_rival_cost,
        min_suspect_cost=round(scale * min_suspect),
        max_suspect_cost=round(scale * max_suspect),
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class SearchParams(Tuning, Thresholds, TrialParams):
    """Those in the graph's scale, and the options that the search reads, which `BpParams` describes."""

    scale: int  # One unit of log-odds, as a cost.
    max_prior: int  # BP cannot tell a larger cost from this.
    max_trusted_cost: int  # The first pass takes a costlier error for less than half as costly.
    chain_limit: int  # On the messages of local BP and of a region's chains.
    noise: I16  # Varies the orders of a gap's OSDs.
    decay: U32  # The odds of each cost below `gap_reach`, times 2^16.
    chain_scaling: I16
    chain_memory: I16
    chains: int
    chains_resume: bool
    leg_iterations: int
    agreement: int
    solutions: int
    solves: int
    trusted_iterations: int


def make_search_params(
    tuning: Tuning,
    thresholds: Thresholds,
    trials: TrialParams,
    graph: Graph,
    bp: BpParams,
    max_error_degree: int,
    seed: int,
) -> SearchParams:
    scale, kinds = graph.scale, typing.get_type_hints(Tuning, include_extras=True)
    tuned = {name: round(n * scale / _SCALE) if kinds[name] == Cost else n for name, n in vars(tuning).items()}
    options = {f.name: getattr(bp, f.name) for f in dataclasses.fields(SearchParams) if hasattr(bp, f.name)}
    return SearchParams(
        **tuned,
        **vars(thresholds),
        **vars(trials),
        **options,
        max_trusted_cost=2 * graph.step * int(graph.ceilings[graph.priors > 0].min(initial=graph.max_prior)),
        scale=scale,
        max_prior=graph.max_prior,
        chain_limit=message_limit(scale, max_error_degree + 1),
        noise=gumbel_noise(seed, scale),
        decay=np.rint(2**16 * np.exp(-np.arange(tuned["gap_reach"]) / scale)).astype(np.uint32),
    )
