"""The default method: correntropy band weights, then endmembers anchored on the purest pixels."""

import numpy as np

from geo_cenmf.core.abundances import nnls
from geo_cenmf.core.band_weights import weigh_bands
from geo_cenmf.core.problem import Array, Problem, Solution


def cenmf(problem: Problem) -> Solution:
    """Find the endmembers and the band weights."""
    count = problem.n_endmembers
    known = np.empty((len(problem.pixels), 0)) if problem.known is None else problem.known
    trust = weigh_bands(problem.pixels, count)
    if known.shape[1] == count:
        return Solution(known, trust.weights)
    pixels = problem.pixels[:, trust.inliers]
    found = _anchor(pixels, known, count, trust.weights)
    return Solution(np.hstack([known, found.clip(0)]), trust.weights)


def _anchor(pixels: Array, known: Array, count: int, weights: Array) -> Array:
    if count == 1:
        return pixels.mean(axis=1, keepdims=True)
    root, mean, held = np.sqrt(weights)[:, None], pixels.mean(axis=1, keepdims=True), len(known.T)
    centred = (pixels - mean) * root
    basis = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, : count - 1]
    points = basis.T @ centred
    corners = np.hstack([basis.T @ ((known - mean) * root), np.zeros((len(points), count - held))])
    for _ in range(4):
        for k in range(held, count):
            others = np.delete(corners, k, axis=1)
            edges, offsets = others[:, 1:] - others[:, :1], points - others[:, :1]
            heights = offsets - edges @ (np.linalg.pinv(edges) @ offsets)
            corners[:, k] = points[:, (heights**2).sum(axis=0).argmax()]
    near = max(1, pixels.shape[1] // 200)
    endmembers = np.hstack([known, np.zeros((len(known), count - held))])
    for k in range(held, count):
        distances = ((points - corners[:, [k]]) ** 2).sum(axis=0)
        endmembers[:, k] = pixels[:, distances.argsort()[:near]].mean(axis=1)
    for _ in range(10):
        lengths = np.linalg.norm(endmembers * root, axis=0).clip(1e-30)
        shares = nnls(endmembers / lengths, pixels, weights)
        pure = shares > 0.85 * shares.sum(axis=0)
        for k in range(held, count):
            if pure[k].any():
                endmembers[:, k] = pixels @ pure[k] / pure[k].sum()
    return endmembers[:, held:]
