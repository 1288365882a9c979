"""Arrays as the kernels take them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]


def array(x: Tensor) -> Array:
    """As a kernel takes it."""
    return np.ascontiguousarray(x.numpy(force=True))


def buffers(count: int, *sizes: int) -> Array:
    """So many buffers, each of which can hold any of these numbers of complex entries."""
    return empty((count, -(-max(sizes) // 4) * 4), complex)


def empty(shape: tuple[int, ...], dtype: type) -> Array:
    """It starts on a cache line, so that no vector of its entries lies across two."""
    room = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % 64)
