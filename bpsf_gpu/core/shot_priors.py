"""Probabilities that some shots have in place of the model's."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.sparse

from bpsf_gpu.inputs import check_probabilities


@dataclasses.dataclass(eq=False)
class ShotPriors:
    """In the order of the shots, and within a shot of the mechanisms. A key is shot * mechanisms + mechanism."""

    defaults: np.ndarray  # The model's probabilities.
    keys: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, defaults: np.ndarray, shot: np.ndarray, mechanism: np.ndarray, values: np.ndarray) -> Self:
        """Takes them in any order, and leaves out those that change nothing."""
        differs = np.flatnonzero(values != defaults[mechanism])
        keys = shot[differs].astype(np.int64) * len(defaults) + mechanism[differs]
        order = np.argsort(keys, kind="stable")
        return cls(defaults, keys[order], values[differs[order]])

    @classmethod
    def from_rows(cls, defaults: np.ndarray, rows: Any, first_row: int) -> Self:
        """`rows` is dense, or a CSR matrix whose stored entries are the changes."""
        if not scipy.sparse.issparse(rows):
            rows = rows.astype(np.float64, copy=False)
            check_probabilities(rows, first_row)
            keys = np.flatnonzero(rows != defaults)
            return cls(defaults, keys, rows.ravel()[keys])
        shot, values = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)), rows.data.astype(np.float64)
        for i in np.flatnonzero(~((values >= 0) & (values <= 1)))[:1]:
            raise ValueError(
                "priors must hold probabilities from 0 to 1, "
                f"but priors[{first_row + shot[i]}, {rows.indices[i]}] is {values[i]}."
            )
        return cls.of(defaults, shot, rows.indices, values)

    def __len__(self) -> int:
        return len(self.keys)

    def entries(self) -> tuple[np.ndarray, np.ndarray]:
        """Each one's shot and mechanism."""
        return np.divmod(self.keys, max(len(self.defaults), 1))

    def crossing_half(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries that are on the other side of 1/2 from the model's."""
        shot, mechanism = self.entries()
        differs = (self.values > 0.5) != (self.defaults[mechanism] > 0.5)
        return shot[differs], mechanism[differs]

    def are_changed(self, shots: np.ndarray) -> np.ndarray:
        return np.isin(shots, self.entries()[0])

    def at(self, shot: np.ndarray, mechanism: np.ndarray) -> np.ndarray:
        """The probabilities that these shots give these mechanisms."""
        if not len(self):
            return self.defaults[mechanism]
        wanted = shot.astype(np.int64) * len(self.defaults) + mechanism
        place = np.minimum(np.searchsorted(self.keys, wanted), len(self) - 1)
        return np.where(self.keys[place] == wanted, self.values[place], self.defaults[mechanism])
