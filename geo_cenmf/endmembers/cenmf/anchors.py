"""Endmembers anchored on the purest pixels: each is the mean of the pixels that are mostly it.

That rule has several fixed points, one for each choice of materials. A few are reached from the
cloud's corners, and the one that fits the pixels at the smallest spectral angle is kept.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.corners import corner_groups
from geo_cenmf.endmembers.cenmf.scatter import Axes, Cloud
from geo_cenmf.fractions.least_squares import nnls, solve_normal

_SPARE_CORNERS = 4
_SPARE_AXES = 12
_PURE = 0.85
_SEARCH_PIXELS, _LIBRARY_PIXELS = 3000, 200
_SEARCH_ROUNDS = 6
_FINAL_ROUNDS = 4
_DARK = 0.05  # of the mean power of a pixel
_MARGIN = 0.1
_EXTREME_MASS = 0.05  # extremes were sought out, so they stand for less of the scene
_MOST_KNOWN, _MOST_KNOWN_CORNERS = 20, 6


class Anchors(NamedTuple):
    """The spectra (band, k), their misfit over the least possible, and if most pixels are pure."""

    spectra: Array
    excess_misfit: float
    mostly_pure: bool


@dataclass(frozen=True)
class _View:
    """Weighted pixels and known spectra on a few axes through the origin, which keeps angles.

    `mass` is how many pixels of the sample each point stands for.
    """

    points: Array
    known: Array
    mass: Array

    def shares(self, found: Array) -> tuple[Array, Array]:
        """The endmembers at unit length, the known first, and each point's amounts of them."""
        spectra = np.hstack([self.known, found])
        spectra = spectra / np.linalg.norm(spectra, axis=0).clip(1e-300)
        return spectra, nnls(spectra, self.points)

    def angle_weights(self) -> Array:
        """Turn squared residuals into squared angles, short of letting black pixels rule."""
        power = (self.points**2).sum(axis=0)
        return self.mass / (power + _DARK * np.average(power, weights=self.mass) + 1e-300)

    def misfit(self, found: Array) -> float:
        spectra, amounts = self.shares(found)
        return float(((self.points - spectra @ amounts) ** 2).sum(axis=0) @ self.angle_weights())

    def least_misfit(self, count: int) -> float:
        """The misfit of the best `count` spectra if amounts could be negative."""
        variances = np.linalg.eigvalsh((self.points * self.angle_weights()) @ self.points.T)
        return float(variances[:-count].sum() + 1e-12 * variances[-1])


def anchor(cloud: Cloud, axes: Axes, weights: Array, known: Array, n_found: int) -> Anchors:
    """Find `n_found` endmembers beside the `known` ones (band, n)."""
    known = _most_used(known, cloud.pixels[:, cloud.thinned(_LIBRARY_PIXELS)], weights)
    count = known.shape[1] + n_found
    projection = _axes_through_origin(cloud, weights, known, count + _SPARE_AXES)
    mass = np.where(np.arange(cloud.pixels.shape[1]) < cloud.n_fair, 1, _EXTREME_MASS)
    whole = _View(projection @ cloud.pixels, projection @ known, mass)
    n_corners = n_found + min(known.shape[1], _MOST_KNOWN_CORNERS)
    pools = [corner_groups(axes, n_corners + spare) for spare in range(_SPARE_CORNERS + 1)]
    search = _thinned(whole, cloud, np.concatenate(pools, axis=None))
    settled = []
    for pool in pools:
        start = _most_needed(search, whole.points[:, pool].mean(axis=2), n_found)
        settled.append(_settle(search, start, _SEARCH_ROUNDS)[0])
    misfits = np.array([search.misfit(found) for found in settled])
    misfits[0] *= 1 - _MARGIN  # the plain corners stand unless others fit clearly better
    found, recipes = _settle(whole, settled[int(np.argmin(misfits))], _FINAL_ROUNDS)
    return Anchors(
        cloud.pixels @ recipes.T,
        search.misfit(found) / search.least_misfit(count),
        bool(recipes[:, : cloud.n_fair].any(axis=0).mean() > 0.5),
    )


def _most_used(known: Array, pixels: Array, weights: Array) -> Array:
    """The part of a large library that the scene draws on most."""
    if known.shape[1] <= _MOST_KNOWN:
        return known
    use = nnls(known, pixels, weights).sum(axis=1) * np.sqrt(weights @ known**2)
    return known[:, np.argsort(-use)[:_MOST_KNOWN]]


def _axes_through_origin(cloud: Cloud, weights: Array, known: Array, count: int) -> Array:
    root = np.sqrt(weights)
    moments = (cloud.covariance + cloud.mean @ cloud.mean.T) * np.outer(root, root)
    leading = np.linalg.eigh(moments)[1][:, -count:]
    return np.linalg.qr(np.hstack([leading, known * root[:, None]]))[0].T * root


def _thinned(whole: _View, cloud: Cloud, corners: Array) -> _View:
    """Few enough pixels to search quickly, with all those at the corners among them."""
    chosen = cloud.thinned(_SEARCH_PIXELS, corners)
    stands_for = np.where(np.isin(chosen, corners), 1, max(1, cloud.n_fair / _SEARCH_PIXELS))
    return _View(whole.points[:, chosen], whole.known, whole.mass[chosen] * stands_for)


def _most_needed(view: _View, candidates: Array, count: int) -> Array:
    """Drop, one at a time, the candidate whose loss adds least to the misfit."""
    n_known = view.known.shape[1]
    while candidates.shape[1] > count:
        spectra, amounts = view.shares(candidates)
        costs = amounts**2 @ view.angle_weights() * _gaps_to_others(spectra)
        candidates = np.delete(candidates, costs[n_known:].argmin(), axis=1)
    return candidates[:, np.arange(count) % candidates.shape[1]]


def _gaps_to_others(spectra: Array) -> Array:
    """How badly the other spectra, of unit length, can mimic each one."""
    gram = spectra.T @ spectra
    others = solve_normal(gram, gram - 10 * np.eye(len(gram)), False)  # too dear to use itself
    return ((spectra - spectra @ others) ** 2).sum(axis=0)


def _settle(view: _View, found: Array, rounds: int) -> tuple[Array, Array]:
    """Re-estimate each endmember from its pure pixels; also give each pixel's part in it."""
    for _ in range(rounds):
        recipes = _recipes(view, found)
        found = view.points @ recipes.T
    return found, recipes


def _recipes(view: _View, found: Array) -> Array:
    amounts = view.shares(found)[1]
    own = amounts[view.known.shape[1] :]
    pure = own > _PURE * amounts.sum(axis=0)
    for index in np.flatnonzero(~pure.any(axis=1)):
        pure[index, ((view.points - found[:, [index]]) ** 2).sum(axis=0).argmin()] = True
    # Least squares for pixel = brightness × spectrum, at the pure pixels' mean brightness:
    # shaded pixels, whose shape is the least certain, count the least.
    mass, brightness = pure * view.mass, own + 1e-100
    lit = mass * brightness
    level = lit.sum(axis=1) / mass.sum(axis=1)
    return lit * (level / (lit * brightness).sum(axis=1))[:, None]
