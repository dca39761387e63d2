"""A user's mask, raster or polygons, as the pixels of a scene that it keeps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from rasterio.transform import GCPTransformer

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.footprints import (
    Footprint,
    PolygonFootprint,
    place_layer,
    reprojected,
)
from geo_cenmf.reading.grid import IDENTITY, Grid, apply_transform
from geo_cenmf.reading.scenes import Scene
from geo_cenmf.reading.scenes.envi import find_data_file
from geo_cenmf.reading.scenes.raster import open_image, open_raster
from geo_cenmf.reading.scenes.reader import failing_plainly, is_remote, shown
from geo_cenmf.reading.vector_files import Points, is_vector_file, read_layer

_TILE = 2048  # a mask finer than the scene is read in squares of this side


def mask_footprint(grid: Grid, address: str, whole: Grid, corner: tuple[int, int]) -> Footprint:
    """The pixels that a polygon file covers, or in which a raster is neither 0 nor nodata.

    `grid` is the part of `whole` that starts at `corner` (row, column).
    """
    if not is_remote(address) and not Path(address).is_file():
        raise GeoCenmfError(f"The mask {address} does not exist; check the path.")
    if not is_vector_file(address):
        return _raster_footprint(whole, address, corner)
    layer = place_layer(grid, read_layer(address))
    if not (polygons := [rings for feature in layer.features for rings in feature.polygons]):
        raise GeoCenmfError(f"The mask {address} holds no polygons; choose a polygon layer.")
    footprint = PolygonFootprint(polygons)
    if not footprint.touches(grid):
        raise GeoCenmfError(
            f"The mask {address} covers no pixel of the scene; check its position and its CRS."
        )
    return footprint


def _raster_footprint(grid: Grid, address: str, corner: tuple[int, int]) -> Footprint:
    mask = _open_raster(address)
    if mask.shape[0] != 1:
        raise GeoCenmfError(
            f"The mask {shown(address)} has {mask.shape[0]} bands; "
            "use a raster of one band, with 0 where the scene is to be left out."
        )
    same_size = mask.shape[1:] == (grid.height, grid.width)
    placed = [each.transform != IDENTITY or bool(each.crs) for each in (mask.grid, grid)]
    if placed[0] and (placed[1] or grid.gcps):
        footprint = _RasterFootprint(mask, grid, corner)
        if not footprint.overlaps():
            raise GeoCenmfError(
                f"The mask {shown(address)} does not overlap the scene; "
                "check its position and its CRS."
            )
        return footprint
    if same_size:
        return _RasterFootprint(mask, None, corner)
    raise GeoCenmfError(
        f"The mask {shown(address)} has {mask.shape[1]} × {mask.shape[2]} pixels and the scene "
        f"{grid.height} × {grid.width}, and they are not both georeferenced; "
        "use a mask of the scene's size."
    )


def _open_raster(address: str) -> Scene:
    with failing_plainly(address):
        if is_remote(address):
            return open_raster(address)
        path = Path(address).absolute()
        return open_image(find_data_file(path) if path.suffix.lower() == ".hdr" else path)


@dataclass(frozen=True)
class _RasterFootprint:
    """Takes the mask's value at each pixel's centre."""

    mask: Scene
    grid: Grid | None  # None where the two match pixel for pixel
    corner: tuple[int, int]

    def may_touch(self, rows: slice, columns: slice) -> bool:
        return True  # finding out would mean reading the mask before the job starts

    def __call__(self, rows: slice, columns: slice) -> NDArray[np.bool_]:
        down, across = np.mgrid[rows, columns]
        centres = np.column_stack([across.ravel(), down.ravel()]) + self.corner[::-1] + 0.5
        positions = self._in_mask(centres)
        within = self._within_mask(positions)
        kept = np.zeros(len(centres), bool)
        kept[within] = self._values_at(positions[within].astype(int))
        return kept.reshape(down.shape)

    def _in_mask(self, pixels: Points) -> Points:
        if (grid := self.grid) is None:
            return pixels
        x, y = apply_transform(grid.transform, *pixels.T)
        if grid.gcps:
            with GCPTransformer(list(grid.gcps)) as transformer:
                x, y = np.array(transformer.xy(y, x, offset="ul"))
        own, other = grid.map_crs, self.mask.grid.crs
        if own and other and own != other:
            x, y = reprojected(own, other, x, y)
        with np.errstate(invalid="ignore"):
            return np.column_stack(apply_transform(~self.mask.grid.transform, x, y))

    def _within_mask(self, positions: Points) -> NDArray[np.bool_]:
        return np.logical_and.reduce(
            (positions >= 0) & (positions < self.mask.shape[:0:-1]), axis=1
        )

    def _values_at(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        kept = np.zeros(len(cells), bool)
        tiles = (cells // _TILE) @ (1, _TILE)
        for tile in np.unique(tiles):
            here = cells[tiles == tile]
            (left, top), (right, bottom) = here.min(axis=0).tolist(), here.max(axis=0).tolist()
            values = self.mask.read(slice(top, bottom + 1), slice(left, right + 1))[0]
            kept[tiles == tile] = np.nan_to_num(values[here[:, 1] - top, here[:, 0] - left]) != 0
        return kept

    def overlaps(self) -> bool:
        """Whether the box around the scene, as the mask sees it, meets the mask."""
        size = (self.grid.width, self.grid.height) if self.grid else (1, 1)
        lattice = np.mgrid[0:1:9j, 0:1:9j].reshape(2, -1).T * size
        positions = self._in_mask(lattice)
        positions = positions[np.isfinite(positions).all(axis=1)]
        reach = (positions > 0).any(axis=0) & (positions < self.mask.shape[:0:-1]).any(axis=0)
        return bool(reach.all())
