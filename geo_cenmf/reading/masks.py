"""A user's mask, raster or polygons, as the pixels of a scene that it keeps."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.arrays.grid_coords import grid_of
from geo_cenmf.reading.formats.envi import find_data_file
from geo_cenmf.reading.formats.raster import open_image, open_raster
from geo_cenmf.reading.formats.reader import failing_plainly, file_name, is_remote, shown
from geo_cenmf.reading.globe import between_grids
from geo_cenmf.reading.grid import Grid, corner_offset
from geo_cenmf.reading.meaning.cloud_masks import fitting_readings, shows_snow
from geo_cenmf.reading.meaning.decoding import Flag, flagged_in_files
from geo_cenmf.reading.meaning.first_pixels import pixels_and_codes
from geo_cenmf.reading.regridding import overlaps, values_at
from geo_cenmf.reading.scene import Scene
from geo_cenmf.reading.vectors.files import read_layer
from geo_cenmf.reading.vectors.layer import Layer, holds_shapes, layer_of_shapes
from geo_cenmf.reading.vectors.placement import (
    Footprint,
    PolygonFootprint,
    is_placed,
    place_polygons,
)
from geo_cenmf.reading.vectors.sources import Source, is_vector_file
from geo_cenmf.spectra import quality

ReadMask = Callable[[slice, slice], NDArray[Any]]

_AXES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


@dataclass(frozen=True)
class RasterFootprint:
    """Takes the mask's value at each pixel's centre."""

    mask: Grid
    read: ReadMask
    grid: Grid | None  # None where the two match pixel for pixel
    corner: tuple[int, int]

    def may_touch(self, rows: slice, columns: slice) -> bool:
        return True  # finding out would mean reading the mask before the job starts

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        down, across = np.mgrid[rows, columns]
        centres = np.column_stack([across.ravel(), down.ravel()]) + self.corner[::-1] + 0.5
        positions = centres if self.grid is None else between_grids(centres, self.grid, self.mask)
        return np.nan_to_num(values_at(self.read, self.mask, positions)).reshape(down.shape) != 0


class MaskMissesScene(GeoCenmfError):
    """The mask lies wholly elsewhere."""


def mask_footprint(mask: Any, grid: Grid, whole: Grid, corner: tuple[int, int]) -> Footprint:
    """The pixels that polygons cover, or in which a raster is neither 0 nor nodata.

    `grid` is the part of `whole` that starts at `corner` (row, column).
    """
    if isinstance(mask, str | os.PathLike):
        return _file_footprint(os.fspath(mask), grid, whole, corner)
    if isinstance(mask, xr.DataArray):
        read = partial(_window_of, mask.values)
        return _raster_footprint("The mask", grid_of(mask), read, whole, corner)
    if holds_shapes(mask):
        return _polygon_footprint("The mask", layer_of_shapes(mask, "the mask"), grid)
    raise GeoCenmfError(
        f"A {type(mask).__name__} cannot serve as a mask; "
        "pass a file's path, a DataArray, shapely geometries or a GeoDataFrame."
    )


def clear_footprint(mask: Any, whole: Grid, corner: tuple[int, int]) -> Footprint | None:
    """If the file is a known quality layer, such as SCL, the ground that it shows to be clear.

    Its clouds are neither its zeros nor all the rest. A file of yes and no that was made from it,
    and kept its name, is an ordinary mask.
    """
    address = os.fspath(mask) if isinstance(mask, str | os.PathLike) else ""
    readings = quality.layers_named(Path(file_name(address)).stem)
    if not readings or readings[0].is_guess or is_vector_file(address):
        return None
    try:
        layer = _open_raster(address)
    except GeoCenmfError:  # which is explained when it is opened as an ordinary mask
        return None
    bands = tuple(band for band in readings[0].bands if band < layer.shape[0])
    if not bands or (layer.shape[0] > 1) != (len(bands) > 1):
        return None
    _, codes = pixels_and_codes(replace(layer, facts={}, zero_is_fill=False), None, bands)
    if len(bands) == 1 and np.isin(np.nan_to_num(codes), (0, 1, 255)).all():
        return None
    codes = codes[:, np.nan_to_num(codes).any(axis=0)]  # without the image, 0 may be its margin
    if not (fitting := fitting_readings(readings, codes)):
        return None
    reading, *rivals = fitting
    if rivals and shows_snow(reading, codes):
        raise GeoCenmfError(
            f"The mask {shown(address)} could mark cloud or snow by the same value; "
            "give it as --cloud-mask, which compares it with the scene."
        )
    flags = [Flag(layer.reader, each, bands) for each in (reading.cloud, reading.fill) if each]
    read = partial(_unflagged, flags)
    return _raster_footprint(f"The mask {shown(address)}", layer.grid, read, whole, corner)


def _unflagged(flags: list[Flag], rows: slice, columns: slice) -> NDArray[np.bool_]:
    return ~np.logical_or.reduce(flagged_in_files(flags, rows, columns))


def as_mask_array(mask: xr.DataArray | NDArray[Any]) -> xr.DataArray:
    """An array of (y, x) that is True where the given one is neither 0 nor nodata."""
    array = xr.DataArray(mask)
    array = array.rename({dim: _AXES[str(dim)] for dim in array.dims if dim in _AXES})
    if array.ndim > 2:
        array = array.squeeze(
            [d for d in array.dims if array.sizes[d] == 1 and d not in ("x", "y")]
        )
    if array.ndim != 2 or array.dtype.kind not in "buif":
        raise GeoCenmfError(
            f"The mask holds {array.dtype} on the dimensions {array.dims}; "
            "pass True and False, or numbers, on y and x alone."
        )
    if set(array.dims) != {"y", "x"}:
        array = xr.DataArray(array.data, dims=("y", "x"))
    kept = array.notnull() & (array != 0)
    if (nodata := array.attrs.get("_FillValue", array.attrs.get("nodata"))) is not None:
        kept = kept & (array != nodata) if array.dtype.kind != "b" else kept
    return kept.transpose("y", "x")


def lies_on(mask: xr.DataArray, grid: Grid) -> bool:
    """Whether an array matches a grid pixel for pixel."""
    own = grid_of(mask)
    if (own.height, own.width) != (grid.height, grid.width):
        return False
    same_crs = not own.crs or not grid.crs or own.crs == grid.crs
    return not is_placed(own) or (same_crs and corner_offset(grid, own) < 0.01)


def _file_footprint(address: str, grid: Grid, whole: Grid, corner: tuple[int, int]) -> Footprint:
    source, title = Source.parse(address), f"The mask {shown(address)}"
    if source.is_local and not Path(source.address).exists():
        raise GeoCenmfError(f"The mask {source.address} does not exist; check the path.")
    mask = read_layer(address) if is_vector_file(address) else _raster_or_layer(address)
    if isinstance(mask, Layer):
        return _polygon_footprint(title, mask, grid)
    if mask.shape[0] != 1:
        raise GeoCenmfError(
            f"{title} has {mask.shape[0]} bands; "
            "use a raster of one band, with 0 where the scene is to be left out."
        )
    return _raster_footprint(title, mask.grid, partial(_first_band, mask), whole, corner)


def _raster_or_layer(address: str) -> Scene | Layer:
    """GDAL reads more vector formats than their suffixes tell."""
    try:
        return _open_raster(address)
    except GeoCenmfError as as_raster:
        try:
            return read_layer(address)
        except GeoCenmfError:
            raise as_raster from None


def _polygon_footprint(title: str, layer: Layer, grid: Grid) -> Footprint:
    if not len(PolygonFootprint(layer.geometries).polygons):
        raise GeoCenmfError(f"{title} holds no polygons; choose a polygon layer.")
    footprint = PolygonFootprint(place_polygons(grid, layer)[0])
    if not footprint.touches(grid):
        raise MaskMissesScene(
            f"{title} covers no pixel of the scene; check its position and its CRS."
        )
    return footprint


def _raster_footprint(
    title: str, own: Grid, read: ReadMask, grid: Grid, corner: tuple[int, int]
) -> Footprint:
    if is_placed(own) and is_placed(grid):
        if not overlaps(grid, own):
            raise MaskMissesScene(
                f"{title} does not overlap the scene; check its position and its CRS."
            )
        return RasterFootprint(own, read, grid, corner)
    if (own.height, own.width) == (grid.height, grid.width):
        return RasterFootprint(own, read, None, corner)
    raise GeoCenmfError(
        f"{title} has {own.height} × {own.width} pixels and the scene "
        f"{grid.height} × {grid.width}, and they are not both georeferenced; "
        "use a mask of the scene's size."
    )


def _first_band(mask: Scene, rows: slice, columns: slice) -> NDArray[Any]:
    return mask.read(rows, columns)[0]


def _window_of(values: NDArray[Any], rows: slice, columns: slice) -> NDArray[Any]:
    return values[rows, columns]


def _open_raster(address: str) -> Scene:
    with failing_plainly(address):
        if is_remote(address):
            return open_raster(address)
        path = Path(address).absolute()
        return open_image(find_data_file(path) if path.suffix.lower() == ".hdr" else path)
