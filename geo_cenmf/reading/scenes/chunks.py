"""Chunks that hold all bands and follow the file's own blocks, so each block is decoded once."""

import math
import numbers
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.reader import Shape

_TARGET_BYTES = 24 * 2**20
_REMOTE_BYTES = 4 * 2**20  # so that a small part of a scene costs only a small download
_LARGEST_BYTES = 256 * 2**20  # admits the 512 × 512 tiles of a COG with 256 bands
_MOST_PIXELS = 2**18  # with few bands, a chunk's results outweigh the chunk
_FLOAT_BYTES = 4


def default_chunks(shape: Shape, block: Shape | None, remote: bool = False) -> tuple[int, int]:
    """Rows and columns of a chunk of about 24 MiB, or of one block if that is larger.

    >>> default_chunks((224, 1000, 1000), None), default_chunks((224, 1000, 1000), (224, 256, 256))
    ((28, 1000), (256, 256))
    >>> default_chunks((6, 8000, 8000), (1, 256, 256))
    (512, 512)
    """
    bands, height, width = shape
    pixels = max(1, (_REMOTE_BYTES if remote else _TARGET_BYTES) // (bands * _FLOAT_BYTES))
    pixels = min(pixels, _MOST_PIXELS)
    if block is None:
        columns = math.ceil(width / math.ceil(width / pixels))
        return min(height, pixels // columns), columns
    rows, columns = min(block[1], height), min(block[2], width)
    count = max(1, pixels // (rows * columns))
    across = min(math.isqrt(count), math.ceil(width / columns))
    down = min(count // across, math.ceil(height / rows))
    return min(down * rows, height), min(count // down * columns, width)


def blocks_fit_chunks(shape: Shape, block: Shape | None) -> bool:
    """Whether all bands of one block's area are small enough to be a chunk."""
    if block is None:
        return True
    area = min(block[1], shape[1]) * min(block[2], shape[2])
    return shape[0] * area * _FLOAT_BYTES <= _LARGEST_BYTES


def chosen_chunks(chunks: int | Sequence[int], shape: Shape) -> tuple[int, int]:
    """Rows and columns from what a user passed. As in Dask, -1 is the whole axis."""
    sizes = list(chunks) if isinstance(chunks, tuple | list) else [chunks, chunks]
    whole = [size for size in sizes if isinstance(size, numbers.Integral) and size is not True]
    if len(sizes) != 2 or len(whole) != 2 or any(int(size) < 1 and size != -1 for size in whole):
        raise GeoCenmfError(
            f"chunks={chunks!r} is not a chunk size; pass a number of pixels, or (rows, columns)."
        )
    rows, columns = (int(size) for size in whole)
    return shape[1] if rows == -1 else rows, shape[2] if columns == -1 else columns


def chunk_windows(
    chunks: Sequence[Sequence[int]],
) -> Iterator[tuple[tuple[int, int], slice, slice]]:
    """The position, rows and columns of each chunk, given a Dask cube's chunk sizes."""
    down, across = ([*pairwise(accumulate(sizes, initial=0))] for sizes in chunks[1:])
    for (i, rows), (j, columns) in product(enumerate(down), enumerate(across)):
        yield (i, j), slice(*rows), slice(*columns)
