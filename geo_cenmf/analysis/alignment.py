"""Bring the layers of one result onto the grid of another, lazily."""

import dask
import dask.array as da
import numpy as np
from rasterio.transform import Affine, array_bounds
from rasterio.warp import Resampling, reproject, transform_bounds

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import Grid, apply_transform, compose
from geo_cenmf.reading.scenes.chunks import chunk_windows

_MARGIN = 3  # pixels, for the kernel and for edges that curve


def onto_grid(
    values: da.Array, own: Grid, target: Grid, chunks: tuple[tuple[int, ...], ...]
) -> da.Array:
    """(layer, y, x) values on the target grid, NaN where they do not reach."""
    if is_same_grid(own, target):
        return values.rechunk((-1, *chunks[1:]))
    if not (own.crs and target.crs):
        raise GeoCenmfError(
            "The two results lie on different grids, and one has no map coordinates; give results "
            "of the same area and size."
        )
    blocks = np.empty([len(sizes) for sizes in chunks[1:]], object)
    overlap = False
    for place, rows, columns in chunk_windows(chunks):
        part = _window(target, rows, columns)
        shape = (len(values), part.height, part.width)
        down, across = _covering(own, part)
        if down.start < down.stop and across.start < across.stop:
            task = dask.delayed(_warped)(values[:, down, across], _window(own, down, across), part)
            blocks[place], overlap = da.from_delayed(task, shape, np.float32), True
        else:
            blocks[place] = da.full(shape, np.nan, dtype=np.float32, chunks=-1)
    if not overlap:
        raise GeoCenmfError("The two results do not overlap; give two dates of the same place.")
    return da.block(blocks.tolist())


def is_same_grid(one: Grid, other: Grid) -> bool:
    same_size = (one.height, one.width) == (other.height, other.width)
    return (
        same_size
        and share_pixels(one, other)
        and _offset(one, other).almost_equals(Affine.identity(), 1e-3)
    )


def share_pixels(one: Grid, other: Grid) -> bool:
    """Whether the two grids are windows of one larger grid."""
    across, turn, left, tilt, down, top = _offset(one, other)[:6]
    whole = np.allclose([left, top], np.round([left, top]), rtol=0, atol=1e-3)
    return one.crs == other.crs and whole and np.allclose([across, turn, tilt, down], [1, 0, 0, 1])


def _offset(one: Grid, other: Grid) -> Affine:
    return compose(~one.transform, other.transform)


def _window(grid: Grid, rows: slice, columns: slice) -> Grid:
    corner = Affine.translation(columns.start, rows.start)
    return grid.subset(corner, rows.stop - rows.start, columns.stop - columns.start)


def _covering(grid: Grid, part: Grid) -> tuple[slice, slice]:
    """The rows and columns of `grid` that lie under `part`."""
    west, south, east, north = array_bounds(part.height, part.width, part.transform)
    box = transform_bounds(part.crs, grid.crs, west, min(south, north), east, max(south, north))
    x, y = np.meshgrid(box[::2], box[1::2])
    columns, rows = np.nan_to_num(apply_transform(~grid.transform, x, y), posinf=-1e9, neginf=-1e9)
    down, across = (
        slice(max(int(places.min()) - _MARGIN, 0), max(min(int(places.max()) + _MARGIN, size), 0))
        for places, size in ((rows, grid.height), (columns, grid.width))
    )
    return down, across


def _warped(values: Array, own: Grid, target: Grid) -> Array:
    warped = np.full((len(values), target.height, target.width), np.nan, np.float32)
    reproject(
        np.ascontiguousarray(values),
        warped,
        src_transform=own.transform,
        src_crs=own.crs,
        src_nodata=np.nan,
        dst_transform=target.transform,
        dst_crs=target.crs,
        dst_nodata=np.nan,
        resampling=Resampling.nearest if share_pixels(own, target) else Resampling.average,
    )
    return warped
