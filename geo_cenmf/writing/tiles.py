"""Write the tiles of one level of a GeoTIFF, and prove afterwards that each reached the file.

GDAL raises nothing when a write fails beside a compression thread, or on closing. A deflate stream
ends in the Adler-32 checksum of its content, and tiles are only ever appended, so any bytes that
are lost move that checksum from its place. A tile is decoded only if the checksum is not found
there, as at an edge, where GDAL chooses the padding. A TIFF predictor would change the checksum,
and is not used: it takes longer, and spares only a twelfth of a result's bytes.
"""

import zlib
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from geo_cenmf.reading.scenes.gdal import open_for_pixels

TILE = 256


def tile_windows(shape: tuple[int, int]) -> Iterator[Window]:
    for top, left in product(*(range(0, size, TILE) for size in shape)):
        yield Window(left, top, TILE, TILE).crop(*shape)


class CheckedTiles:
    """`level` is the number of an overview, or None for the full resolution."""

    def __init__(self, path: Path, level: int | None) -> None:
        self._path, self._level = path, level
        self._checksums: dict[Window, list[int]] = {}

    def write(self, dataset: Any, tile: NDArray[Any], window: Window) -> None:
        """Write all bands (band, row, column) of one tile."""
        tile = _with_plain_nan(np.ascontiguousarray(tile, dataset.dtypes[0]))
        self._checksums[window] = [zlib.adler32(band.data) for band in tile]
        dataset.write(tile, window=window)

    def are_whole(self) -> bool:
        """Whether the file, which must be closed by now, holds every tile as it was written."""
        level = {} if self._level is None else {"overview_level": self._level}
        with open_for_pixels(self._path, **level) as dataset, self._path.open("rb", 0) as file:
            return all(
                _stored_checksum(dataset, file, band, window) == checksum
                or zlib.adler32(_with_plain_nan(dataset.read(band, window=window)).data) == checksum
                for window, checksums in self._checksums.items()
                for band, checksum in enumerate(checksums, start=1)
            )


def _stored_checksum(dataset: Any, file: IO[bytes], band: int, window: Window) -> int | None:
    place = f"{window.col_off // TILE}_{window.row_off // TILE}"
    offset, size = (
        dataset.get_tag_item(f"BLOCK_{item}_{place}", "TIFF", band) for item in ("OFFSET", "SIZE")
    )
    if not (offset and size):
        return None
    file.seek(int(offset) + int(size) - 4)
    return int.from_bytes(file.read(4), "big")


def _with_plain_nan(values: NDArray[Any]) -> NDArray[Any]:
    """NaN has many forms, and GDAL writes its own in an empty tile."""
    if values.dtype.kind == "f" and np.isnan(values.min()):
        return np.where(np.isnan(values), values.dtype.type(np.nan), values)
    return values
