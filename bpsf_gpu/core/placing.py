"""Takes arrays in, on the host or on a GPU, and puts results where the shots were."""

from typing import Any

import numpy as np

from bpsf_gpu.backends.base import Backend
from bpsf_gpu.inputs import as_numbers, is_on_gpu


def adopted(backend: Backend, name: str, array: Any) -> Any:
    """The array as NumPy's, or as the backend's if it is on a GPU."""
    return backend.adopt(array) if is_on_gpu(array) else as_numbers(name, array)


def on_host(array: Any) -> Any:
    return array if array is None or isinstance(array, np.ndarray) else array.get()


def placed(xp: Any, array: Any) -> Any:
    """The array as one of `xp`'s, which may take a copy to or from the GPU."""
    return on_host(array) if xp is np else xp.asarray(array)


def module_of(backend: Backend, array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else backend.xp
