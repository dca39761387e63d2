"""The test scenes of Wang et al.: smoothed blocks, no pure pixel, noise that varies by band."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geo_cenmf.arrays import Array


class SyntheticScene(NamedTuple):
    """The cube (band, y, x), its abundances (material, y, x) and each band's SNR in decibels."""

    cube: Array
    abundances: Array
    band_snr: Array


def synthetic_scene(
    endmembers: ArrayLike,
    *,
    snr: float = 30.0,
    snr_spread: float = 5.0,
    block_size: int = 8,
    max_purity: float = 0.8,
    seed: int = 0,
) -> SyntheticScene:
    """Mix `endmembers` (band, material) into a square scene of side `block_size` squared.

    Each block holds one material. A mean filter of side `block_size` + 1 mixes the blocks, and a
    pixel purer than `max_purity` becomes an even mixture of its material and one other. Each band
    gets Gaussian noise at its own signal-to-noise ratio, drawn from a normal distribution of mean
    `snr` and standard deviation `snr_spread`, in decibels. An infinite `snr` adds none. The same
    `seed` gives the same scene.

    >>> scene = synthetic_scene([[0.1, 0.6], [0.4, 0.5], [0.7, 0.2]], snr=40)
    >>> scene.cube.shape, scene.abundances.shape
    ((3, 64, 64), (2, 64, 64))
    >>> bool(scene.abundances.max() <= 0.8)
    True
    """
    spectra = np.asarray(endmembers, dtype=float)
    _check(spectra, snr, snr_spread, block_size, max_purity)
    rng = np.random.default_rng(seed)
    abundances = _smoothed_blocks(spectra.shape[1], block_size, rng)
    _replace_pure_pixels(abundances, max_purity, rng)
    cube = np.tensordot(spectra, abundances, axes=1)
    band_snr = snr + snr_spread * rng.standard_normal(len(cube))
    for band, decibels in zip(cube, band_snr, strict=True):
        band += rng.normal(0, np.sqrt((band**2).mean()) * 10 ** (-decibels / 20), band.shape)
    return SyntheticScene(cube, abundances, band_snr)


def _check(spectra: Array, snr: float, spread: float, block_size: int, max_purity: float) -> None:
    if spectra.ndim != 2 or spectra.shape[1] < 2 or not np.isfinite(spectra).all():
        raise ValueError("Give two or more spectra without gaps, as an array (band, material).")
    if block_size < 2 or block_size**2 < spectra.shape[1]:
        raise ValueError(
            f"A block size of {block_size} leaves no room for {spectra.shape[1]} materials; "
            f"give {int(np.ceil(np.sqrt(spectra.shape[1])))} or more."
        )
    if not snr >= -100:
        raise ValueError(f"The SNR cannot be {snr:g} dB; give a number from -100 up.")
    if not 0 <= spread <= 50:
        raise ValueError(f"The SNR's spread cannot be {spread:g} dB; give a number from 0 to 50.")
    if not 0.5 <= max_purity <= 1:
        raise ValueError(f"The purity cannot be {max_purity:g}; give a number from 0.5 to 1.")


def _smoothed_blocks(count: int, size: int, rng: np.random.Generator) -> Array:
    from scipy.ndimage import uniform_filter

    materials = rng.integers(count, size=size * size)
    materials[rng.choice(size * size, count, replace=False)] = range(count)  # none is left out
    image = np.kron(materials.reshape(size, size), np.ones((size, size), dtype=int))
    pure = np.eye(count)[:, image]
    return uniform_filter(pure, (1, size + 1, size + 1)).clip(0, 1)


def _replace_pure_pixels(abundances: Array, max_purity: float, rng: np.random.Generator) -> None:
    count = len(abundances)
    too_pure = abundances.max(axis=0) > max_purity
    own = abundances[:, too_pure].argmax(axis=0)
    other = rng.integers(count - 1, size=len(own))
    other += other >= own
    abundances[:, too_pure] = (np.eye(count)[:, own] + np.eye(count)[:, other]) / 2
