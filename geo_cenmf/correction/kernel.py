"""Gaussian-process regression on points (feature, point), in bounded memory.

The kernel is Matérn's with ν = 3/2: k = (1 + r) exp(-r), where r = √3 · distance / width. The
process is expanded on at most `MOST_CENTRES` of the points (the subset of regressors, in chapter 8
of Rasmussen and Williams, 2006). That is exact for fewer points, and linear in time for more.
"""

from dataclasses import dataclass

import numpy as np

from geo_cenmf.arrays import Array

MOST_CENTRES = 300
_LEAST_EIGENVALUE = 1e-3  # smaller ones would amplify float32's rounding
_POINTS_AT_ONCE = 2**10  # so that their kernel values stay in the processor's cache


def squared_distances(centres: Array, points: Array) -> Array:
    """(centre, point), in the precision of `points`."""
    ones = np.ones_like(points[:1])
    left = np.vstack([-2 * centres, (centres**2).sum(axis=0), np.ones(centres.shape[1])])
    right = np.vstack([points, ones, (points**2).sum(axis=0, keepdims=True)])
    squares = left.T.astype(points.dtype) @ right
    return np.abs(squares, out=squares)  # rounding can leave one just below zero


def matern(squares: Array, width: float = 1.0) -> Array:
    """The kernel of squared distances.

    >>> matern(np.array([0.0, 1 / 3])).round(4)
    array([1.    , 0.7358])
    """
    negative = np.sqrt(squares)
    negative *= -(3**0.5) / width
    values = np.exp(negative)
    values *= np.subtract(1, negative, out=negative)
    return values


def ramp(values: Array | float, start: float, end: float) -> Array:
    """0 up to `start` and 1 from `end` on, joined by a smooth step.

    >>> ramp(np.array([0.0, 2.0, 9.0]), 1, 3)
    array([0. , 0.5, 1. ])
    """
    step = np.clip((values - start) / (end - start), 0, 1)
    return step * step * (3 - 2 * step)


@dataclass(frozen=True)
class Expansion:
    """Functions that are sums of kernels: `matern(distances to centres)` times `coefficients`."""

    centres: Array
    coefficients: Array  # (output, centre)
    width: float

    def __call__(self, points: Array) -> Array:
        likeness = matern(squared_distances(self.centres, points), self.width)
        return self.coefficients.astype(points.dtype) @ likeness


@dataclass(frozen=True)
class Local:
    """An expansion that fades away from some examples, and how near to them each point is.

    `reach` is the distances from the nearest at which it has no effect, and its full effect.
    """

    expansion: Expansion
    examples: Array
    reach: tuple[float, float]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        values = np.zeros((len(self.expansion.coefficients), points.shape[1]), np.float32)
        nearness = np.zeros(points.shape[1], np.float32)
        for start in range(0, points.shape[1], _POINTS_AT_ONCE):
            span = slice(start, start + _POINTS_AT_ONCE)
            piece = points[:, span]
            nearness[span] = squared_distances(self.examples, piece).min(axis=0)
            near = np.flatnonzero(nearness[span] < self.reach[0] ** 2)
            values[:, start + near] = self.expansion(piece[:, near])
        nearness = ramp(np.sqrt(nearness), *self.reach)
        return values * nearness, nearness


class Regression:
    """Fits values at `points`, of which the first ones serve as centres.

    A point's `precision` is the process's variance over that of the point's noise.
    """

    def __init__(self, points: Array, width: float = 1.0) -> None:
        points = points.astype(float)
        self._centres, self._width = points[:, :MOST_CENTRES], width
        likeness = matern(squared_distances(self._centres, points), width)
        values, vectors = np.linalg.eigh(likeness[:, :MOST_CENTRES])
        kept = values > _LEAST_EIGENVALUE
        self._whitening = (vectors[:, kept] / np.sqrt(values[kept])).T
        self._basis = self._whitening @ likeness

    def fit(self, targets: Array, precision: Array) -> Expansion:
        """`targets` is (output, point)."""
        weights = np.linalg.solve(self._system(precision), self._basis @ (targets * precision).T)
        return Expansion(self._centres, weights.T @ self._whitening, self._width)

    def left_out(self, targets: Array, precision: Array) -> Array:
        """What a fit without each point would predict there: its residual grows by 1 / (1 - h),
        where h is its leverage."""
        solved = np.linalg.inv(self._system(precision)) @ self._basis
        residuals = targets - (targets * precision) @ self._basis.T @ solved
        return targets - residuals / (1 - np.einsum("cp,cp->p", self._basis, solved) * precision)

    def _system(self, precision: Array) -> Array:
        return (self._basis * precision) @ self._basis.T + np.eye(len(self._basis))
