"""Ground control points for a swath that has a latitude and a longitude for each pixel."""

from typing import Any

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from geo_cenmf.reading.grid import IDENTITY, Grid

_POINTS_PER_SIDE = 12


def swath_grid(group: Any, height: int, width: int) -> Grid:
    """The grid from an HDF-EOS group of geolocation fields, which may be None."""
    arrays: list[Any] = [(group or {}).get(name) for name in ("Longitude", "Latitude")]
    if any(array is None or array.shape != (height, width) for array in arrays):
        return Grid.regular(height, width)
    rows, columns = (
        np.unique(np.linspace(0, size - 1, _POINTS_PER_SIDE).astype(int)).tolist()
        for size in (height, width)
    )
    longitudes, latitudes = (array[rows, :][:, columns].astype(float) for array in arrays)
    points = tuple(
        GroundControlPoint(rows[i] + 0.5, columns[j] + 0.5, longitudes[i, j], latitudes[i, j], 0.0)
        for i, j in np.argwhere((np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 360)).tolist()
    )
    return Grid(
        None, IDENTITY, points, CRS.from_epsg(4326) if points else None, None, height, width
    )
