"""Every constant of the sieve and the search. The engines get them as data, in the atlas."""

import dataclasses
import math

# The sieve ignores correlations and weighs no rivals, so it stays about one error short of half a logical.
_SIEVE_MARGIN = 5.0
# The local pass seldom clears a heavy cluster unless the sieve's limit has room for two errors. For each unit beyond
# that, it is worth trying on so many detectors.
_LEAST_ROOM, _HEAVY_FOR_ROOM = 11.0, 1.5
# The more of the probability lies in errors of several parts, the less the parts' posteriors say about an answer.
# Where it is this share, every error that the first pass does not set is unsure. With none, the limit is far off.
_MOSTLY, _DISBELIEF = 0.75, 12.0
_CROWDING = 4  # A share of a quarter, as in most circuits with both bases, doubles a gap's regions.


@dataclasses.dataclass(frozen=True)
class Constants:
    """Those that are floats are in log-odds, and sizes are in variables. docs/algorithm.md has what each stage buys."""

    # What the sieve gains by putting out a detector: a little under a likely error's cost, so that an error of two
    # detectors pays and one of a single detector does not.
    detector_worth: float = 4.0
    # The sieve pads all its parts to the widest, so it leaves out those of more detectors than this.
    widest_card: int = 8
    # A first pass fills its lanes. So it beats the sieve once the fired detectors have one in so many of the graph's
    # edges, and the local pass once the troubled ones have half of that.
    sweep_gain: int = 18
    # Any heavy cluster may be refused, so it also wins once they have this many detectors. `for_model` sets it.
    most_heavy: int = 0
    # What a sleeping detector says of its parts. A larger message hides rivals, and a smaller one leaves BP unsure.
    sleeping_message: float = 2.5
    # A trouble that needs more is seldom light.
    local_iterations: int = 4
    # A part whose posterior is this far below 0 adds no burden: a rival without it is as far off as the margin asks.
    firm_belief: float = 2 * _SIEVE_MARGIN
    # A rival must replace about half of a logical error. These two follow from the lightest one, in `for_model`.
    sieved_cost: float = 0.0
    trusted_cost: float = 0.0
    # The first pass is sure of a part whose posterior is this far below 0. More doubts far more shots, and mends few.
    sure_belief: float = 1.25
    # It denies an error whose posterior is above this, which `for_model` sets.
    disbelief: float = 0.0
    # The most that one walk may take. It bounds the time where strings lie close. Half as many lose distance 13.
    most_steps: int = 2_048
    # A region takes variables in levels of belief that are this far apart,
    level_step: float = 1.0
    # and raises each by this many sixteenths of the level at which it was met. That keeps it round its seed.
    ageing: int = 8
    # A defect is nearly always mended within its neighbours' errors.
    mend_size: int = 32
    # A region's size, and what each unsure error in it adds. Most failures that remain lack a variable.
    least_size: int = 160
    size_for_unsure: int = 60
    # A solve's time grows with the square of this.
    most_size: int = 1_600
    # A region that fails is taken again this many times as large.
    widening: int = 5
    # The stalled chains that order a solve after a leg. One costs about as much as the leg.
    solves_a_leg: int = 2
    # A chain's solve takes this many errors for each set one if it converged, and else for each two rows.
    solve_depth: int = 4
    # A converged chain's solution is right far more often than a stalled one's, and counts as this many. Each two
    # unsatisfied checks take one off.
    converged_vote: int = 3
    # A rival that costs at most this much more may yet win, so it takes this many from the score, and another takes 1.
    near_rival: float = 4.0
    near_penalty: int = 6
    # Nearly every error costs this much, so counting them bounds a cycle's cost. It changes no result.
    dear_cost: float = 3.0
    # A gap's region, and what each of the answer's errors adds. Errors of several parts crowd it: see `for_model`.
    gap_size: int = 200
    gap_size_for_error: int = 20
    # The most solves in one, and the rivals that each follows downhill. Six cost less than a solve, and find more.
    gap_solves: int = 12
    gap_descents: int = 6
    # A shot whose gap is this large hardly ever fails. The first solve must find it larger by the slack, and the nth by
    # an nth of that.
    safe_gap: float = 7.0
    gap_slack: float = 9.0
    # Most failures are among the doubted answers. Their regions and slack are this many times as large.
    doubted_effort: int = 3
    # A rival this much further than the nearest adds under 1% to their odds,
    gap_reach: float = 5.0
    # and so do those after the nearest so many.
    most_rivals: int = 32
    # Guards memory: a solve needs a bit for each row and column.
    most_rows: int = 32_768

    def for_model(self, distance: float, composite_share: float, breadth: int) -> "Constants":
        """`distance` is the cost of the lightest logical error found. With none, there is no telling how light one is.

        The option `breadth` doubts more shots, and gives them larger regions.
        """
        half = distance / 2 if distance < math.inf else 0.0
        sieved_cost = max(half - breadth * _SIEVE_MARGIN, 0)
        crowding = 1 + _CROWDING * composite_share
        names = ("firm_belief", "sure_belief", "least_size", "size_for_unsure", "most_size")
        return dataclasses.replace(
            self,
            most_heavy=round(_HEAVY_FOR_ROOM * max(sieved_cost - _LEAST_ROOM, 0)),
            sieved_cost=sieved_cost,
            trusted_cost=half,
            gap_size=round(crowding * self.gap_size),
            gap_size_for_error=round(crowding * self.gap_size_for_error),
            disbelief=_DISBELIEF * max(_MOSTLY - composite_share, 0) / breadth,
            **{name: breadth * getattr(self, name) for name in names},
        )

    def in_units(self, scale: int) -> dict[str, int]:
        kinds = {field.name: field.type for field in dataclasses.fields(self)}
        return {name: round(value * scale) if kinds[name] is float else value for name, value in vars(self).items()}


CONSTANTS = Constants()
