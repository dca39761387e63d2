"""The sums of a result's layers in zones, read one tile at a time."""

from dataclasses import dataclass

import numpy as np
import shapely

from geo_cenmf.analysis.fraction_maps import FractionMaps
from geo_cenmf.analysis.pixel_shares import weighted_sums
from geo_cenmf.arrays import Array
from geo_cenmf.progress import Stage, advance
from geo_cenmf.reading.vector_layer import POINT, POLYGON, Geometries, simple_parts
from geo_cenmf.run.pixel_areas import pixel_areas

_ROUNDING = 1e-7  # of a pixel; a zone with less data than this has none


class PolygonIndex:
    """Polygons in a grid's columns and rows, each belonging to an owner such as a zone."""

    def __init__(self, polygons: Geometries, owners: Array) -> None:
        self.polygons, self.owners = polygons, owners
        self._tree = shapely.STRtree(polygons)

    def near(self, rows: slice, columns: slice) -> Array:
        """The polygons whose boxes meet a window."""
        return self._tree.query(shapely.box(columns.start, rows.start, columns.stop, rows.stop))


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
            return np.where(self.data_pixels > _ROUNDING, self.layer_areas / self.data_area, np.nan)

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
        area = has_data * (areas(*np.ogrid[rows, columns]) if areas else 1.0)
        values[:, ~has_data] = 0
        layers = np.empty((len(values) + 2, *has_data.shape))
        np.multiply(values, area, out=layers[:-2])
        layers[-2:] = area, has_data
        sums = weighted_sums(zones.polygons[near], layers, rows, columns)
        np.add.at(totals, zones.owners[near], sums.T)
    pixels = np.bincount(zones.owners, shapely.area(zones.polygons), count)
    unit = "m2" if areas else "pixels"
    return ZoneSums(totals.T[:-2], totals[:, -2], totals[:, -1], pixels, unit)
