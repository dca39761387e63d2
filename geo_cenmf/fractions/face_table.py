"""Constrained least squares for a few spectra, in closed form.

A face is a set of spectra that may have a share, written as the bits of a number. On one face the
best shares are an affine function of the pixel, so one matrix product gives them for every face.
The answer lies on the face where each member's share is positive, and where each other spectrum
would get a negative share if it joined.
"""

import numpy as np

from geo_cenmf.arrays import Array

_MOST_SPECTRA = 6  # the table doubles with each spectrum
_WORST_CONDITION = 1e8
_VALUES_PER_PIECE = 2**18
_LEAST_PIXELS_PER_PIECE = 1024


def suits_a_face_table(gram: Array, sum_to_one: bool) -> bool:
    """Whether the spectra are few, and so independent that every face has one best mixture."""
    count = len(gram)
    if count > _MOST_SPECTRA:
        return False
    centring = np.eye(count) - sum_to_one / count
    curvatures = np.linalg.eigvalsh(centring @ gram @ centring)[int(sum_to_one) :]
    return bool((curvatures * _WORST_CONDITION > 1).all())


class FaceTable:
    """Built from a Gram matrix whose largest entry is one."""

    def __init__(self, gram: Array, sum_to_one: bool) -> None:
        count = len(gram)
        faces, bits = np.arange(sum_to_one, 2**count), 1 << np.arange(count)[:, None]
        self._is_member = (faces & bits) > 0  # (spectrum, face)
        maps = _affine_maps(gram, self._is_member.T, sum_to_one)
        # One row for each member of each face, and a last row of zeros.
        self._maps = np.vstack([maps[self._is_member.T], np.zeros(count + 1)])
        rows = self._is_member.T.cumsum().reshape(-1, count).T - 1
        self._share_rows = np.where(self._is_member, rows, len(self._maps) - 1)
        self._test_rows = np.take_along_axis(rows, (faces | bits) - faces[0], axis=1)

    def solve(self, projections: Array) -> Array:
        """Shares (k, pixel) from the projections (k, pixel)."""
        shares = np.empty(projections.shape)
        step = max(_VALUES_PER_PIECE // len(self._maps), _LEAST_PIXELS_PER_PIECE)
        for start in range(0, projections.shape[1], step):
            piece = projections[:, start : start + step]
            values = self._maps @ np.vstack([piece, np.ones(piece.shape[1])])
            cells = (self._share_rows * piece.shape[1]).take(self._best_faces(values), axis=1)
            cells += np.arange(piece.shape[1])
            np.maximum(values.take(cells), 0, out=shares[:, start : start + step])
        return shares

    def _best_faces(self, values: Array) -> Array:
        """Each pixel's face. The signs of eight pixels are tested at once, as bits of a byte."""
        positive = np.packbits(values > 0, axis=1)[self._test_rows]
        positive ^= np.where(self._is_member, 0, 255).astype(np.uint8)[:, :, None]
        optimal = np.bitwise_and.reduce(positive, axis=0)
        n_pixels, numbers = values.shape[1], np.arange(len(optimal), dtype=np.uint8)[:, None]
        faces = (np.unpackbits(optimal, axis=1, count=n_pixels) * numbers).max(axis=0)
        decided = np.unpackbits(np.bitwise_or.reduce(optimal, axis=0), count=n_pixels)
        if not decided.all():  # on an edge between faces, rounding can fail them all
            edge = np.flatnonzero(decided == 0)
            tests = values[:, edge][self._test_rows] * np.where(self._is_member, 1, -1)[:, :, None]
            faces[edge] = tests.min(axis=0).argmax(axis=0)
        return faces


def _affine_maps(gram: Array, is_member: Array, sum_to_one: bool) -> Array:
    """(face, k, k + 1): each face's shares from the projections followed by a one."""
    count = len(gram)
    bordered = np.block([[gram, np.ones((count, 1))], [np.ones(count), 0]])
    in_use = np.column_stack([is_member, np.full(len(is_member), sum_to_one)])
    pairs = in_use[:, :, None] & in_use[:, None, :]
    return (np.linalg.inv(np.where(pairs, bordered, np.eye(count + 1))) * pairs)[:, :count]
