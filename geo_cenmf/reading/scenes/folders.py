"""Which files of a folder make up its scene."""

import re
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.envi_header import find_header
from geo_cenmf.reading.scenes.envi import NOT_DATA
from geo_cenmf.reading.scenes.gdal import open_dataset
from geo_cenmf.reading.scenes.stack import band_number

_IMAGE_SUFFIXES = {".tif", ".tiff", ".vrt", ".jp2", ".nc", ".nc4", ".h5", ".he5", ".hdf5", ".zarr"}
# What products deliver beside their reflectance: masks, uncertainties, geometry and previews.
_COMPANION = re.compile(
    r"(?<![a-z])(mask|ql|qa|quality|(rfl)?uncert\w*|unc|obs|loc|glt|igm|h2o|preview|thumbnail"
    r"|quicklook|browse)(?![a-z])",
    re.IGNORECASE,
)
_RADIANCE = re.compile(r"rdn|radiance|_rad_", re.IGNORECASE)


def scene_files(picked: Path) -> list[Path]:
    """The one main file in a folder, or its files of one band each.

    `picked` is the folder, or the metadata file of a Landsat scene.
    """
    folder, prefix = (picked, "") if picked.is_dir() else (picked.parent, picked.name[:-8])
    entries = [path for path in sorted(folder.iterdir()) if not path.name.startswith(".")]
    images = [path for path in entries if path.name.startswith(prefix) and _is_image(path)]
    results = [path.name.removesuffix("_model.json") for path in folder.glob("*_model.json")]
    images = [path for path in images if not _is_result(path, results)] or images
    for unwanted in (_COMPANION, _RADIANCE):
        images = [path for path in images if not unwanted.search(path.stem)] or images
    if len(images) > 1:
        images = (
            _bands_of_one_scene(images) or _only_cube(images) or _refuse_several(folder, images)
        )
    # An archive often unpacks into a folder within a folder, and may be all that is there.
    inner = [path for path in entries if path.is_dir() and path.name != "__MACOSX"]
    lone = [
        path for path in entries if path.name.upper().endswith(("METADATA.XML", ".ZIP", ".HDR"))
    ]
    for found in (images, inner if len(inner) == 1 and not inner[0].is_symlink() else [], lone[:1]):
        if found:
            return found
    raise GeoCenmfError(f"{folder} holds no image; choose a scene's file or its own folder.")


def _is_result(path: Path, results: list[str]) -> bool:
    """Whether a file is one of our own outputs."""
    return re.sub("_(quality|uncertainty|dominant)$", "", path.stem) in results


def _is_image(path: Path) -> bool:
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        return True
    could_be_data = path.is_file() and path.suffix.lower() not in {*NOT_DATA, ".sli", ".lib"}
    return could_be_data and find_header(path) is not None


def _bands_of_one_scene(images: list[Path]) -> list[Path]:
    """The largest set of one-band files whose names differ only in a band number."""
    families: dict[str, list[Path]] = {}
    for path in images:
        if found := band_number(path.name):
            families.setdefault(found.family, []).append(path)
    sizes = sorted(len(family) for family in families.values())
    if not sizes or sizes[-1] < 2 or sizes[-2:-1] > [1]:
        return []
    largest = max(families.values(), key=len)
    if _band_count(largest[0]) != 1:
        return []
    from geo_cenmf.reading.products.landsat import is_panchromatic

    return [path for path in largest if not is_panchromatic(path)]


def _only_cube(images: list[Path]) -> list[Path]:
    """The one image with far more bands than the rest, such as a scene among its results."""
    counts = {path: _band_count(path) for path in images}
    runner_up, best = sorted(counts.values())[-2:]
    clear = min(counts.values()) > 0 and best >= 4 * runner_up
    return [path for path in images if clear and counts[path] == best]


def _band_count(path: Path) -> int:
    try:
        with open_dataset(str(path)) as dataset:
            return int(dataset.count)
    except OSError:
        return 0


def _refuse_several(folder: Path, images: list[Path]) -> list[Path]:
    names = ", ".join(path.name for path in images[:3]) + (", …" if len(images) > 3 else "")
    raise GeoCenmfError(
        f"{folder} holds {len(images)} images ({names}) that are not the numbered bands of one "
        "scene; choose one file, or list the band files in order."
    )
