"""A layer's shapes, repaired and moved into a scene's columns and rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.warp import transform_bounds

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.footprints import Points, extent, to_pixels
from geo_cenmf.reading.grid import IDENTITY, Grid, parse_crs
from geo_cenmf.reading.vector_layer import POLYGON, Geometries, Layer, simple_parts

_LONGEST_STRAIGHT_EDGE = 32  # pixels; a straight edge bends in another projection
_MOST_PIECES = 4096  # into which the edges of one shape are cut
_MARGIN_DEGREES = 20  # around a scene, within which its projection is trusted


def assumed_crs(grid: Grid, layer: Layer) -> CRS | None:
    """The layer's own CRS; else longitude and latitude if its numbers allow; else the scene's."""
    own = grid.map_crs
    if layer.crs is None and own and not own.is_geographic and layer.could_be_degrees():
        return parse_crs("EPSG:4326")  # GeoJSON's default
    return layer.crs or own


def place_layer(grid: Grid, layer: Layer) -> Geometries:
    """A layer's shapes, made valid, in columns and rows of the scene; None if one has no place."""
    import shapely

    own, crs = grid.map_crs, assumed_crs(grid, layer)
    if crs and not own and grid.transform == IDENTITY:
        raise GeoCenmfError(
            f"The scene has no georeferencing, so {layer.name} cannot be placed on it; "
            "give the shapes in pixel coordinates, without a CRS."
        )
    shapes = _repaired(layer.geometries)
    if crs and crs.is_geographic and own and own.is_projected:
        shapes = _near_the_scene(shapes, grid, crs)
    placed = _moved(shapes, grid, crs)
    if crs and crs != own and (long := shapely.length(placed) > 4 * _LONGEST_STRAIGHT_EDGE).any():
        pieces = np.minimum(shapely.length(placed[long]) / _LONGEST_STRAIGHT_EDGE, _MOST_PIECES)
        dense = shapely.segmentize(shapes[long], shapely.length(shapes[long]) / pieces)
        placed[long] = _moved(dense, grid, crs)
    return placed


def place_polygons(grid: Grid, layer: Layer) -> tuple[Geometries, NDArray[np.intp]]:
    """Single polygons, which may overlap, and the feature that each is from.

    This is much quicker than `place_layer` for a land-cover map with one shape for each class.
    """
    parts, features = simple_parts(layer.geometries, POLYGON)
    placed = place_layer(grid, Layer(layer.name, layer.crs, parts))
    polygons, owners = simple_parts(placed, POLYGON)
    return polygons, features[owners]


def _repaired(geometries: Geometries) -> Geometries:
    """Rings that cross themselves keep all their loops, and parts that overlap are joined."""
    import shapely

    shapes = _where_finite(shapely.force_2d(geometries))
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    return shapes


def _near_the_scene(shapes: Geometries, grid: Grid, crs: CRS) -> Geometries:
    """Cut down polygons as large as continents, which a local projection would tear apart."""
    import shapely.affinity

    large = np.flatnonzero(shapely.length(shapes) > _MARGIN_DEGREES)
    if len(large):
        west, south, east, north = transform_bounds(grid.map_crs, crs, *extent(grid))
        if west < east:  # unless the scene spans the 180th meridian
            around = shapely.box(west, south, east, north).buffer(_MARGIN_DEGREES).envelope
            turns = [shapely.affinity.translate(around, turn) for turn in (-360, 0, 360)]
            shapes[large] = shapely.intersection(shapes[large], shapely.union_all(turns))
    return shapes


def _moved(shapes: Geometries, grid: Grid, crs: Any) -> Geometries:
    import shapely

    def move(points: Points) -> Points:
        pixels = to_pixels(grid, points, crs) if len(points) else points
        return np.where(np.isnan(pixels), np.inf, pixels)  # with NaN a ring would not be closed

    with np.errstate(invalid="ignore"):
        return _where_finite(shapely.transform(shapes, move))


def _where_finite(shapes: Geometries) -> Geometries:
    import shapely

    points, owners = shapely.get_coordinates(shapes, return_index=True)
    shapes[owners[~np.isfinite(points).all(axis=1)]] = None
    return shapes
