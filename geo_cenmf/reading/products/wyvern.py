"""Wyvern's Dragonette: a GeoTIFF, a STAC item that holds its scale, and a data mask."""

import re
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.envi_header import find_ignoring_case
from geo_cenmf.reading.scenes.raster import open_image
from geo_cenmf.reading.scenes.reader import failing_plainly
from geo_cenmf.reading.scenes.scene import Flag, Scene
from geo_cenmf.reading.scenes.stac import find_item, learn_from_item

_L2A_SCALE = 0.0001
_CLOUD_BAND = 1


def open_product(path: Path) -> Scene | None:
    if re.search(r"_(data|pixel_quality)_mask$", path.stem, re.IGNORECASE):
        raise GeoCenmfError(f"{path} is a Wyvern mask; choose the image, which has no _mask.")
    scene = open_image(path)
    scene.product = "Wyvern"
    items = sorted(path.parent.glob("[wW]yvern*.json"))
    if not find_item(path) and len(items) == 1:
        learn_from_item(scene, items[0], path)
    if scene.reader.dtype.name == "uint16" and "scale" not in scene.facts:
        scene.learn("Wyvern's L2A convention", scale=_L2A_SCALE)
        scene.notes.append(f"No STAC JSON gives the scale, so L2A's {_L2A_SCALE} was assumed.")
    names = [f"{path.stem}_data_mask{suffix}" for suffix in (".tiff", ".tif")]
    if mask_path := find_ignoring_case(path.parent, *names):
        with failing_plainly(str(mask_path)):
            mask = open_image(mask_path)
        scene.files += mask.files
        scene.add_cloud_mask(mask_path.name, Flag(mask.reader, bands=(_CLOUD_BAND,)))
    return scene
