"""The largest models that are accepted. Past these, a model is refused before it is expanded."""

LIMITS = {
    "detectors": 2_000_000,
    "observables": 1_000_000,
    "error mechanisms": 30_000_000,
    "edges": 200_000_000,
    "instructions and targets once its loops are unrolled": 250_000_000,
    "detectors in one error mechanism": 8_192,
}


def check_limit(what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise ValueError(f"The model has {count:,} {what}, but the limit is {LIMITS[what]:,}.")
