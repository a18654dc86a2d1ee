"""The rotated surface code, with its textbook schedule (Tomita and Svore, 2014)."""

import itertools

import numpy as np

from bpsf_gpu.codes.css import Code
from bpsf_gpu.codes.schedules import WAITS, Layer
from bpsf_gpu.options import whole_number

_MAX_DISTANCE = 99
# The corners that an ancilla visits. Its last two lie across the logical that its hook could shorten.
_X_ORDER, _Z_ORDER = ((1, 1), (-1, 1), (1, -1), (-1, -1)), ((1, 1), (1, -1), (-1, 1), (-1, -1))


def surface(distance: int) -> Code:
    """Data qubits have odd coordinates and ancillas even ones, as in Stim's circuits."""
    distance = whole_number("A surface code's distance", distance, 2, _MAX_DISTANCE)
    edge = 2 * distance
    data = {place: qubit for qubit, place in enumerate(itertools.product(range(1, edge, 2), repeat=2))}
    faces = list(itertools.product(range(0, edge + 1, 2), repeat=2))
    x_faces = [(x, y) for x, y in faces if (x + y) % 4 == 2 and 0 < x < edge]
    z_faces = [(x, y) for x, y in faces if (x + y) % 4 == 0 and 0 < y < edge]
    x_layers, z_layers = (
        np.array([[data.get((x + dx, y + dy), WAITS) for x, y in own] for dx, dy in order])
        for own, order in ((x_faces, _X_ORDER), (z_faces, _Z_ORDER))
    )
    hx, hz = (_checks_of(layers, len(data)) for layers in (x_layers, z_layers))
    lx, lz = (np.array([[place[axis] == 1 for place in data]], np.uint8) for axis in (0, 1))
    schedule: list[tuple[Layer, Layer]] = list(zip(x_layers, z_layers, strict=True))
    places = np.array([*data, *x_faces, *z_faces])
    return Code(f"surface:{distance}", hx, hz, lx, lz, distance, distance, schedule, places=places)


def _checks_of(layers: np.ndarray, qubits: int) -> np.ndarray:
    checks = np.zeros((layers.shape[1], qubits), np.uint8)
    checks[np.nonzero(layers != WAITS)[1], layers[layers != WAITS]] = 1
    return checks
