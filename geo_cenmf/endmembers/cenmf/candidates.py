"""Two ways to propose a set of materials: the corners of the pixel scatter, and its clusters."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.corners import largest_volume
from geo_cenmf.endmembers.cenmf.directions import Directions
from geo_cenmf.fractions.least_squares import solve_normal

_CLUSTER_SHARE = 0.012  # of the pixels


def most_needed(view: Directions, candidates: Array, count: int) -> Array:
    """Drop, one at a time, the candidate (axis, n) whose loss adds least to the misfit."""
    while candidates.shape[1] > count:
        endmembers, amounts = view.unmix(candidates)
        gram = endmembers.T @ endmembers
        # A very negative projection keeps each spectrum out of the mixture that imitates it.
        imitations = endmembers @ solve_normal(gram, gram - 10 * np.eye(len(gram)), False)
        losses = (amounts**2 @ view.weights) * ((endmembers - imitations) ** 2).sum(axis=0)
        candidates = np.delete(candidates, losses[view.known.shape[1] :].argmin(), axis=1)
    return candidates[:, np.arange(count) % candidates.shape[1]]


def distinct_clusters(view: Directions, count: int) -> Array:
    """The `count` clusters (axis, count) that lie farthest apart, in units of their own radius.

    Each point stands for the cluster of its nearest neighbours. Dividing its direction by that
    cluster's radius favours a lawn, whose many pixels are alike, over a few odd pixels far out.
    """
    points = view.points[:, view.is_random]
    directions = view.directions[:, view.is_random].astype(np.float32)
    size = int(_CLUSTER_SHARE * points.shape[1])
    squares = 2 - 2 * directions[:, ::3].T @ directions  # any cluster holds one of every third
    members = np.argpartition(squares, size, axis=1)[:, : size + 1]
    radii = np.sqrt(np.take_along_axis(squares, members[:, -1:], axis=1)[:, 0].clip(1e-6))
    means = points[:, members].mean(axis=2)
    return means[:, largest_volume(view.unit(means) / radii, count, view.unit(view.known))]
