"""Models of circuit-level noise."""

import dataclasses
import numbers


@dataclasses.dataclass(frozen=True)
class Noise:
    """Probabilities, as multiples of p. Every CX is followed by two-qubit depolarising noise of p itself."""

    largest_p: float
    reset: float
    measurement: float
    idle: float  # For each layer, and after a one-qubit gate.
    waiting: float  # More idle noise, while other qubits are measured or reset.
    # If so, resets take a layer of their own and ancillas suffer idle noise too.
    is_timed: bool


MODELS = {
    "uniform": Noise(0.75, reset=1, measurement=1, idle=1, waiting=0, is_timed=False),
    # Of Gidney, Newman, Fowler and Broughton (2021), for superconducting qubits.
    "si1000": Noise(0.1, reset=2, measurement=5, idle=0.1, waiting=2, is_timed=True),
}


def model_named(noise: str, p: float) -> Noise:
    """Refuses a p that the model cannot take."""
    if not isinstance(noise, str) or noise not in MODELS:
        raise ValueError(f"noise must be one of {', '.join(MODELS)}, but is {noise!r}.")
    if not isinstance(p, numbers.Real) or not 0 <= p <= MODELS[noise].largest_p:
        raise ValueError(f"p must be a number from 0 to {MODELS[noise].largest_p}, but is {p!r}.")
    return MODELS[noise]
