"""Band facts from a STAC item that lies beside an image."""

import json
from pathlib import Path
from typing import Any

from geo_cenmf.reading.envi_header import find_ignoring_case
from geo_cenmf.reading.scenes.metadata import to_number
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.text import read_text


def find_item(image: Path) -> Path | None:
    """The JSON file that is named after an image."""
    stems = (image.stem, image.name)
    names = [stem + suffix for suffix in (".stac.json", ".json") for stem in stems]
    return find_ignoring_case(image.parent, *names)


def find_image(item: Path) -> Path | None:
    """The image that a JSON file is named after."""
    stem = item.stem.removesuffix(".stac")
    return find_ignoring_case(item.parent, f"{stem}.tif", f"{stem}.tiff")


def learn_from_item(scene: Scene, path: Path, image: Path) -> None:
    """Take wavelengths, scale and nodata from the image's asset, else from the whole item."""
    try:
        item = json.loads(read_text(path))
    except (ValueError, RecursionError):
        scene.notes.append(f"{path.name} is not valid JSON and was ignored.")
        return
    if not isinstance(item, dict):
        return
    scene.files.append(str(path))
    assets = _objects(item.get("assets"))
    named = [asset for asset in assets if _file_name(asset) == image.name.lower()]
    # A renamed image is still known by its band count.
    for holder in [*(named or assets), *_objects([item.get("properties")]), item]:
        for key in ("eo:bands", "raster:bands", "bands"):
            bands = _objects(holder.get(key))
            if len(bands) == scene.shape[0] or (
                named and key == "raster:bands" and len(bands) == 1
            ):
                _learn_from_bands(scene, bands, path.name)


def _learn_from_bands(scene: Scene, bands: list[dict[str, Any]], source: str) -> None:
    # STAC 1.1 moved these fields into one list, and gave them their extension's prefix.
    bands = [{key.rpartition(":")[2]: value for key, value in band.items()} for band in bands]

    def column(key: str) -> list[float]:
        return [to_number(band[key]) for band in bands if band.get(key) is not None]

    scene.learn_wavelengths(
        source, column("center_wavelength"), column("full_width_half_max"), "µm"
    )
    scene.learn(source, nodata=column("nodata"))
    if "scale" not in scene.facts:
        scene.learn(source, scale=column("scale"), offset=column("offset"))


def _objects(value: Any) -> list[dict[str, Any]]:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    return [item for item in items if isinstance(item, dict)]


def _file_name(asset: dict[str, Any]) -> str:
    return str(asset.get("href", "")).partition("?")[0].rpartition("/")[2].lower()
