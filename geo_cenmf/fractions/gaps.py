"""Bridge a pixel's gaps in single bands, from its other bands and the materials' spectra."""

import numpy as np

from geo_cenmf.arrays import Array

_MOST_DIRECTIONS = 24
_NOISE_TO_SIGNAL = 1e-3
_PIXELS_AT_ONCE = 2048


def can_be_bridged(pixels: Array, band_weights: Array, n_materials: int) -> Array:
    """True for pixels (band, pixel) with half of the bands in use, and one for each material."""
    used = band_weights > 0
    present = np.isfinite(pixels[used]).sum(axis=0)
    return np.asarray(present >= max(used.sum() / 2, n_materials))


def bridged(pixels: Array, spectra: Array, band_weights: Array) -> Array:
    """The pixels, with each gap set to the combination of `spectra` that fits their other bands.

    >>> spectra = np.array([[1.0, 0], [0, 1], [1, 1]])
    >>> bridged(np.array([[0.2], [0.8], [np.nan]]), spectra, np.ones(3)).round(3).ravel()
    array([0.2, 0.8, 1. ])
    """
    used = band_weights > 0
    roots = np.sqrt(band_weights[used])[:, None]
    directions, sizes, _ = np.linalg.svd(roots * spectra[used], full_matrices=False)
    basis = (directions * sizes / sizes[0])[:, :_MOST_DIRECTIONS]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    ridge = _NOISE_TO_SIGNAL**2 * np.eye(basis.shape[1])
    filled = pixels.copy()
    for start in range(0, pixels.shape[1], _PIXELS_AT_ONCE):
        values = pixels[used, start : start + _PIXELS_AT_ONCE]
        present = np.isfinite(values)
        grams = (present.T @ products).reshape(-1, *ridge.shape) + ridge
        projections = np.where(present, roots * values, 0).T @ basis
        fit = basis @ np.linalg.solve(grams, projections[..., None])[..., 0].T / roots
        filled[used, start : start + _PIXELS_AT_ONCE] = np.where(present, values, fit)
    return filled
