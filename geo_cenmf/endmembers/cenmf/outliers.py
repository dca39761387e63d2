"""Tell glints and spikes, which are each unlike every other pixel, from rare materials."""

import numpy as np

from geo_cenmf.arrays import Array

_FILL_POWER = 400
_OVER_MEDIAN, _OVER_HIGH = 50, 5
_OWN_AXIS, _OVER_MEAN_LEVERAGE = 0.25, 20
_ALIKE_COSINE, FEWEST_ALIKE = 0.97, 4
_SPIKE_SHARE = 0.3
_MOST_COMPARED = 1000


def within_range(pixels: Array, n_random: int) -> Array:
    """False for an undeclared fill: a pixel twenty times as bright as 99% of the random ones."""
    power = np.einsum("bn,bn->n", pixels, pixels)
    return power <= _FILL_POWER * (np.quantile(power[:n_random], 0.99, method="higher") or np.inf)


def well_fitted(
    pixels: Array, n_random: int, weights: Array, projection: Array, variances: Array
) -> Array:
    """False for a pixel that a low-rank fit misses by far, or fits only by giving it an axis.

    `projection` (axis, band) gives the weighted scores, and `variances` their mean squares.
    """
    squares = (projection @ pixels) ** 2
    misfit = np.einsum("b,bn,bn->n", weights, pixels, pixels) - squares.sum(axis=0)
    rounding = 1e-10 * variances.sum() + 1e-100
    # The upper quantile speaks for the land in a scene that is mostly calm water.
    median, high = np.quantile(misfit[:n_random], [0.5, 0.97], method="lower") + rounding
    leverage = (1 / (variances + rounding)) @ squares / n_random
    fits = misfit <= max(_OVER_MEDIAN * median, _OVER_HIGH * high)
    return fits & (leverage <= max(_OWN_AXIS, _OVER_MEAN_LEVERAGE * len(variances) / n_random))


def recurring(residuals: Array) -> Array:
    """Which residuals (band, pixel) recur in other pixels and spread over many bands."""
    directions = (residuals / np.linalg.norm(residuals, axis=0).clip(1e-300)).astype(np.float32)
    others = directions[:, :: directions.shape[1] // _MOST_COMPARED + 1]
    n_alike = (others.T @ directions > _ALIKE_COSINE).sum(axis=0)
    return (n_alike >= FEWEST_ALIKE) & ((directions**2).max(axis=0) < _SPIKE_SHARE)
