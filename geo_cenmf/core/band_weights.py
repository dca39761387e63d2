"""How far to trust each band: its noise, and the correntropy of its residual.

A band with noise variance v and mean squared residual e in a low-rank fit gets the weight

    exp(−e / (8 · median e)) / max(v, 4 · median v)

The exponential is the half-quadratic weight of Wang et al.'s correntropy loss, so the fit and the
weights are found in turn. The floor under v keeps a few quiet bands from ruling a scene whose
misfit is not noise. In the end neither median counts as less than (1% of the signal)², so that a
sound band is not distrusted merely because the others are better still.
"""

from typing import NamedTuple

import numpy as np

from geo_cenmf.core.problem import Array

_FEWEST = 16  # with fewer bands, what one does not share with the others is signal, not noise
_ROUNDS = 4
_HARMLESS = 0.01
_KERNEL = 8
_FIRST_KERNEL = 64
_STRIPE_WIDTH = 5
_NOISE_FLOOR = 4
_WILD_POWER = 400
_OVER_MEDIAN, _OVER_HIGH = 50, 5
_ALIKE_COSINE = 0.97
_FEWEST_ALIKE = 4
_MOST_COMPARED = 1000


class Trust(NamedTuple):
    """What is known of the bands and the pixels before any endmember is sought.

    weights
        Of each band, from 0 to 1.
    whitening
        The weights without the floor, on the scale at which noise has a variance of at most 1.
    noise
        Each band's noise variance; zero where there are too few bands or pixels to tell.
    inliers
        False for glints and other pixels that resemble nothing else in the scene.
    """

    weights: Array
    whitening: Array
    noise: Array
    inliers: Array


class _Fit(NamedTuple):
    """A low-rank fit: a pixel y is modelled as `loadings @ projection @ y`."""

    projection: Array
    loadings: Array


def weigh_bands(pixels: Array, rank: int, n_extremes: int = 0) -> Trust:
    """Judge the bands of `pixels` (band, pixel) against a fit by `rank` spectra."""
    n_bands, n_fair = len(pixels), pixels.shape[1] - n_extremes
    power = np.einsum("bn,bn->n", pixels, pixels)
    # A wild value would take an axis of the fit for itself, and so never show as a misfit.
    tame = power <= _WILD_POWER * (np.quantile(power[:n_fair], 0.99, method="higher") or np.inf)
    if min(n_bands, n_fair) < _FEWEST:
        return Trust(np.ones(n_bands), np.ones(n_bands), np.zeros(n_bands), tame)
    rank = min(rank, n_bands // 3, n_fair // 3)
    typical = tame[:n_fair]
    moments = _moments(pixels, typical)
    tiny = 1e-10 * np.median(moments.diagonal()) + 1e-100  # stands in for the noise of exact data
    noise = _unexplained(moments, n_fair, 1, tiny)
    # Neighbouring bands can share a stripe and so vouch for each other; distant ones cannot.
    kernel = _correntropy(_unexplained(moments, n_fair, _STRIPE_WIDTH, tiny), _FIRST_KERNEL)
    for _ in range(_ROUNDS):
        weights = kernel * _precision(noise)
        fit = _low_rank_fit(moments, weights, rank)
        inliers = tame & _fit_tolerably(pixels, n_fair, weights, fit, tiny)
        if (typical != inliers[:n_fair]).any():
            typical = inliers[:n_fair].copy()
            moments = _moments(pixels, typical)
            noise = _unexplained(moments, n_fair, 1, tiny)
        remainder = np.eye(n_bands) - fit.loadings @ fit.projection
        errors = ((remainder @ moments) * remainder).sum(axis=1).clip(0) + tiny
        kernel = _correntropy(errors, _KERNEL)
    doubtful = tame & ~inliers
    inliers[doubtful] = _have_company(np.sqrt(weights)[:, None] * remainder @ pixels[:, doubtful])
    harmless = _HARMLESS**2 * np.quantile(moments.diagonal(), 0.75)
    weights = _correntropy(errors, _KERNEL, harmless) * _precision(noise, harmless)
    whitening = kernel / np.maximum(noise, np.median(noise) / 100)
    return Trust(weights / weights.max(), whitening, noise, inliers)


def _moments(pixels: Array, chosen: Array) -> Array:
    kept = pixels[:, : len(chosen)] if chosen.all() else pixels.compress(chosen, axis=1)
    return kept @ kept.T / kept.shape[1]


def _correntropy(errors: Array, width: float, least: float = 0) -> Array:
    return np.exp(-errors / (width * max(np.median(errors), least)))


def _precision(noise: Array, least: float = 0) -> Array:
    return 1 / np.maximum(noise, _NOISE_FLOOR * max(np.median(noise), least))


def _low_rank_fit(moments: Array, weights: Array, rank: int) -> _Fit:
    root = np.sqrt(weights)
    projection = np.linalg.eigh(moments * np.outer(root, root))[1][:, -rank:].T * root
    cross = moments @ projection.T
    return _Fit(projection, cross @ np.linalg.pinv(projection @ cross))


def _fit_tolerably(pixels: Array, n_fair: int, weights: Array, fit: _Fit, tiny: float) -> Array:
    misfit = np.einsum("b,bn,bn->n", weights, pixels, pixels)
    misfit -= ((fit.projection @ pixels) ** 2).sum(axis=0)
    # The upper quantile speaks for the land in a scene that is mostly calm water.
    median, high = np.quantile(misfit[:n_fair], [0.5, 0.97], method="lower") + tiny * weights.sum()
    return misfit <= max(_OVER_MEDIAN * median, _OVER_HIGH * high)


def _unexplained(moments: Array, n_pixels: int, stride: int, tiny: float) -> Array:
    """Each band's residual variance when it is regressed on every `stride`-th band."""
    stride = max(stride, -(-3 * len(moments) // n_pixels))  # three pixels or more a predictor
    variances = np.empty(len(moments))
    for first in range(stride):
        block = moments[first::stride, first::stride]
        inverse = np.linalg.inv(block + np.diag(1e-12 * block.diagonal() + tiny))
        variances[first::stride] = n_pixels / (n_pixels - len(block) + 1) / inverse.diagonal()
    return variances.clip(tiny)


def _have_company(residuals: Array) -> Array:
    """Which misfits recur over many bands: those are a rare material, not a glint or a spike."""
    directions = (residuals / np.linalg.norm(residuals, axis=0).clip(1e-300)).astype(np.float32)
    others = directions[:, :: directions.shape[1] // _MOST_COMPARED + 1]
    n_alike = (others.T @ directions > _ALIKE_COSINE).sum(axis=0)
    return (n_alike >= _FEWEST_ALIKE) & ((directions**2).max(axis=0) < 0.3)
