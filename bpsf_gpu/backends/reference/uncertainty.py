"""Which of a correction's errors the first pass leaves in doubt."""

from bpsf_gpu.backends.reference.shot import Shot


def is_slow(shot: Shot) -> bool:
    return shot.first is not None and shot.first.iterations > shot.params.trusted_iterations


def _observed_costs(shot: Shot) -> list[int]:
    """Of the correction's errors that bear on the prediction."""
    return [shot.costs[error] for error in shot.correction if any(map(shot.is_observed, shot.graph.parts[error]))]


def is_suspect_cost(shot: Shot, cost: int) -> bool:
    return shot.params.min_suspect_cost <= cost <= shot.params.max_suspect_cost


def is_suspect(shot: Shot) -> bool:
    return is_suspect_cost(shot, sum(_observed_costs(shot)))


def should_distrust(shot: Shot) -> bool:
    """Whether the first pass took too long, or ended on a suspect correction, or on a cost that it had rounded away."""
    return is_slow(shot) or is_suspect(shot) or max(_observed_costs(shot), default=0) > shot.params.max_trusted_cost


def is_uncertain(shot: Shot, error: int) -> bool:
    """Whether BP denied this error, or set one of its observed parts only weakly."""
    is_denied = shot.is_distrusted or shot.posteriors[error] > shot.params.disbelief
    for part in shot.graph.parts[error]:
        is_weak = shot.posteriors[part] > -shot.params.sure_belief
        if shot.is_observed(part) and (is_denied or is_weak):
            return True
    return False


def uncertain_errors(shot: Shot) -> list[int]:
    return sorted(error for error in shot.correction if is_uncertain(shot, error))


def min_uncertain_cost(shot: Shot) -> int:
    """To change the prediction, a rival must replace about half of a logical error. Less doubt is harmless."""
    return 0 if shot.is_distrusted else shot.params.trusted_cost


def needs_redecoding(shot: Shot) -> bool:
    uncertain_cost = sum(max(shot.capped_cost(error), 1) for error in uncertain_errors(shot))
    return uncertain_cost > 0 and uncertain_cost >= min_uncertain_cost(shot)


def is_worth_redecoding(shot: Shot) -> bool:
    """Whether the first pass spoke against the uncertain errors, and did not only leave them open."""
    denial = sum(max(shot.posteriors[error], 0) for error in uncertain_errors(shot))
    return needs_redecoding(shot) and (shot.is_distrusted or denial >= shot.params.min_denial)
