"""Sizes each batch by how the earlier ones went. Sizes never change the bits."""

import math

from bpsf_gpu.backends.cuda import plan as planning
from bpsf_gpu.backends.cuda.batch import Demand
from bpsf_gpu.backends.cuda.buffers import max_wave_words
from bpsf_gpu.backends.cuda.launcher import Passes

_FIRST_BATCH = 256  # Shots, at least.
_MAX_GROWTH = 16
_MAX_PASSES = 32
_KEPT_SLOTS = 0.25  # The share that may wait for redecoding.
_FULL_WAVE = 0.7  # Later waves need room for the rounds that they run ahead.


def _share(count: int, total: int) -> float:
    """Errs on the high side."""
    return min((count + 3 * math.sqrt(count) + 3) / max(total, 1), 1)


class Pace:
    """Ctrl-C waits for the batches under way, so those should end within twice a kernel's longest time."""

    def __init__(self, plan: planning.Plan) -> None:
        self._plan, self._in_time = plan, 0 if plan.belief_bytes else max(plan.hard_shots_in_time, _FIRST_BATCH)
        self._swept_share, self._kept_share, self._wave_words_a_shot = 1.0, 1.0, 0.0

    def max_shots(self, memory: int, has_priors: bool, has_details: bool) -> int:
        most = planning.max_shots(self._plan, memory, has_priors, has_details)
        if not self._plan.belief_bytes:
            return min(most, self._in_time)
        slots = planning.max_slots(self._plan, memory)
        by_passes = _MAX_PASSES * slots * (1 - _KEPT_SLOTS) / self._swept_share
        by_waves = _FULL_WAVE * max_wave_words(memory) / max(self._wave_words_a_shot, 1e-9)
        return max(int(min(most, self._in_time or slots, by_passes, by_waves)), 1)

    def passes(self, shots: int, memory: int) -> Passes:
        if not self._plan.belief_bytes or shots * self._swept_share <= (
            slots := planning.max_slots(self._plan, memory)
        ):
            return Passes()
        count = math.ceil(shots * self._swept_share / (slots * (1 - _KEPT_SLOTS)))
        return Passes(count, max(int(_KEPT_SLOTS / self._kept_share), 1))

    def learn(self, shots: int, seconds: float, demand: Demand | None) -> None:
        allowed, least = 2 * planning.LAUNCH_SECONDS, _FIRST_BATCH if demand else self._plan.hard_shots_in_time
        in_time = int(shots * min(allowed / max(seconds, 1e-9), _MAX_GROWTH))
        self._in_time = max(in_time, least if seconds > allowed else self._in_time or _FIRST_BATCH)
        if demand and shots >= _FIRST_BATCH:
            self._swept_share, self._kept_share = _share(demand.refused, shots), _share(demand.kept, demand.swept)
            self._wave_words_a_shot = demand.wave_words / max(demand.swept, 1) * self._swept_share
