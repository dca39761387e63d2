"""Overviews: which a file gets, and their values."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def overview_factors(side: int, tile: int) -> list[int]:
    """A large file has no overview at half its size, which would add 40% to its bytes.

    >>> overview_factors(500, 256), overview_factors(4000, 256)
    ([2], [4, 8, 16])
    """
    factors = [2 if side <= 2 * tile else 4]
    while side > factors[-1] * tile:
        factors.append(factors[-1] * 2)
    return factors


def reduced(values: NDArray[Any], factor: int) -> NDArray[Any]:
    """The mean of each square's pixels that have data or, of class numbers, the first.

    >>> reduced(np.array([[1, 2, 5], [np.nan, 6, 7]], np.float32), 2).tolist()
    [[3.0, 6.0]]
    """
    if values.dtype.kind != "f":
        return values[::factor, ::factor]
    height, width = (math.ceil(side / factor) * factor for side in values.shape)
    if values.shape != (height, width):
        missing = (0, height - values.shape[0]), (0, width - values.shape[1])
        values = np.pad(values, missing, constant_values=np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        sums = _square_sums(values, factor)
        if not np.isnan(sums).any():
            return sums / np.float32(factor**2)
        present = ~np.isnan(values)
        counts = _square_sums(present.view(np.uint8), factor)
        return _square_sums(np.where(present, values, 0), factor) / counts


def _square_sums(values: NDArray[Any], factor: int) -> NDArray[Any]:
    rows = values.reshape(-1, factor, values.shape[1]).sum(axis=1, dtype=values.dtype)
    return np.sum([rows[:, offset::factor] for offset in range(factor)], 0, values.dtype)
