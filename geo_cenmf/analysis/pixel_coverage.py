"""The exact share of each pixel that polygons cover, and sums of layers weighted by it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from exactextract import Feature, FeatureSource, exact_extract
from exactextract.raster import NumPyRasterSource
from scipy.sparse import csr_array

from geo_cenmf.analysis.fraction_maps import FractionMaps
from geo_cenmf.arrays import Array
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.scenes.reader import length
from geo_cenmf.reading.vector_layer import POINT, POLYGON, Geometries, simple_parts
from geo_cenmf.run.pixel_areas import pixel_areas

_CELLS_PER_BATCH = 2**21  # bounds the memory however much the polygons overlap
_OUTPUTS = ["cell_id", "coverage"]


class PolygonIndex:
    """Polygons in a grid's columns and rows, each belonging to an owner such as a zone."""

    def __init__(self, polygons: Geometries, owners: Array) -> None:
        self.polygons, self.owners = polygons, owners
        self._tree = shapely.STRtree(polygons)

    def near(self, rows: slice, columns: slice) -> Array:
        """The polygons whose boxes meet a window."""
        return self._tree.query(shapely.box(columns.start, rows.start, columns.stop, rows.stop))


def coverage(polygons: Geometries, rows: slice, columns: slice) -> Iterator[tuple[slice, Any]]:
    """Batches of polygons, each with a sparse (polygon, pixel of the window) array of shares."""
    shape, corner = (length(rows), length(columns)), (columns.start, rows.start)
    boxes = np.clip(shapely.bounds(polygons).reshape(-1, 2, 2) - corner, 0, shape[::-1])
    batches = np.cumsum((boxes[:, 1] - boxes[:, 0] + 2).prod(axis=1)) // _CELLS_PER_BATCH
    starts = np.flatnonzero(np.diff(batches, prepend=-1))
    # exactextract counts y upwards from the bottom edge.
    upright = shapely.transform(polygons, lambda xy: (xy - (columns.start, rows.stop)) * (1, -1))
    raster = NumPyRasterSource(np.zeros(shape, np.uint8))
    for batch in map(slice, starts, [*starts[1:], len(polygons)]):
        found = exact_extract(raster, _Shapes(upright[batch]), _OUTPUTS)
        cells, shares = ([each["properties"][key] for each in found] for key in _OUTPUTS)
        ends = np.cumsum([0, *map(len, cells)])
        content = np.concatenate(shares), np.concatenate(cells).astype(np.int64), ends
        yield batch, csr_array(content, shape=(len(cells), shape[0] * shape[1]))


class _Shape(Feature):
    def __init__(self, well_known_binary: bytes) -> None:
        super().__init__()
        self._bytes = well_known_binary

    def geometry(self) -> bytes:
        return self._bytes

    def fields(self) -> list[str]:
        return []


class _Shapes(FeatureSource):
    """Hands shapely's polygons to exactextract without a detour through GeoJSON."""

    def __init__(self, polygons: Geometries) -> None:
        super().__init__()
        self._bytes = shapely.to_wkb(polygons)

    def __iter__(self) -> Iterator[_Shape]:
        return map(_Shape, self._bytes)

    def count(self) -> int:
        return len(self._bytes)

    def srs_wkt(self) -> None:
        return None


@dataclass(frozen=True)
class ZoneSums:
    """For each zone. Areas are in square metres, or in pixels if the grid has no map units."""

    layer_areas: Array  # (layer, zone)
    data_area: Array
    data_pixels: Array
    pixels: Array  # with or without data, also beyond the grid's edge
    area_unit: str

    @property
    def means(self) -> Array:
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(self.data_pixels > 1e-9, self.layer_areas / self.data_area, np.nan)

    @property
    def data_share(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.minimum(self.data_pixels / self.pixels, 1)


def polygons_of(shapes: Geometries, point_side: int = 1) -> PolygonIndex:
    """A shape without polygons takes a square of pixels around each of its points."""
    polygons, owners = simple_parts(shapes, POLYGON)
    points, point_owners = simple_parts(shapes, POINT)
    alone = ~np.isin(point_owners, owners)
    corners = np.floor(shapely.get_coordinates(points[alone]) - (point_side - 1) / 2)
    squares = shapely.box(*corners.T, *(corners + point_side).T)
    return PolygonIndex(np.append(polygons, squares), np.append(owners, point_owners[alone]))


def zone_sums(maps: FractionMaps, zones: PolygonIndex, count: int, stage: Stage) -> ZoneSums:
    """Reads each tile that holds a zone once, however many zones it holds."""
    areas, totals = pixel_areas(maps.grid), np.zeros((count, len(maps.names) + 2))
    tiles = [(tile, near) for tile in maps.tiles() if len(near := zones.near(*tile))]
    for done, ((rows, columns), near) in enumerate(tiles):
        advance(stage, done / len(tiles))
        values = maps.read(rows, columns)
        has_data = np.isfinite(values[0])
        area = (has_data * (areas(*np.ogrid[rows, columns]) if areas else 1.0)).ravel()
        values[:, ~has_data] = 0
        summed = [*(layer.ravel() * area for layer in values), area, has_data.ravel()]
        for batch, shares in coverage(zones.polygons[near], rows, columns):
            sums = np.column_stack([shares @ each for each in summed])
            np.add.at(totals, zones.owners[near[batch]], sums)
    pixels = np.bincount(zones.owners, shapely.area(zones.polygons), count)
    unit = "m2" if areas else "pixels"
    return ZoneSums(totals.T[:-2], totals[:, -2], totals[:, -1], pixels, unit)
