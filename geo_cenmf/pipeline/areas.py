"""How much ground each pixel covers."""

from collections.abc import Callable

import numpy as np

from geo_cenmf.core.problem import Array
from geo_cenmf.io.grid import Grid

PixelAreas = Callable[[Array, Array], Array | float]

# UTM and national grids stay well within this of true area; Web Mercator and its kind do not.
_TOLERATED_DISTORTION = 0.01


def pixel_areas(grid: Grid) -> PixelAreas | None:
    """A function from a column of rows and a row of columns to square metres, given a map grid."""
    if not grid.crs or grid.transform is None or grid.transform.is_identity:
        return None
    import pyproj

    crs, transform = pyproj.CRS.from_wkt(grid.crs.to_wkt()), grid.transform
    if not crs.axis_info:
        return None
    nominal = abs(transform.determinant) * crs.axis_info[0].unit_conversion_factor ** 2

    def centres(rows: Array, columns: Array) -> tuple[Array, Array]:
        a, b, c, d, e, f = transform[:6]
        columns, rows = columns + 0.5, rows + 0.5
        return a * columns + b * rows + c, d * columns + e * rows + f

    def on_the_ellipsoid(rows: Array, columns: Array) -> Array:
        assert crs.ellipsoid is not None
        major, minor = crs.ellipsoid.semi_major_metre, crs.ellipsoid.semi_minor_metre
        latitude = centres(rows, columns)[1] * crs.axis_info[0].unit_conversion_factor
        flattened = 1 - (1 - (minor / major) ** 2) * np.sin(latitude) ** 2
        return nominal * minor**2 * np.cos(latitude) / flattened**2

    def undistorted(rows: Array, columns: Array) -> Array:
        projection = pyproj.Proj(crs)
        degrees = projection(*centres(rows, columns), inverse=True)
        return nominal / projection.get_factors(*degrees).areal_scale

    if crs.is_geographic:
        return on_the_ellipsoid
    if crs.is_projected:
        rim = undistorted(np.array([[0], [grid.height - 1]]), np.array([0, grid.width - 1]))
        if np.all(rim > 0) and np.abs(rim / nominal - 1).max() > _TOLERATED_DISTORTION:
            return undistorted
    return lambda rows, columns: nominal
