"""Walk over a chunk's pixels in pieces that fit the processor's cache."""

from collections.abc import Iterator

import numpy as np

from geo_cenmf.arrays import Array

_VALUES_PER_PIECE = 2**17
_LEAST_PIXELS_PER_PIECE = 1024


def scaled_pieces(pixels: Array, factors: Array) -> Iterator[tuple[slice, Array]]:
    """Spans of pixels (band, pixel), each as float32 times its band's factor.

    A band whose factor is 0 comes out as 0, even from NaN. Every piece has the same width, padded
    with zeros, so that a product rounds a pixel the same way wherever a chunk's edge falls. It
    keeps the memory order of `pixels`, since a transposed copy would cost more than the rest.
    """
    n_bands, n_pixels = pixels.shape
    step = _LEAST_PIXELS_PER_PIECE * max(1, _VALUES_PER_PIECE // _LEAST_PIXELS_PER_PIECE // n_bands)
    piece = np.zeros((n_bands, step), np.float32)
    if pixels.strides[0] < pixels.strides[1]:
        piece = np.asfortranarray(piece)
    column, unused = factors.astype(np.float32)[:, None], np.flatnonzero(factors == 0)
    for start in range(0, n_pixels, step):
        width = min(step, n_pixels - start)
        with np.errstate(invalid="ignore", over="ignore"):
            np.multiply(pixels[:, start : start + width], column, out=piece[:, :width])
        piece[:, width:] = 0
        piece[unused] = 0
        yield slice(start, start + width), piece
