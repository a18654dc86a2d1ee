"""When enough solutions agree."""

import dataclasses

from bpsf_gpu.backends.reference.shot import Shot


@dataclasses.dataclass
class Votes:
    """A solution that predicts as the best does adds to the score, the more the nearer its BP came to converging.
    A near rival takes from it, unless there are no observables, when every other solution is one."""

    shot: Shot
    enough_votes: int
    enough_converged: int
    min_vote: int = 0
    score: int = 0  # These two count from when the prediction last changed.
    converged: int = 0

    def add(self, nearest: int | None, unsatisfied: int, is_repeat: bool = False) -> bool:
        """Takes what `take_cheaper` said of a solution, and how many checks its BP left unsatisfied. A trial that came
        by itself to just the best cost so far `is_repeat`, which earns one more vote.

        Returns whether the score is enough, or enough runs have converged.
        """
        params = self.shot.params
        self.converged += not unsatisfied
        if nearest is not None and nearest < 0:
            self.score = self.converged = 0
        elif nearest is None or not self.shot.plan.search_graph.has_classes:
            self.score += max(params.converged_vote - (unsatisfied + 1) // 2, self.min_vote) + is_repeat
        elif nearest < params.far_rival_cost:
            self.score = max(self.score - 1, 0)
        return self.score >= self.enough_votes or self.converged >= self.enough_converged
