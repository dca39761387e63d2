"""The names and attributes by which xarray, netCDF and Zarr describe a cube."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.grid import IDENTITY, Grid, parse_crs
from geo_cenmf.reading.scenes.metadata import (
    as_bad,
    learn_from_names,
    learn_from_tags,
    look_like_wavelengths,
    to_number,
)
from geo_cenmf.reading.scenes.raw import Axes
from geo_cenmf.reading.scenes.scene import Scene

WAVELENGTH_NAMES = (
    *("wavelength", "wavelengths", "wavelength_nm", "wavelengths_nm", "wavelength_um"),
    *("wl", "wvl", "lambda", "center_wavelength", "central_wavelength"),
)
AXIS_NAMES = (
    {"band", "bands", "channel", "channels", "spectral", "variable", *WAVELENGTH_NAMES},
    {"y", "lat", "latitude", "northing", "row", "rows", "line", "lines", "downtrack"},
    {"x", "lon", "longitude", "easting", "col", "cols", "column", "columns", "crosstrack"}
    | {"sample", "samples"},
)
_WIDTH_NAMES = ("fwhm", "fwhm_nm", "bandwidth", "full_width_half_max")
_GOOD_NAMES = ("good_band", "good_bands", "good_wavelengths", "bbl")


def axis_order(dims: Sequence[str]) -> Axes:
    """Which cube axis each of three dimensions is. Unknown names take the rest, in order.

    >>> axis_order(["lat", "lon", "spectrum"])
    (1, 2, 0)
    """
    known: dict[int, int] = {}
    for position, dim in enumerate(dims):
        for axis, names in enumerate(AXIS_NAMES):
            if dim.lower() in names and axis not in known.values():
                known[position] = axis
    rest = (axis for axis in range(3) if axis not in known.values())
    return tuple(known[position] if position in known else next(rest) for position in range(3))


def learn_from_coords(scene: Scene, coords: Mapping[str, Any], source: str) -> None:
    """Take band facts from the variables along the band axis. Each has `values` and `attrs`."""
    coords = {name.lower(): coord for name, coord in coords.items()}
    numeric = {key: each for key, each in coords.items() if each.values.dtype.kind in "iufb"}
    centres, widths, good = (
        next((numeric[name] for name in names if name in numeric), None)
        for names in (WAVELENGTH_NAMES, _WIDTH_NAMES, _GOOD_NAMES)
    )
    if centres is None and scene.shape[0] > 1:
        labels = (each for key, each in numeric.items() if key in AXIS_NAMES[0])
        centres = next((each for each in labels if look_like_wavelengths(each.values)), None)
    if centres is not None:
        unit = centres.attrs.get("units") or centres.attrs.get("unit")
        scene.learn_wavelengths(source, centres.values, getattr(widths, "values", None), unit)
    if good is not None and not good.values.any():
        scene.flag_bad(source, good.values == 0)
    elif good is not None:
        scene.learn(source, bad_bands=as_bad(good.values))


def learn_from_attrs(scene: Scene, attrs: Mapping[str, Any], source: str) -> None:
    """Take the packing, and any band facts, from a variable's attributes."""
    for key in ("_FillValue", "missing_value", "nodata", "nodatavals"):
        if attrs.get(key) is not None:
            scene.learn(source, nodata=[to_number(value) for value in np.ravel(attrs[key])][:1])
    if "scale" not in scene.facts:
        scales = attrs.get("scales", attrs.get("scale_factor"))
        scene.learn(source, scale=scales, offset=attrs.get("offsets", attrs.get("add_offset")))
    # ENVI's keys arrive here by way of rioxarray. Its scale is left out: arithmetic keeps
    # attributes, so nothing says whether it has been applied.
    wanted = {*WAVELENGTH_NAMES, "wavelength_units", "fwhm", "bbl", "good_wavelengths"}
    tags = {str(key): _as_list(value) for key, value in attrs.items() if str(key).lower() in wanted}
    learn_from_tags(scene, tags, source)
    if np.size(attrs.get("long_name", "")) > 1:
        learn_from_names(scene, map(str, attrs["long_name"]), f"band names of {source}")


def _as_list(value: Any) -> str:
    values = np.ravel(value)
    return ",".join(map(str, values.astype(int) if values.dtype == bool else values))


def with_implied_crs(grid: Grid, attrs: Mapping[str, Any], x_name: str) -> Grid:
    """A grid without a CRS takes one from a plain attribute, or from an axis of longitudes."""
    if grid.crs or grid.gcps:
        return grid
    for key in ("crs", "crs_wkt", "spatial_ref", "epsg"):
        if isinstance(attrs.get(key), str | int) and attrs[key]:
            with suppress(GeoCenmfError):  # the attribute may as well name a variable
                return replace(grid, crs=parse_crs(attrs[key]))
    in_degrees = x_name.lower() in ("lon", "longitude") and grid.transform != IDENTITY
    return replace(grid, crs=parse_crs("EPSG:4326")) if in_degrees else grid
