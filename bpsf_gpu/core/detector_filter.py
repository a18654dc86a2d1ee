"""Takes the detectors that tell nothing new, and the heralds, out of a model and out of its shots."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from bpsf_gpu.bits import pack, packed_width, set_bits, unpack
from bpsf_gpu.core.shot_priors import ShotPriors
from bpsf_gpu.model.error_model import ErrorModel
from bpsf_gpu.model.heralds import Heralds
from bpsf_gpu.model.redundancy import find_redundant
from bpsf_gpu.model.sparse import binary_matrix


class DetectorFilter:
    """`model` is what is left. It has the same mechanisms as the whole one."""

    def __init__(self, whole: ErrorModel, heralds: np.ndarray, drops_redundant: bool) -> None:
        self.model, self._width = whole, whole.num_detectors
        self.kept = np.delete(np.arange(self._width), heralds)
        self.heralds = Heralds(whole, heralds) if len(heralds) else None
        if self.heralds:
            self._herald_of = np.full(8 * packed_width(self._width), -1)
            self._herald_of[heralds] = np.arange(len(heralds))
            probabilities = self.heralds.quiet_probabilities()
            self.model = dataclasses.replace(
                whole, detectors=whole.detectors[:, self.kept], probabilities=probabilities
            )

        self._redundant, self._parities = np.zeros(0, np.int64), binary_matrix([], [], (0, self._width))
        if drops_redundant and len((found := find_redundant(self.model.detectors))[0]):
            places, sums = found
            self._redundant = self.kept[places]
            self._parities = csr_array((sums.data, self.kept[sums.indices], sums.indptr), (len(places), self._width))
            self.kept = np.delete(self.kept, places)
            careless = None if whole.is_careless is None else whole.is_careless[self.kept]
            self.model = dataclasses.replace(self.model, detectors=whole.detectors[:, self.kept], is_careless=careless)
        self.is_needed = len(self.kept) < self._width

    def explained(self, required: np.ndarray) -> np.ndarray:
        """From the detectors that are left to all. A redundant one is explained if those that it follows from are."""
        is_open = np.ones(self._width, bool)
        is_open[self.kept], is_open[self._redundant] = ~required, False
        while (more := (self._parities @ is_open.astype(np.int64) > 0) & ~is_open[self._redundant]).any():
            is_open[self._redundant[more]] = True
        return ~is_open

    def syndromes(self, whole: np.ndarray, explained: np.ndarray | None = None) -> tuple[np.ndarray, Any]:
        """Takes and returns packed rows. Also says of each whether its redundant detectors fit the rest: all, or
        only the `explained` ones."""
        if not len(self._redundant) and (not len(self.kept) or self.kept[-1] == len(self.kept) - 1):
            return np.ascontiguousarray(whole[:, : packed_width(len(self.kept))]), True
        bits = unpack(whole, self._width)
        counted = slice(None) if explained is None else explained[self._redundant]
        fits = ~((bits @ self._parities.T) & 1)[:, counted].any(axis=1) if len(self._redundant) else True
        return pack(bits.take(self.kept, axis=1)), fits

    def shot_priors(self, whole: np.ndarray, given: ShotPriors) -> ShotPriors:
        """What the fired heralds of packed rows make of the probabilities that are `given` for the whole model."""
        if not self.heralds:
            return given
        first = self.heralds.detectors[0] // 8
        shot, place = set_bits(whole[:, first:])
        herald = self._herald_of[8 * first + place]
        return self.priors_of_fired(shot[herald >= 0], herald[herald >= 0], given)

    def priors_of_fired(self, shot: np.ndarray, herald: np.ndarray, given: ShotPriors) -> ShotPriors:
        assert self.heralds
        shot, errors = self.heralds.errors_of(shot, herald)
        harms, values = self.heralds.given_fired(errors, given.at(shot, errors.indices))
        own_shot, mechanism = given.entries()
        stays = ~self.heralds.is_heralded[mechanism]
        columns = (shot, own_shot), (errors.indices, mechanism), (values, given.values)
        return ShotPriors.of(self.model.probabilities, *(np.concatenate([a[harms], b[stays]]) for a, b in columns))
