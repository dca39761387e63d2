"""How far to trust each band: its noise, and the correntropy of its residual."""

from typing import NamedTuple

import numpy as np

from geo_cenmf.core.problem import Array

FEWEST_BANDS = 16  # with fewer, what a band does not share with the others is signal, not noise
_STRIDE = 5
_ROUNDS = 4


class Trust(NamedTuple):
    """Each band's weight (0 to 1) and noise variance, and which pixels are not outliers."""

    weights: Array
    noise: Array
    inliers: Array


def weigh_bands(pixels: Array, rank: int) -> Trust:
    n_bands, n_pixels = pixels.shape
    inliers = np.ones(n_pixels, bool)
    if min(n_bands, n_pixels) < FEWEST_BANDS:
        return Trust(np.ones(n_bands), np.zeros(n_bands), inliers)
    rank = min(rank, n_bands // 3, n_pixels // 3)
    moments = pixels @ pixels.T / n_pixels
    tiny = 1e-10 * np.median(moments.diagonal())
    noise = _unexplained(moments, n_pixels, 1) + tiny
    precision = 1 / np.maximum(noise, 4 * np.median(noise))
    distant = _unexplained(moments, n_pixels, _STRIDE) + tiny
    weights = precision * np.exp(-distant / (64 * np.median(distant)))
    for _ in range(_ROUNDS):
        root = np.sqrt(weights)
        basis = np.linalg.eigh(moments * np.outer(root, root))[1][:, -rank:] * root[:, None]
        scores = basis.T @ pixels
        loadings = np.linalg.lstsq(basis.T @ moments @ basis, basis.T @ moments, rcond=None)[0]
        squares = (pixels - loadings.T @ scores) ** 2
        misfit = weights @ squares + weights.sum() * tiny
        inliers = misfit <= 50 * np.median(misfit)
        kept = pixels[:, inliers]
        moments = kept @ kept.T / inliers.sum()
        errors = squares @ inliers / inliers.sum() + tiny
        weights = precision * np.exp(-errors / (8 * np.median(errors)))
    return Trust(weights / weights.max(), noise, inliers)


def _unexplained(moments: Array, n_pixels: int, stride: int) -> Array:
    stride = max(stride, -(-3 * len(moments) // n_pixels))
    variances = np.empty(len(moments))
    for first in range(stride):
        block = moments[first::stride, first::stride]
        inverse = np.linalg.inv(block + 1e-12 * np.diag(block.diagonal()))
        variances[first::stride] = n_pixels / (n_pixels - len(block) + 1) / inverse.diagonal()
    return variances
