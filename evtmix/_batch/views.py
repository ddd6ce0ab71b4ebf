"""Copies of arrays whose elements share memory, as a sliding window's and a broadcast's do."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided


class Packed(NamedTuple):
    """An array as the `memory` that it spans, with its `strides` counted in elements."""

    memory: Any
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def view(self) -> Any:
        pairs = zip(self.shape, self.strides, strict=True)
        first = sum((1 - size) * stride for size, stride in pairs if stride < 0)
        strides = [stride * self.memory.itemsize for stride in self.strides]
        return as_strided(self.memory[first:], self.shape, strides, writeable=False)


def held_size(array: Any) -> int:
    """The elements that a copy needs: all of them, or the stretch of memory that they share."""
    if not array.size or any(stride % array.itemsize for stride in array.strides):
        return array.size
    reach = sum((n - 1) * abs(step) for n, step in zip(array.shape, array.strides, strict=True))
    return min(array.size, 1 + reach // array.itemsize)


def pack(array: Any) -> Packed:
    """A copy of `array`, in `held_size` elements."""
    if (size := held_size(array)) == array.size:
        array = np.array(array, order="K")
        memory = array.ravel("K")
    else:
        ascending = array[tuple(slice(None, None, -1 if s < 0 else 1) for s in array.strides)]
        memory = as_strided(ascending, (size,), (array.itemsize,), writeable=False).copy()
    return Packed(memory, array.shape, tuple(step // array.itemsize for step in array.strides))
