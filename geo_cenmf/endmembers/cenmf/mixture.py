"""The face mixture: endmembers by maximum likelihood, whether or not any pixel is pure.

A pixel holds few materials, so it lies near a vertex, an edge or another small face of the
simplex, and the faces point to the vertices. The faces are tiled with Gaussian cells. With
vertices V, a cell whose abundances a have mean m and covariance Q has

    mean V·m  and covariance  V·Q·Vᵀ + Σₖ E[aₖ²]·Sₖ + noise,

where Sₖ is the variability of material k. The model is fitted by expectation-maximisation.
"""

from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.faces import Face, occupied_faces, tile
from geo_cenmf.fractions.least_squares import fcls

_FIRST_VARIABILITY, _MOST_VARIABILITY = 0.05, 1000
_COOLING = 0.85
_MOMENTUM, _LONGEST_STEP = 0.7, 2.0
_LEAST_NOISE = 1e-4  # keeps single precision exact enough for points of unit variance
_STRAY_SHARE, _STRAY_SPREAD = 1e-3, 3.0
_BATCH = 512  # points; their densities stay in the processor's cache


class _Tallies(NamedTuple):
    """Of the points in each cell: their number, and their residuals' sum and scatter."""

    counts: Array
    sums: Array
    scatters: Array


class FaceMixture:
    """A fit in progress to `points` (axis, n) of unit variance.

    The simplex lies mainly along the first k − 1 axes. Unless `variable`, the variability is only
    a blur that is cooled to nothing. Vertices that are `held` do not move.
    """

    def __init__(
        self, points: Array, noise: Array, start: Array, variable: bool, held: Array | bool = False
    ) -> None:
        n_axes, count = start.shape
        self.vertices = start
        self.likelihood = -np.inf
        self.face_shares: dict[Face, float] = {}
        self._points, self._variable = points, variable
        self._noise = noise + _LEAST_NOISE * np.eye(n_axes)
        self._velocity = np.zeros(start.shape)
        self._stiffness = np.diag(np.broadcast_to(np.where(held, 1e12, 0.1), start.shape).ravel())
        blur = np.where(np.arange(n_axes) < count - 1, _FIRST_VARIABILITY, 1)
        self._variability = np.tile(np.diag(blur), (count, 1, 1))
        # On these features every cell's log density is linear, so a round is two matrix products.
        self._upper = rows, columns = np.triu_indices(n_axes)
        features = [np.ones(points.shape[1]), points, points[rows] * points[columns]]
        self._features = np.ascontiguousarray(np.vstack(features).T, np.float32)
        stray = (points**2).sum(axis=0) / (2 * _STRAY_SPREAD**2) + n_axes * np.log(_STRAY_SPREAD)
        self._stray = (np.log(_STRAY_SHARE) - stray).astype(np.float32)

    @property
    def pure_share(self) -> float:
        """The share of the points that lie at a vertex."""
        return sum(share for face, share in self.face_shares.items() if len(face) == 1)

    def advance(self, rounds: int) -> None:
        """Choose the faces anew and run some rounds."""
        count = self.vertices.shape[1]
        faces = occupied_faces(fcls(self.vertices[: count - 1], self._points[: count - 1]))
        self._cells = cells = tile(faces, count)
        self._moments = cells.centres[:, :, None] * cells.centres[:, None] + cells.spreads
        shares = np.array([self.face_shares.get(face, 0) + 0.1 / len(faces) for face in faces])
        priors = (shares / shares.sum() / np.bincount(cells.faces))[cells.faces]
        for _ in range(rounds):
            counts = self._round(priors)
            priors = self._priors(counts)
        self.face_shares = dict(zip(faces, np.bincount(cells.faces, priors), strict=True))

    def _round(self, priors: Array) -> Array:
        squares = np.einsum("ckk->ck", self._moments)
        spreads = self.vertices @ self._cells.spreads
        covariances = spreads @ self.vertices.T + np.tensordot(squares, self._variability, 1)
        precisions = np.linalg.inv(covariances + self._noise)
        tallies = self._expect(priors, self._cells.centres @ self.vertices.T, precisions)
        expected = tallies.counts[:, None, None] * precisions
        observed = precisions @ tallies.scatters @ precisions
        gradient = np.einsum("cij,cj->ic", precisions, tallies.sums) @ self._cells.centres
        self._move(gradient + ((observed - expected) @ spreads).sum(axis=0), expected)
        if self._variable:
            self._variability = _rescale(
                self._variability,
                np.tensordot(squares.T, expected, 1),
                np.tensordot(squares.T, observed, 1),
            )
        else:
            self._variability *= _COOLING
        return tallies.counts

    def _expect(self, priors: Array, means: Array, precisions: Array) -> _Tallies:
        """Share every point out among the cells."""
        rows, columns = self._upper
        linear = np.einsum("cij,cj->ci", precisions, means)
        constant = np.linalg.slogdet(precisions)[1] - (linear * means).sum(axis=1)
        quadratic = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1)
        terms = np.column_stack([np.log(priors + 1e-12) + constant / 2, linear, quadratic])
        sums, self.likelihood = _share_out(terms.astype(np.float32), self._features, self._stray)
        counts, first, second = np.split(sums, [1, 1 + means.shape[1]], axis=1)
        scatters = np.empty(precisions.shape)
        scatters[:, rows, columns] = scatters[:, columns, rows] = second
        residuals = first - counts * means
        scatters -= first[:, :, None] * means[:, None] + means[:, :, None] * residuals[:, None]
        return _Tallies(counts[:, 0], residuals, scatters)

    def _move(self, gradient: Array, weighted_precisions: Array) -> None:
        """A generalised least-squares step, with momentum for as long as that leads uphill."""
        size = gradient.size
        curvature = np.tensordot(self._moments, weighted_precisions, (0, 0))
        curvature = curvature.transpose(2, 0, 3, 1).reshape(size, size) + self._stiffness
        self._velocity *= _MOMENTUM * (np.vdot(self._velocity, gradient) > 0)
        self._velocity += np.linalg.solve(curvature, gradient.ravel()).reshape(gradient.shape)
        self._velocity /= (np.linalg.norm(self._velocity, axis=0) / _LONGEST_STEP).clip(1)
        self.vertices = self.vertices + self._velocity

    def _priors(self, counts: Array) -> Array:
        """One weight a face, spread over its cells in a pattern that all such faces share."""
        faces, kinds = self._cells.faces, self._cells.kinds
        pattern = (np.bincount(kinds, counts) + 1)[kinds] / np.bincount(kinds)[kinds]
        per_pattern = np.bincount(faces, counts) / np.bincount(faces, pattern)
        return per_pattern[faces] * pattern / self._points.shape[1]


