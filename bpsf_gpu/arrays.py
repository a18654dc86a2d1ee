"""Annotations that give a field its machine type. `backends.header` declares such fields to the engines."""

from typing import Annotated

import numpy as np

U8 = Annotated[np.ndarray, "u8"]
I16 = Annotated[np.ndarray, "i16"]
U32 = Annotated[np.ndarray, "u32"]
I64 = Annotated[np.ndarray, "i64"]
U64 = Annotated[np.ndarray, "u64"]
Short = Annotated[int, "i16"]
