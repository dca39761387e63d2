"""One order for the materials, whichever order a method found them in."""

import numpy as np

from geo_cenmf.arrays import Array


def stable_order(endmembers: Array, band_weights: Array) -> Array:
    """Indices that sort the endmembers (band, k) from the brightest to the darkest.

    >>> stable_order(np.array([[0.1, 0.5, 0.3], [0.1, 0.4, 0.2]]), np.ones(2)).tolist()
    [1, 2, 0]
    """
    return np.argsort(-(band_weights @ endmembers), kind="stable")
