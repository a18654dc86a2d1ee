"""Finds a job's counts in sinter's CSV, and adds to them."""

import collections
import contextlib
import json
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from bpsf_gpu.files.rows import Row, labels_in
from bpsf_gpu.files.stats import StatsFile
from bpsf_gpu.simulation.jobs import Job
from bpsf_gpu.simulation.statistics import Counts
from bpsf_gpu.version import __version__

# Custom counts that say how shots were made, and not how they went. Each name ends in its value.
CURVE, OBSERVABLES, PARAMETERS = "shots@curve=", "shots@observables=", "shots@parameters="
_VERSION, _SEED = "shots@version=", "shots@seed="
_NOTES = CURVE, OBSERVABLES, PARAMETERS, _VERSION, _SEED
_OWN_FIELDS = ("unconverged", "unconverged_but_right")


def counts_of(row: Row) -> Counts:
    tallies = collections.Counter({k: n for k, n in row.counts.items() if "@" in k and not k.startswith(_NOTES)})
    unconverged, but_right = (row.counts[name] for name in _OWN_FIELDS)
    return Counts(row.shots, row.errors, unconverged, but_right, row.seconds, row.discards, tallies)


def note_in(row: Row, name: str) -> str | None:
    """The value of `CURVE`, `OBSERVABLES` or `PARAMETERS`. Rows from before version 0.4 may have none."""
    return next((key.removeprefix(name) for key in row.counts if key.startswith(name)), None)


def _as_read(metadata: Any) -> str:
    """The same for labels that look the same, however a system or a locale encoded their letters."""
    text = json.dumps(metadata, sort_keys=True, ensure_ascii=False)
    with contextlib.suppress(UnicodeError):
        text = text.encode(errors="surrogateescape").decode()
    return unicodedata.normalize("NFC", text)


def _are_alike(saved: Any, own: dict[str, Any], in_name: set[str]) -> bool:
    """Whether labels differ only in the circuit's name, or in that the saved ones lack those that it gives."""
    if not isinstance(saved, dict):
        return False
    ignored = ({"circuit"} & own.keys()) | (in_name - saved.keys())
    first, second = ({key: value for key, value in labels.items() if key not in ignored} for labels in (saved, own))
    return _as_read(first) == _as_read(second)


class Store:
    """Holds the job's lock on the file until it is closed."""

    def __init__(self, path: str | Path, job: Job) -> None:
        self._job, self._file = job, StatsFile(path)
        try:
            self._id, self._metadata = self._identify(path)
            row = self._file.claim(self._id)
            if not self._file.has_custom_counts:
                if job.needs_tallies:
                    raise ValueError(f"{path} has no custom_counts column, which this run needs. Save to another file.")
                warnings.warn(f"{path} has no custom_counts column, so unconverged shots are not saved.", stacklevel=2)
        except BaseException:
            self.close()
            raise
        self.saved = counts_of(row) if row else Counts()

    def _identify(self, path: str | Path) -> tuple[str, Any]:
        """A renamed circuit goes on under its old name. Rows that only look like this job's are pointed out."""
        job, totals = self._job, self._file.totals()
        if (own := job.strong_id()) in totals:
            return own, job.metadata
        if totals and job.former_id in totals:
            return job.former_id, job.metadata
        rows = [row for row in totals.values() if row.decoder == job.decoder_name]
        in_name = {label.partition("=")[0] for label in labels_in(str(job.metadata.get("circuit", "")))}
        alike = [
            r
            for r in rows
            if _are_alike(r.metadata, job.metadata, in_name) and job.strong_id(r.metadata) == r.strong_id
        ]
        if alike:
            name = _as_read(job.metadata.get("circuit"))
            row = min(alike, key=lambda row: _as_read(row.metadata.get("circuit")) != name)
            if _as_read(old := row.metadata.get("circuit")) != name:
                warnings.warn(f"Resuming what {path} holds as {old}, the same circuit.", stacklevel=3)
            return row.strong_id, row.metadata
        for row in rows:
            if row.metadata == job.metadata:
                cause = "the circuit or the decoder's settings have changed since"
            elif isinstance(row.metadata, dict) and job.strong_id(row.metadata) == row.strong_id:
                cause = "they were saved with other labels, or with other things counted"
            else:
                continue
            warnings.warn(f"Not resuming the {row.shots:,} shots of this task in {path}: {cause}.", stacklevel=3)
            break
        return own, job.metadata

    def add(self, counts: Counts) -> None:
        job = self._job
        custom = counts.tallies + collections.Counter({name: getattr(counts, name) for name in _OWN_FIELDS})
        notes = {CURVE: job.curve, OBSERVABLES: job.task.observables, PARAMETERS: job.task.parameters}
        notes |= {_VERSION: __version__, _SEED: job.seed}
        custom.update({f"{name}{value}": counts.shots for name, value in notes.items() if value is not None})
        numbers = counts.shots, counts.errors, counts.discards, counts.seconds
        self._file.append(Row(*numbers, job.decoder_name, self._id, self._metadata, custom))

    def close(self) -> None:
        self._file.close()
