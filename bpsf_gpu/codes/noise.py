"""Models of circuit-level noise."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Noise:
    """Probabilities, as multiples of p. Every CX is followed by two-qubit depolarising noise of p itself."""

    largest_p: float
    reset: float
    measurement: float
    idle: float  # For each layer.
    waiting: float  # More idle noise, while other qubits are measured or reset.
    # If so, resets take a layer of their own and ancillas suffer idle noise too.
    is_timed: bool


MODELS = {
    "uniform": Noise(0.75, reset=1, measurement=1, idle=1, waiting=0, is_timed=False),
    # Of Gidney, Newman, Fowler and Broughton (2021), for superconducting qubits.
    "si1000": Noise(0.1, reset=2, measurement=5, idle=0.1, waiting=2, is_timed=True),
}
