"""Cells that tile the faces of the abundance simplex on which a scene's pixels lie."""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from geo_cenmf.arrays import Array

Face = tuple[int, ...]

# Coarse cells leave a gap beside each vertex, which draws it inward: enough to bend the spectrum
# of dark water. Fine ones are used for as many materials as can afford them on every face.
_FINE = {2: 10, 3: 5, 4: 1}  # 11 cells on an edge, 21 on a triangle, 4 in a tetrahedron
_COARSE = {2: 6, 3: 3, 4: 1}  # 7, 10 and 4
_MOST_FINE = 5
_MOST_CELLS = 500
_PRESENT = (0.03, 0.1)


class Cells(NamedTuple):
    """Each cell's mean abundances (cell, k), their covariance (cell, k, k), its face and its kind.

    Cells are of one kind if they differ only in which material is which.
    """

    centres: Array
    spreads: Array
    faces: Array
    kinds: Array


def occupied_faces(abundances: Array) -> list[Face]:
    """The vertices, the interior, and the faces that hold most of the abundances (k, pixel).

    Their number is bounded, where that of all faces doubles with every material.

    >>> occupied_faces(np.array([[0.5, 0.99], [0.0, 0.01], [0.5, 0.0]]))
    [(0,), (1,), (2,), (0, 1, 2), (0, 2)]
    """
    count = len(abundances)
    bits = 1 << np.arange(count, dtype=np.int64)
    codes, tallies = np.unique([bits @ (abundances > low) for low in _PRESENT], return_counts=True)
    faces = [*((index,) for index in range(count)), tuple(range(count))]
    n_cells = 0
    for code in codes[np.argsort(-tallies, kind="stable")]:
        face = tuple(np.flatnonzero(code & bits).tolist())
        if 1 < len(face) < count and n_cells < _MOST_CELLS:
            faces.append(face)
            n_cells += len(_tiling(len(face), count)[0])
    return faces


def tile(faces: list[Face], count: int) -> Cells:
    """The cells of the `faces` of a simplex of `count` materials."""
    parts = []
    for number, face in enumerate(faces):
        centres, spread, kinds = _tiling(len(face), count)
        place = np.eye(count)[list(face)]
        spreads = np.broadcast_to(place.T @ spread @ place, (len(centres), count, count))
        parts.append((centres @ place, spreads, np.full(len(centres), number), kinds))
    return Cells(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def _tiling(size: int, count: int) -> tuple[Array, Array, Array]:
    """Evenly spaced centres on a face of `size` materials, their common covariance, their kinds."""
    divisions = (_FINE if count <= _MOST_FINE else _COARSE).get(size, 0)
    picks = combinations_with_replacement(range(size), divisions)
    steps = np.array([[pick.count(index) for index in range(size)] for pick in picks])
    spacing = 1 / (divisions + size / 2)
    centres = (steps + 0.5) * spacing
    # Together the cells spread as far as uniform abundances do, and on a grid they overlap.
    between = ((centres - 1 / size) ** 2).sum(axis=1).mean() / max(size - 1, 1)
    variance = max(1 / (size * (size + 1)) - between, spacing**2 / 2 if divisions > 1 else 0)
    kinds = np.unique(np.sort(steps, axis=1), axis=0, return_inverse=True)[1].ravel()
    return centres, variance * (np.eye(size) - 1 / size), kinds + size * max(_FINE.values())