def _share_out(terms: Array, features: Array, stray: Array) -> tuple[Array, float]:
    """Each cell's sum of the features (point, feature) that it holds; the mean log likelihood."""
    sums, likelihood = np.zeros(terms.shape), 0.0
    for start in range(0, len(features), _BATCH):
        batch, floor = features[start : start + _BATCH], stray[start : start + _BATCH]
        density = terms @ batch.T
        peak = np.maximum(density.max(axis=0), floor)
        density -= peak
        np.exp(np.maximum(density, -40, out=density), out=density)  # subnormals are slow
        total = density.sum(axis=0) + np.exp(floor - peak)
        likelihood += float((np.log(total) + peak).sum())
        sums += density @ (batch / total[:, None])
    return sums, likelihood / len(features)


def _rescale(covariances: Array, expected: Array, observed: Array) -> Array:
    """Stretch each covariance by √(observed / expected), which is 1 at the best fit."""
    ridge = 1e-3 * np.eye(covariances.shape[1])
    root = _power(expected + ridge, 0.5, 1e-3, np.inf)
    inverse = np.linalg.inv(root)
    stretch = inverse @ _power(inverse @ (observed + ridge) @ inverse, 0.5, 0.1, 10) @ root
    return _power(stretch @ covariances @ stretch.transpose(0, 2, 1), 1, 1e-8, _MOST_VARIABILITY)


def _power(matrices: Array, exponent: float, low: float, high: float) -> Array:
    """A power of symmetric matrices; the bounds on their eigenvalues keep a poor fit finite."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * values.clip(low, high)[:, None] ** exponent) @ vectors.transpose(0, 2, 1)
