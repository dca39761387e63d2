"""The flags that say how to read a scene."""

import argparse
from typing import Any

from geo_cenmf.spectra.sensors import SENSORS

_KEYWORDS = ("sensor", "resolution", "nodata", "scale", "offset", "wavelengths", "crs")


def add_scene_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("corrections to the file").add_argument
    names = ", ".join(sensor.name for sensor in SENSORS)
    add("--sensor", metavar="NAME", help=f"the sensor of a stack that does not say: {names}")
    add("--resolution", type=float, metavar="METRES", help="Sentinel-2's pixel size (default: 20)")
    add("--nodata", type=float, metavar="VALUE", help="the stored value that means no data")
    add("--scale", type=float, metavar="FACTOR", help="stored value to reflectance, such as 0.0001")
    add("--offset", type=float, metavar="VALUE", help="added after the scale, such as -0.1")
    add("--wavelengths", metavar="FILE_OR_LIST", help="band centres, one for each band")
    add("--crs", metavar="CRS", help="the scene's coordinate system, such as EPSG:32633")
    add("--no-cloud-mask", action="store_true", help="keep pixels that the product flags as cloud")


def reading_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `open_cube`."""
    given = {name: getattr(arguments, name) for name in _KEYWORDS}
    given["cloud_mask"] = False if arguments.no_cloud_mask else None
    return {name: value for name, value in given.items() if value is not None}
