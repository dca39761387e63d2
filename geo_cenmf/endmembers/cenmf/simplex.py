"""Fit the simplex whose vertices need not be pixels: where to start, and when to stop."""

from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.endmembers.cenmf.corners import corner_groups, largest_simplex
from geo_cenmf.endmembers.cenmf.min_volume import barycentric, smallest_simplex
from geo_cenmf.endmembers.cenmf.mixture import FaceMixture
from geo_cenmf.endmembers.cenmf.scatter import Axes, Cloud

_PIXELS, _PIXELS_A_CORNER = 4096, 20
_LOOSE_OUTSIDE, _LOOSE_BLUR = (0.2, 0.7), 0.03
_TIGHT_OUTSIDE = 0.005
_TRIAL_STAGES, _MOST_STAGES = 3, 6
_MET, _HOPELESS = 0.005, 0.45  # log likelihood a pixel
_SETTLED = 0.02  # standard deviations of the cloud
_LEAK_DEPTH, _LEAK_SHARE = 3, 0.015
_LEAST_BLUR, _MOST_BLUR = 0.003, 0.1
_RARE = 0.05  # of an even share of the scene
_TRACE, _NEARLY_PUREST, _FEWEST_PUREST = 0.1, 0.85, 3


class Simplex(NamedTuple):
    """The vertices' spectra (band, k), and the share of the pixels that lie at one."""

    spectra: Array
    pure_share: float


def fit_simplex(cloud: Cloud, axes: Axes, band_noise: Array, count: int, variable: bool) -> Simplex:
    """Fit the face mixture from the cloud's corners and from simplices around the cloud."""
    groups = corner_groups(axes, count)
    points = axes.points[:, cloud.thinned(_PIXELS, groups[:, :_PIXELS_A_CORNER].ravel())]
    noise = (axes.projection * band_noise) @ axes.projection.T
    rare, purest = _rare_corners(axes.points, count)
    corners = np.where(rare, purest, axes.points[:, groups].mean(axis=2))
    starts = [corners, *(_around(points, corners, outside) for outside in _LOOSE_OUTSIDE)]
    mixture = _race(
        [FaceMixture(points, noise, np.where(rare, purest, at), variable, rare) for at in starts]
    )
    vertices = mixture.vertices if variable else _enclose(points, noise, mixture.vertices)
    return Simplex(axes.to_spectra(np.where(rare, purest, vertices)), mixture.pure_share)


def _around(points: Array, corners: Array, outside: float) -> Array:
    inside = slice(corners.shape[1] - 1)
    vertices = np.zeros(corners.shape)
    vertices[inside] = smallest_simplex(points[inside], corners[inside], outside, _LOOSE_BLUR)
    return vertices


def _race(rivals: list[FaceMixture]) -> FaceMixture:
    """Advance all, dropping those that trail the likeliest or have met it, until it settles."""
    for stage in range(1, _MOST_STAGES + 1):
        moves = {rival: rival.advance() for rival in rivals}
        best = max(rivals, key=lambda rival: rival.likelihood)
        lead = _HOPELESS * (1 - stage / _TRIAL_STAGES)
        rivals = [best] + [
            rival for rival in rivals if _MET < best.likelihood - rival.likelihood < lead
        ]
        if stage >= _TRIAL_STAGES and moves[best] < _SETTLED:
            break
    return best


def _enclose(points: Array, noise: Array, vertices: Array) -> Array:
    """Widen a simplex that leaves out more points than noise explains.

    Where most pixels hold every material the faces are empty, and Gaussian cells, whose tails
    cross the facets, settle too far in. Only the cloud's outline then shows the vertices.
    """
    slopes, offsets = np.split(barycentric(vertices), [-1], axis=1)
    blur = np.sqrt(((slopes @ noise) * slopes).sum(axis=1)).clip(_LEAST_BLUR)
    leaks = (slopes @ points + offsets < -_LEAK_DEPTH * blur[:, None]).any(axis=0)
    if blur.max() > _MOST_BLUR or leaks.mean() < _LEAK_SHARE:
        return vertices
    return smallest_simplex(points, vertices, _TIGHT_OUTSIDE, blur)


def _rare_corners(points: Array, count: int) -> tuple[Array, Array]:
    """Which corners of the cloud are rare materials, and the mean of each corner's purest points.

    A rare material is held there: its faces are too thin to point anywhere, and a free fit would
    pass its pixels over as strays.
    """
    inside = points[: count - 1]
    unmix = barycentric(inside[:, largest_simplex(inside)])
    shares = unmix @ np.vstack([inside, np.ones(inside.shape[1])])
    top = np.partition(shares, -_FEWEST_PUREST, axis=1)[:, [-_FEWEST_PUREST]]
    purest = shares >= _NEARLY_PUREST * top
    cover = (shares * (shares > _TRACE * top)).mean(axis=1)
    return cover < _RARE / count * top[:, 0], points @ purest.T / purest.sum(axis=1).clip(1)
