"""Where pixels lie in the two spaces whose distances the kernel sees.

A pixel's look is its fractions, its brightness and the shape of its spectrum. Its colour is the hue
and brightness of its visible bands. Water absorbs next to nothing there, so one soil has one
colour, damp or flooded, while its infrared and its fractions change out of recognition.
"""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.correction.examples import Correction

# The kernel's widths per unit of each. They were chosen on labelled scenes.
_PER_FRACTION, _PER_BRIGHTNESS, _PER_SHAPE = 0.9, 1.7, 0.17
_PER_HUE, _PER_VISIBLE_BRIGHTNESS, _PER_LOOK = 7.0, 2.0, 0.125
_PER_FRACTION_ALONE = 3.0  # without spectra
_SHAPE_NOISE = 0.02  # of log reflectance; whitening does not magnify less than this


class Likeness:
    """Takes fractions (class, pixel) and the logarithms of broad bands, to (feature, pixel)."""

    def __init__(self, correction: Correction) -> None:
        present = np.array([bool(bands) for bands in correction.broad_bands], bool)
        visible = present & np.isin(np.arange(len(present)), correction.visible)
        self.has_colour = bool(visible.sum() > 1)
        self._per_fraction = _PER_FRACTION if present.any() else _PER_FRACTION_ALONE
        brightness, shape = _brightness_and_shape(present)
        variances, axes = np.linalg.eigh(shape @ correction.covariance @ shape.T)
        whitened = axes.T / np.sqrt(variances.clip(0) + _SHAPE_NOISE**2)[:, None] @ shape
        self._look = np.vstack([_PER_BRIGHTNESS * brightness, _PER_SHAPE * whitened], dtype="f4")
        brightness, hue = _brightness_and_shape(visible)
        self._colour = np.vstack([_PER_VISIBLE_BRIGHTNESS * brightness, _PER_HUE * hue], dtype="f4")
        # Distances are found from products, which float32 rounds least near the origin.
        spectra = correction.background[correction.n_estimated :]
        self._mean = spectra.mean(axis=1, keepdims=True).astype("f4")

    def look(self, fractions: Array, spectra: Array) -> Array:
        parts = [self._per_fraction * fractions, self._look @ (spectra - self._mean)]
        return np.vstack(parts, dtype="f4")

    def colour(self, looks: Array, spectra: Array) -> Array:
        """The look still counts a little, so that a white roof is not quite like snow."""
        return np.vstack([_PER_LOOK * looks, self._colour @ (spectra - self._mean)], dtype="f4")


def _brightness_and_shape(bands: Array) -> tuple[Array, Array]:
    """Matrices that give the chosen bands' mean, and their departures from it over √count."""
    count = max(int(bands.sum()), 1)
    mean = bands[None] / count
    return mean, (np.eye(len(bands))[bands] - mean) / count**0.5
