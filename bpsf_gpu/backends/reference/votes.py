"""When enough solutions agree."""

import dataclasses

from bpsf_gpu.backends.reference.shot import Shot


@dataclasses.dataclass
class Votes:
    """A solution that predicts as the best does adds to the score, the more the nearer its BP came to converging.
    A rival takes from it, unless there are no observables, when every other solution is one."""

    shot: Shot
    enough_converged: int
    min_vote: int = 0
    score: int = 0  # These two count from when the prediction last changed.
    converged: int = 0

    def add(self, nearest: int | None, unsatisfied: int) -> bool:
        """Takes what `take_cheaper` said of a solution, and how many checks its BP left unsatisfied. Returns whether
        the score is enough, or enough runs have converged."""
        params = self.shot.params
        enough = params.agreement * params.converged_vote
        self.converged += not unsatisfied
        if nearest is not None and nearest < 0:
            self.score = self.converged = 0
        elif nearest is None or not self.shot.plan.search_graph.has_classes:
            self.score += max(params.converged_vote - (unsatisfied + 1) // 2, self.min_vote)
        else:
            self.score = max(self.score - 1, -enough)
        return self.score >= enough or self.converged >= self.enough_converged
