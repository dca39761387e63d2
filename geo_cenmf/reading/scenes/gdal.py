"""Windows of any raster that GDAL reads."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.errors import NotGeoreferencedWarning
from rasterio.windows import Window

from geo_cenmf.reading.scenes.reader import Reader, ReadWindow, is_remote, length

_REMOTE_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",  # else each possible sidecar costs a request
    "GDAL_HTTP_CONNECTTIMEOUT": "15",
    "GDAL_HTTP_LOW_SPEED_TIME": "30",  # give up on a transfer that has stalled for this long
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    "GDAL_HTTP_MAX_RETRY": "2",
    "GDAL_HTTP_RETRY_DELAY": "1",
}
_WARNING_FILTERS = threading.Lock()  # they are global, and changing them is not thread-safe


@contextmanager
def open_dataset(address: str, **options: str) -> Iterator[Any]:
    """A rasterio dataset. Closing it also frees its share of GDAL's block cache."""
    if is_remote(address):
        unset = {key for key in _REMOTE_OPTIONS if rasterio.env.get_gdal_config(key) is None}
        options = {key: _REMOTE_OPTIONS[key] for key in unset} | options
    with rasterio.Env(**options):
        with _WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            dataset = rasterio.open(address)
        with dataset:
            yield dataset


@dataclass(frozen=True)
class GdalReader(Reader):
    """The bands of a raster file."""

    mixed_types: bool = False

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        with open_dataset(self.address) as dataset:
            yield partial(self._read, dataset)

    def _read(self, dataset: Any, bands: slice, rows: slice, columns: slice) -> NDArray[Any]:
        window = Window(columns.start, rows.start, length(columns), length(rows))
        indexes = list(range(bands.start + 1, bands.stop + 1))
        if self.mixed_types:
            return np.stack([dataset.read(i, window=window, out_dtype=self.dtype) for i in indexes])
        return dataset.read(indexes, window=window)


@dataclass(frozen=True)
class GdalMaskReader(Reader):
    """The mask that a raster file holds for all its bands: 0 where there is no data."""

    @contextmanager
    def open(self) -> Iterator[ReadWindow]:
        with open_dataset(self.address) as dataset:
            yield lambda _, *window: dataset.read_masks([1], window=Window.from_slices(*window))
