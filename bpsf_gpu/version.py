"""The version, which rises whenever a preset's bits change."""

__version__ = "0.4.0"


def provenance(seed: int | None) -> dict[str, object]:
    """What every report says of how it was made. The seed is None where nothing is random."""
    return {"version": __version__, "seed": seed}
