"""Pixels as directions, in which the search for pure materials measures every distance.

With free brightness, only a spectrum's shape counts, so the distance is the spectral angle. With
fixed brightness, each spectrum first gets one more band of a constant value. A dark and a bright
surface of one shape then point in different directions, and mixtures are still linear.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.scatter import SPARE_AXES, PixelScatter
from geo_cenmf.fractions.least_squares import solve_normal

_CONSTANT_BAND = 0.5  # of the length of a typical pixel
_DARK = 0.05  # of the power of a typical pixel
_EXTREME_AREA = 0.05  # extremes were sought out, so each stands for little of the scene


@dataclass(frozen=True)
class Directions:
    """Some of a scene's pixels and the known spectra, weighted and reduced to a few axes.

    points, known
        (axis, pixel) and (axis, spectrum).
    indices
        Where each point is among the pixels of the scatter.
    is_random
        Which points belong to an even sample of the scene.
    areas
        The share of the scene that each point stands for.
    """

    points: Array
    known: Array
    indices: Array
    is_random: Array
    areas: Array
    constant: float

    @classmethod
    def of(
        cls,
        scatter: PixelScatter,
        weights: Array,
        known: Array,
        count: int,
        free: bool,
        keep: Array,
    ) -> "Directions":
        """A random part of the scatter, and the pixels to `keep`, for `count` materials."""
        root = np.sqrt(weights)
        moments = (scatter.covariance + scatter.mean @ scatter.mean.T) * np.outer(root, root)
        leading = np.linalg.eigh(moments)[1][:, -count - SPARE_AXES :]
        projection = np.linalg.qr(np.hstack([leading, known * root[:, None]]))[0].T * root
        indices, even = scatter.subsample(keep), scatter.subsample()
        areas = np.where(np.isin(indices, keep), 1, scatter.n_random / len(even))
        areas = np.where(indices < scatter.n_random, areas, _EXTREME_AREA)
        constant = 0 if free else _CONSTANT_BAND * np.sqrt(moments.trace())
        points, is_random = projection @ scatter.pixels[:, indices], np.isin(indices, even)
        return cls(points, projection @ known, indices, is_random, areas / areas.sum(), constant)

    def unit(self, spectra: Array) -> Array:
        """The directions of spectra that are given on the axes."""
        longer = np.vstack([spectra, np.full(spectra.shape[1], self.constant)])
        return longer / np.linalg.norm(longer, axis=0).clip(1e-300)

    @cached_property
    def directions(self) -> Array:
        return self.unit(self.points)

    @cached_property
    def weights(self) -> Array:
        """The areas, but less for dark points, whose directions are mostly noise."""
        power = (self.points**2).sum(axis=0) + self.constant**2
        return self.areas * power / (power + _DARK * (power @ self.areas) + 1e-300)

    def unmix(self, found: Array, nearness: float = 0) -> tuple[Array, Array]:
        """The directions of the known and `found` spectra, and each point's amounts of them.

        `nearness` charges for each amount by the squared distance of its spectrum from the point.
        """
        endmembers = self.unit(np.hstack([self.known, found]))
        cosines = endmembers.T @ self.directions
        gram = endmembers.T @ endmembers
        return endmembers, solve_normal(gram, cosines - nearness * (1 - cosines), False)

    def misfit(self, endmembers: Array, amounts: Array) -> float:
        """The mean squared angle between the points and their mixtures."""
        return float(((self.directions - endmembers @ amounts) ** 2).sum(axis=0) @ self.weights)

    def least_misfit(self, count: int) -> float:
        """The misfit of the best `count` spectra if amounts could be negative."""
        variances = np.linalg.eigvalsh((self.directions * self.weights) @ self.directions.T)
        return float(variances[:-count].sum() + 1e-12 * variances[-1] + 1e-300)
