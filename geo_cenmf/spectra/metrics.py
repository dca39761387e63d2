"""How far a result lies from a truth: spectral angle (SAD) and abundance error (RMSE)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geo_cenmf.arrays import Array


class Evaluation(NamedTuple):
    """For each true material: the index of its match among those found, SAD and RMSE.

    `sad` is in radians. `rmse` is None if no abundances were given.
    """

    matches: Array
    sad: Array
    rmse: Array | None


def evaluate(
    true_endmembers: ArrayLike,
    endmembers: ArrayLike,
    true_abundances: ArrayLike | None = None,
    abundances: ArrayLike | None = None,
) -> Evaluation:
    """Give each true material its own found one, so that the sum of the angles is least.

    Parameters
    ----------
    true_endmembers
        The reference spectra, (band, material). A band that holds NaN is left out.
    endmembers
        The spectra that were found, on the same bands, in any order. There may be more of them.
    true_abundances, abundances
        The maps (material, ...) of each set of spectra. Give both, or neither to compare only the
        spectra. A pixel that holds NaN is left out.

    Examples
    --------
    >>> scores = evaluate([[1, 0], [0, 1]], [[0, 3], [2, 3]], [[1.0], [0.0]], [[0.1], [0.9]])
    >>> scores.matches.tolist(), scores.sad.round(3).tolist(), scores.rmse.round(3).tolist()
    ([1, 0], [0.785, 0.0], [0.1, 0.1])
    """
    from scipy.optimize import linear_sum_assignment

    angles = spectral_angles(true_endmembers, endmembers)
    n_true, n_found = angles.shape
    if n_found < n_true:
        raise ValueError(
            f"The truth has {n_true} materials but the result only {n_found}; "
            f"unmix with at least {n_true}."
        )
    rows, matches = linear_sum_assignment(angles)
    if true_abundances is None and abundances is None:
        return Evaluation(matches, angles[rows, matches], None)
    true_maps, maps = np.asarray(true_abundances), np.asarray(abundances)
    if true_maps.shape[:1] != (n_true,) or maps.shape[:1] != (n_found,):
        raise ValueError("Give both sets of abundances, each with one layer per endmember.")
    return Evaluation(matches, angles[rows, matches], abundance_rmse(true_maps, maps[matches]))


def spectral_angles(first: ArrayLike, second: ArrayLike) -> Array:
    """The angle in radians between each spectrum of `first` (rows) and of `second` (columns).

    Parameters
    ----------
    first, second
        Each is (band, spectrum), or a single spectrum. A band with NaN in either is left out. A
        spectrum of zeros is at a right angle to all but another of zeros.

    Examples
    --------
    >>> np.degrees(spectral_angles([1, 0], [[2, 1, 0], [0, 1, 1]])).round().tolist()
    [[0.0, 45.0, 90.0]]
    """
    a, b = (np.asarray(spectra, dtype=float) for spectra in (first, second))
    if len(a) != len(b):
        raise ValueError(
            f"Spectra of {len(a)} and {len(b)} bands cannot be compared; resample one."
        )
    a, b = a.reshape(len(a), -1), b.reshape(len(b), -1)
    shared = np.isfinite(a).all(axis=1) & np.isfinite(b).all(axis=1)
    if not shared.any():
        raise ValueError("No band has a value in all the spectra; give spectra that overlap.")
    a, b = _unit_length(a[shared]), _unit_length(b[shared])
    cosines = a.T @ b + np.outer(~a.any(axis=0), ~b.any(axis=0))
    return np.arccos(cosines.clip(-1, 1))


def abundance_rmse(true_abundances: ArrayLike, abundances: ArrayLike) -> Array:
    """Each material's root-mean-square error.

    Parameters
    ----------
    true_abundances
        The reference maps, (material, ...).
    abundances
        The estimated maps, with the same shape and order. A pixel with NaN in either is left out.

    Examples
    --------
    >>> abundance_rmse([[0.0, 1.0, np.nan]], [[0.3, 0.7, 0.5]]).round(3).tolist()
    [0.3]
    """
    truth, found = (np.asarray(maps, dtype=float) for maps in (true_abundances, abundances))
    if truth.shape != found.shape:
        raise ValueError(
            f"Abundances of shapes {truth.shape} and {found.shape} cannot be compared; "
            "give both on the same grid."
        )
    errors = (found - truth).reshape(len(truth), -1)
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    if not errors.size:
        raise ValueError("No pixel has abundances in both sets; give maps that overlap.")
    return np.sqrt((errors**2).mean(axis=1))


def peak_scaled(abundances: Array, true_endmembers: Array, matched_endmembers: Array) -> Array:
    """Shares of endmembers that are scaled to a peak of one, as in the classic references.

    The peak is taken over the bands that the truth has values for.

    >>> spectra = np.array([[0.1, 0.6], [0.2, 0.3]])
    >>> peak_scaled(np.array([[0.5], [0.5]]), spectra, spectra).round(2).tolist()
    [[0.25], [0.75]]
    """
    scored = np.isfinite(true_endmembers).all(axis=1)
    scaled = (abundances.T * np.nanmax(matched_endmembers[scored], axis=0)).T
    with np.errstate(invalid="ignore"):
        return scaled / scaled.sum(axis=0)


def _unit_length(spectra: Array) -> Array:
    lengths = np.linalg.norm(spectra, axis=0)
    return spectra / np.where(lengths > 0, lengths, 1)
