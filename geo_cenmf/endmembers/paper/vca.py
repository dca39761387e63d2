"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005).

The pixels are projected on a simplex in k dimensions. Each vertex is then the pixel that lies
furthest along a random direction orthogonal to the vertices found before it.
"""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.problem import Problem, Solution


def vca(problem: Problem) -> Solution:
    """The purest pixels, less the noise outside the signal's subspace. All bands weigh one.

    >>> pixels = np.array([[1.0, 0.5, 0.0, 0.25], [0.0, 0.5, 1.0, 0.75]])
    >>> sorted(vca(Problem(pixels, 2)).endmembers.T.round(6).tolist())
    [[0.0, 1.0], [1.0, 0.0]]
    """
    pixels = problem.pixels
    known = pixels[:, :0] if problem.known is None else problem.known
    found = _find_vertices(pixels, known, problem.n_endmembers, problem.seed)
    return Solution(np.hstack([known, found]), np.ones(len(pixels)))


def _find_vertices(pixels: Array, known: Array, count: int, seed: int) -> Array:
    """Always the affine projection: the projective one magnifies the noise of dark pixels."""
    n_known = known.shape[1]
    if count == n_known:
        return pixels[:, :0]
    mean = pixels.mean(axis=1, keepdims=True)
    centred = pixels - mean
    axes = _principal_axes(centred, count - 1)
    scores = axes.T @ np.hstack([known - mean, centred])
    height = np.linalg.norm(scores, axis=0).max() or 1.0
    lifted = np.vstack([scores / height, np.ones(scores.shape[1])])
    chosen = _pick_extremes(lifted, n_known, count, np.random.default_rng(seed))
    found = axes @ scores[:, chosen] + mean
    return found.clip(pixels.min(axis=1, keepdims=True).clip(max=0))


def _principal_axes(centred: Array, count: int) -> Array:
    axes = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :count]
    # LAPACK builds differ in the signs, which would make a seed mean different things.
    return axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(axes.shape[1])])


def _pick_extremes(points: Array, n_given: int, count: int, rng: np.random.Generator) -> list[int]:
    """Columns that complete the first `n_given` to `count` vertices."""
    chosen = list(range(n_given))
    while len(chosen) < count:
        spanned = points[:, chosen] if chosen else np.eye(len(points))[:, -1:]
        direction = rng.standard_normal(len(points))
        direction -= spanned @ np.linalg.lstsq(spanned, direction, rcond=None)[0]
        reach = abs(direction @ points)
        reach[chosen] = -1
        chosen.append(n_given + int(reach[n_given:].argmax()))
    return chosen[n_given:]
