"""How long a TIFF must be, from its table of blocks.

GDAL opens a file that is cut short. If pixels are missing, it fails only on reaching them, perhaps
after minutes. If the cut took the metadata, which editing moves to the end of the file, GDAL reads
the pixels without their scale, offset and wavelengths, and raises no error.
"""

import struct
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from geo_cenmf.reading.scenes.checks import check_length, refuse_truncated

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_BLOCK_TABLES = ((324, 325), (273, 279))  # tags of the offsets and sizes of tiles, and of strips
_TYPE_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_MAX_ENTRIES = 4096
_PIECE = 2**20  # table entries read at a time


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in TIFF_SIGNATURES


def check_tiff_length(path: Path) -> None:
    """Refuse a TIFF whose first image, or its metadata, reaches past the end of the file."""
    with path.open("rb") as file:
        try:
            order, tags = _first_directory(file)
        except (struct.error, OverflowError, OSError, ValueError):
            refuse_truncated(path, "its table of contents is missing")
        check_length(path, max((at + count * size for at, count, size in tags.values()), default=0))
        for offsets, sizes in _BLOCK_TABLES:
            if offsets in tags and sizes in tags:
                for first in range(0, min(tags[offsets][1], tags[sizes][1]), _PIECE):
                    starts = _table(file, order, tags[offsets], first)
                    lengths = _table(file, order, tags[sizes], first)
                    count = min(len(starts), len(lengths))
                    check_length(path, int((starts[:count] + lengths[:count]).max()))


def _first_directory(file: IO[bytes]) -> tuple[str, dict[int, tuple[int, int, int]]]:
    """The byte order and, for each tag, the position, count and size of its values."""
    start = file.read(16)
    order = "<" if start.startswith(b"II") else ">"
    word, counter, width = ("Q", "Q", 8) if b"+" in start[2:4] else ("I", "H", 4)
    file.seek(struct.unpack_from(order + word, start, width)[0])
    (entries,) = struct.unpack(order + counter, file.read(struct.calcsize(order + counter)))
    tags = {}
    for _ in range(min(entries, _MAX_ENTRIES)):
        tag, kind, count, pointer = struct.unpack(f"{order}HH2{word}", file.read(4 + 2 * width))
        size = _TYPE_BYTES.get(kind, 1)
        tags[tag] = (file.tell() - width if count * size <= width else pointer, count, size)
    return order, tags


def _table(
    file: IO[bytes], order: str, tag: tuple[int, int, int], first: int
) -> NDArray[np.uint64]:
    position, count, size = tag
    file.seek(position + first * size)
    values = file.read(min(_PIECE, count - first) * size)
    return np.frombuffer(values, f"{order}u{size}").astype(np.uint64)
