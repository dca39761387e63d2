"""Small vector files for the tests of masks, sites, zones and references."""

import warnings

import numpy as np
import pyogrio
import rasterio
import shapely
from shapely.geometry import shape
from support.scenes import NORTH_UP, UTM, write_tiff

from geo_cenmf.reading.grid import apply_transform


def write_layer(path, geometries, fields=None, crs=UTM, **options):
    """Geometries are shapely's, GeoJSON or None. A field's None is written as empty."""
    shapes = [shape(each) if isinstance(each, dict) else each for each in geometries]
    fields = fields or {}
    empty = [np.array([value is None for value in values]) for values in fields.values()]
    columns = [_column(values) for values in fields.values()]
    kinds = {each.geom_type for each in shapes if each is not None}
    options.setdefault("geometry_type", kinds.pop() if len(kinds) == 1 else "Unknown")
    if path.suffix == ".kml":
        options["driver"] = "KML"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        wkb = shapely.to_wkb(shapes)
        pyogrio.raw.write(path, wkb, columns, list(fields), field_mask=empty, crs=crs, **options)
    return path


def _column(values):
    if any(isinstance(value, str) for value in values):
        return np.array(values, object)
    return np.array([0 if value is None else value for value in values])


def on_map(shapes, transform=NORTH_UP):
    """Shapes that were drawn in columns and rows."""
    return shapely.transform(shapes, lambda xy: np.column_stack(apply_transform(transform, *xy.T)))


def write_fractions(path, values, names, **profile):
    with rasterio.open(write_tiff(path, values, **profile), "r+") as raster:
        raster.descriptions = names
    return path
