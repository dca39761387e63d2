"""From whatever a user picked (a file, a folder, a list or a URL) to its scene."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlparse

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.products import open_product
from geo_cenmf.reading.products.landsat import learn_from_mtl
from geo_cenmf.reading.scenes.chunks import blocks_fit_chunks
from geo_cenmf.reading.scenes.envi import find_data_file
from geo_cenmf.reading.scenes.folders import scene_files
from geo_cenmf.reading.scenes.interpretation import interpret
from geo_cenmf.reading.scenes.overrides import Overrides
from geo_cenmf.reading.scenes.raster import open_image, open_raster
from geo_cenmf.reading.scenes.reader import failing_plainly, is_remote
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.scenes.stac import find_image
from geo_cenmf.reading.scenes.stack import in_band_order, stack_scenes
from geo_cenmf.reading.scenes.unpacked import UnpackedReader

Address = str | os.PathLike[str]
Source = Address | Sequence[Address]

_NO_OVERRIDES = Overrides()
# How GDAL and QGIS name a part of a file. The file's own reader knows more than GDAL does.
_SUBDATASET = re.compile(r'(?:NETCDF|HDF5|ZARR):"(.+)"(?::.*)?')
_ZIPPED_PRODUCT = re.compile(r"(?i)/vsizip/\{?((?!/vsi).+\.zip)\}?/.*SPECTRAL_IMAGE\w*\.\w+")


def open_scene(source: Source, overrides: Overrides = _NO_OVERRIDES) -> Scene:
    """Read a scene's metadata. Several sources are the bands of one scene."""
    scene = _open_all(_addresses(source))
    if not blocks_fit_chunks(scene.shape, scene.reader.block):
        scene.reader = UnpackedReader.of(scene.reader)
    interpret(scene, overrides)
    return scene


def _addresses(source: Source) -> list[str]:
    given = [source] if isinstance(source, str | os.PathLike) else source
    try:
        addresses = [os.fsdecode(each) for each in given]
    except TypeError:
        addresses = []
    if not addresses or not all(addresses):
        raise GeoCenmfError("No scene was given; pass a path, a URL or a list of them.")
    return addresses


def _open_all(addresses: list[str]) -> Scene:
    if len(addresses) == 1:
        return _open_one(addresses[0])
    addresses = _without_sidecars(addresses)
    ordered = in_band_order(addresses)
    # A wildcard also catches headers and other sidecars, which lead to an image a second time.
    parts = {scene.reader.address: scene for scene in map(_open_one, ordered)}
    if len(parts) == 1:
        return parts.popitem()[1]
    scene = stack_scenes(list(parts.values()))
    if ordered != addresses:
        scene.notes.append("The files were put in the order of the band numbers in their names.")
    learn_from_mtl(scene, list(parts.values()))
    return scene


def _without_sidecars(addresses: list[str]) -> list[str]:
    sidecars = (".aux.xml", ".ovr", ".tfw", ".prj", "_mtl.txt")
    return [each for each in addresses if not each.lower().endswith(sidecars)] or addresses


def _open_one(address: str) -> Scene:
    if whole := _SUBDATASET.fullmatch(address) or _ZIPPED_PRODUCT.fullmatch(address):
        address = whole[1]
    if address.lower().startswith("file://"):
        from urllib.request import url2pathname

        address = url2pathname(urlparse(address).path)
    if is_remote(address) or address.startswith("/vsi"):
        with failing_plainly(address):
            return open_raster(address)
    path = _existing(address)
    with failing_plainly(str(path)):
        return _open_path(path)


def _existing(address: str) -> Path:
    path = Path(os.path.abspath(Path(address).expanduser()))  # noqa: PTH100 (links keep their name)
    try:
        empty = path.is_file() and not path.stat().st_size
        if not empty and (path.is_file() or path.is_dir()):
            return path
    except (OSError, ValueError) as error:
        raise GeoCenmfError(f"{address} cannot be opened ({error}); check the path.") from None
    if empty:
        raise GeoCenmfError(f"{address} is an empty file; copy or download it again.")
    problem = "is not a file or folder" if os.path.lexists(path) else "does not exist"
    raise GeoCenmfError(f"{address} {problem}; check the path.")


def _open_path(path: Path) -> Scene:
    if scene := open_product(path):
        return scene
    if path.is_dir() or path.name.lower().endswith("_mtl.txt"):
        return _open_all([str(file) for file in scene_files(path)])
    if path.suffix.lower() == ".hdr":
        return _open_path(_existing(str(find_data_file(path))))
    if path.suffix.lower() == ".json" and (image := find_image(path)):
        return _open_path(image)
    return open_image(path)
