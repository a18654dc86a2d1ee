"""Which of a correction's errors the first pass leaves in doubt."""

from bpsf_gpu.backends.reference.shot import Shot


def _is_slow(shot: Shot) -> bool:
    return shot.first is not None and shot.first.iterations > shot.params.trusted_iterations


def is_uncertain(shot: Shot, error: int) -> bool:
    """Whether BP denied this error, or set one of its observed parts only weakly."""
    is_denied = _is_slow(shot) or shot.posteriors[error] > shot.params.disbelief
    for part in shot.graph.parts[error]:
        is_weak = shot.posteriors[part] > -shot.params.sure_belief
        if shot.is_observed(part) and (is_denied or is_weak):
            return True
    return False


def uncertain_errors(shot: Shot) -> list[int]:
    return sorted(error for error in shot.correction if is_uncertain(shot, error))


def min_uncertain_cost(shot: Shot) -> int:
    """To change the prediction, a rival must replace about half of a logical error. Less doubt is harmless."""
    return 0 if _is_slow(shot) else shot.params.trusted_cost


def needs_redecoding(shot: Shot) -> bool:
    uncertain_cost = sum(max(shot.capped_cost(error), 1) for error in uncertain_errors(shot))
    return uncertain_cost > 0 and uncertain_cost >= min_uncertain_cost(shot)
