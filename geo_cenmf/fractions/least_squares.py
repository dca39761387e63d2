"""Exact constrained least squares for many pixels at once.

Both problems need only the Gram matrix G = XᵀUX and the projections b = XᵀUy:

    NNLS   minimise ½ aᵀGa − bᵀa  subject to a ≥ 0
    FCLS   the same, and sum(a) = 1

The number of spectra alone decides which of three solvers runs, and all give the same answer. A few
independent spectra are solved in closed form, by a table of faces. Up to ten go to the
active-set method in NumPy. For more, the same method compiled is fast enough to repay its loading.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.fractions.active_set import solve_in_batches
from geo_cenmf.fractions.face_table import FaceTable, suits_a_face_table

_MOST_SPECTRA_IN_NUMPY = 10


def fcls(endmembers: Array, pixels: Array, band_weights: Array | None = None) -> Array:
    """The best-fitting abundances (k, ...) that are non-negative and sum to one.

    Parameters
    ----------
    endmembers
        The materials' spectra as (band, k), without NaN.
    pixels
        The spectra to unmix as (band, ...), in the same units. One that holds NaN gives NaN.
    band_weights
        How much each band's squared error counts. By default all count alike.

    Examples
    --------
    >>> fcls(np.eye(2), np.array([[0.5], [0.1]])).round(3).tolist()
    [[0.7], [0.3]]
    """
    return _solve(endmembers, pixels, band_weights, sum_to_one=True)


def nnls(endmembers: Array, pixels: Array, band_weights: Array | None = None) -> Array:
    """The best-fitting coefficients (k, ...) that are non-negative.

    Parameters
    ----------
    endmembers
        The materials' spectra as (band, k), without NaN.
    pixels
        The spectra to unmix as (band, ...), in the same units. One that holds NaN gives NaN.
    band_weights
        How much each band's squared error counts. By default all count alike.

    Examples
    --------
    >>> nnls(np.eye(2), np.array([[0.5], [-0.1]])).round(3).tolist()
    [[0.5], [0.0]]
    """
    return _solve(endmembers, pixels, band_weights, sum_to_one=False)


def solve_normal(gram: Array, projections: Array, sum_to_one: bool) -> Array:
    """Solve NNLS or FCLS from the Gram matrix (k, k) and the projections (k, pixel)."""
    return solver_for(gram, sum_to_one)(projections)


def solver_for(gram: Array, sum_to_one: bool) -> Callable[[Array], Array]:
    """`solve_normal` for one Gram matrix, prepared once for many calls."""
    scale = float(gram.diagonal().max()) or 1.0
    gram = gram.astype(float) / scale
    solve = _quickest_solver(gram, sum_to_one)
    return lambda projections: solve(np.divide(projections, scale, dtype=float))


def _quickest_solver(gram: Array, sum_to_one: bool) -> Callable[[Array], Array]:
    if suits_a_face_table(gram, sum_to_one):
        return FaceTable(gram, sum_to_one).solve
    if len(gram) > _MOST_SPECTRA_IN_NUMPY:
        with suppress(ImportError, OSError):  # Numba may be absent, or refuse a newer NumPy
            from geo_cenmf.fractions.compiled_active_set import solve_one_by_one

            return partial(solve_one_by_one, gram, sum_to_one=sum_to_one)
    return partial(solve_in_batches, gram, sum_to_one=sum_to_one)


def _solve(endmembers: Array, pixels: Array, band_weights: Array | None, sum_to_one: bool) -> Array:
    endmembers, pixels = np.asarray(endmembers, float), np.asarray(pixels)
    weighted = endmembers.T if band_weights is None else endmembers.T * band_weights
    if not np.isfinite(weighted).all():
        raise ValueError("The endmembers or weights hold NaN; leave out the bands without data.")
    projections = weighted @ pixels.reshape(len(pixels), -1)
    valid = np.isfinite(projections).all(axis=0)
    shares = solve_normal(weighted @ endmembers, np.where(valid, projections, 0), sum_to_one)
    return np.where(valid, shares, np.nan).reshape(len(shares), *pixels.shape[1:])
