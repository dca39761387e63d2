"""Drop digits that carry no information, so that a layer compresses to less than half."""

import numpy as np

from geo_cenmf.arrays import Array

FRACTION_STEPS = 4096
_SIGNIFICANT_BITS = 8


def round_fractions(fractions: Array) -> Array:
    """Fractions (material, ...) as multiples of 1/4096, each less than 0.00025 away.

    It is the running sum over the materials that is rounded, so fractions that sum to one still
    do exactly, however many they are. Zero stays zero and NaN stays NaN.

    >>> round_fractions(np.full((3, 1), 1 / 3))[:, 0] * FRACTION_STEPS
    array([1365., 1366., 1365.], dtype=float32)
    """
    rounded = np.empty(fractions.shape, np.float32)
    carried = np.zeros(fractions.shape[1:], np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for fraction, steps in zip(fractions, rounded, strict=True):
            wanted = fraction * np.float32(FRACTION_STEPS) + carried
            np.rint(wanted, out=steps)
            left_over = wanted - steps
            carried = np.where(np.isnan(left_over), carried, left_over)
            steps += 0  # -0 would be shown with its sign
    rounded /= FRACTION_STEPS
    return rounded


def round_significant(values: Array) -> Array:
    """Values to eight significant bits, each at most 0.4% away.

    >>> round_significant(np.array([1.003, 1.005, np.nan])).tolist()
    [1.0, 1.0078125, nan]
    """
    values = np.asarray(values, np.float32)
    dropped = 24 - _SIGNIFICANT_BITS
    bits = values.view(np.uint32) + np.uint32(1 << (dropped - 1))
    bits &= np.uint32(2**32 - 2**dropped)
    rounded = bits.view(np.float32)
    np.copyto(rounded, values, where=np.isnan(values))  # some forms of NaN would become numbers
    return rounded
