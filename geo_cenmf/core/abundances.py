"""Exact constrained least squares for many pixels at once.

Both problems need only the Gram matrix G = XᵀUX and the projections b = XᵀUy:

    NNLS   minimise ½ aᵀGa − bᵀa  subject to a ≥ 0
    FCLS   the same, and sum(a) = 1

They are solved by the active-set method of Lawson and Hanson (1974), with all pixels stepping
together. It copes with more endmembers than bands, repeated spectra and a spectrum of zeros.
"""

import numpy as np

from geo_cenmf.core.problem import Array

_VALUES_PER_BATCH = 2**17  # keeps the working arrays in the processor's cache
_GRADIENT_TOLERANCE = 1e-11


def fcls(endmembers: Array, pixels: Array, band_weights: Array | None = None) -> Array:
    """Abundances (k, pixel) that are non-negative and sum to one.

    >>> fcls(np.eye(2), np.array([[0.5], [0.1]])).round(3).tolist()
    [[0.7], [0.3]]
    """
    return solve_normal(*_normal_equations(endmembers, pixels, band_weights), sum_to_one=True)


def nnls(endmembers: Array, pixels: Array, band_weights: Array | None = None) -> Array:
    """Coefficients (k, pixel) that are non-negative.

    >>> nnls(np.eye(2), np.array([[0.5], [-0.1]])).round(3).tolist()
    [[0.5], [0.0]]
    """
    return solve_normal(*_normal_equations(endmembers, pixels, band_weights), sum_to_one=False)


def solve_normal(gram: Array, projections: Array, sum_to_one: bool) -> Array:
    """Solve NNLS or FCLS from the Gram matrix (k, k) and the projections (k, pixel)."""
    count, n_pixels = projections.shape
    scale = gram.diagonal().max() or 1.0
    gram = gram.astype(float) / scale
    result = np.empty((count, n_pixels))
    step = max(_VALUES_PER_BATCH // count, 2048)
    for start in range(0, n_pixels, step):
        batch = projections[:, start : start + step].astype(float) / scale
        result[:, start : start + step] = _active_set(gram, batch, sum_to_one)
    return result


def _normal_equations(
    endmembers: Array, pixels: Array, band_weights: Array | None
) -> tuple[Array, Array]:
    weighted = endmembers.T if band_weights is None else endmembers.T * band_weights
    return weighted @ endmembers, weighted @ pixels


def _active_set(gram: Array, projections: Array, sum_to_one: bool) -> Array:
    count, n_pixels = projections.shape
    result = np.zeros((count, n_pixels))
    pending = np.arange(n_pixels)
    shares = result.copy()
    if sum_to_one:
        shares[(projections - gram.diagonal()[:, None] / 2).argmax(axis=0), pending] = 1
    tolerance = _GRADIENT_TOLERANCE * np.abs(projections).max(axis=0, initial=1e-30)
    for _ in range(3 * count + 10):
        descent = projections - gram @ shares
        if sum_to_one:
            descent -= np.einsum("kn,kn->n", descent, shares)
        support = shares > 0
        descent *= ~support
        steepest = descent.max(axis=0)
        improves = steepest > tolerance
        result[:, pending[~improves]] = shares[:, ~improves]
        if not improves.any():
            return result
        entering = descent[:, improves].argmax(axis=0)
        pending, tolerance = pending[improves], tolerance[improves]
        projections, shares, support = (
            array.compress(improves, axis=1) for array in (projections, shares, support)
        )
        support[entering, np.arange(len(pending))] = True
        shares = _descend(gram, projections, shares, support, sum_to_one)
    result[:, pending] = shares  # only rounding keeps a pixel cycling at its optimum this long
    return result


def _descend(
    gram: Array, projections: Array, shares: Array, support: Array, sum_to_one: bool
) -> Array:
    """Move towards the optimum on the support, dropping each share that reaches zero."""
    target = _solve_on_support(gram, projections, support, sum_to_one)
    blocked = np.flatnonzero((target < 0).any(axis=0))
    if blocked.size:
        start, end = shares[:, blocked], target[:, blocked]
        reach = np.divide(start, start - end, out=np.full(start.shape, np.inf), where=end < 0)
        step = reach.min(axis=0)
        target[:, blocked] = _descend(
            gram,
            projections[:, blocked],
            (start + step * (end - start)).clip(0),
            support[:, blocked] & (reach > step),
            sum_to_one,
        )
    return target


def _solve_on_support(gram: Array, projections: Array, support: Array, sum_to_one: bool) -> Array:
    """Least squares without the sign constraint, each pixel on its own set of endmembers."""
    result = np.zeros(projections.shape)
    sizes = support.sum(axis=0)
    for size in np.flatnonzero(np.bincount(sizes)[1:]) + 1:
        pixels = np.flatnonzero(sizes == size)
        members = np.ascontiguousarray(np.nonzero(support[:, pixels].T)[1].reshape(-1, size).T)
        matrices = gram.ravel().take(members[:, None] * len(gram) + members)
        cells = members * projections.shape[1] + pixels
        solve = _solve_summing_to_one if sum_to_one else _solve_symmetric
        result.ravel()[cells] = solve(matrices, projections.take(cells))
    return result


def _solve_summing_to_one(matrices: Array, vectors: Array) -> Array:
    """Substitute the first share by one minus the others, which leaves an unconstrained system."""
    edge = matrices[1:, 0] - matrices[0, 0]
    others = _solve_symmetric(
        matrices[1:, 1:] - edge[:, None] - matrices[0, 1:], vectors[1:] - vectors[0] - edge
    )
    return np.vstack([1 - others.sum(axis=0), others])


def _solve_symmetric(matrices: Array, vectors: Array) -> Array:
    """Gaussian elimination in place, with the pixel as the last axis so that it vectorises."""
    size = len(vectors)
    for row in range(size):
        pivot = np.maximum(matrices[row, row], 1e-300)
        factors = matrices[row, row + 1 :] / pivot
        for below in range(row + 1, size):
            matrices[below, below:] -= factors[below - row - 1] * matrices[row, below:]
        vectors[row + 1 :] -= factors * vectors[row]
        vectors[row] /= pivot
        matrices[row, row + 1 :] = factors
    for row in range(size - 2, -1, -1):
        vectors[row] -= np.einsum("kn,kn->n", matrices[row, row + 1 :], vectors[row + 1 :])
    return vectors
