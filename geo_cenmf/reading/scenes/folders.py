"""Which images of a folder, none of them of a known product, make up a scene."""

import re
from contextlib import suppress

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.scenes.companions import REFERENCES
from geo_cenmf.reading.scenes.envi import data_file_names
from geo_cenmf.reading.scenes.gdal import open_dataset
from geo_cenmf.reading.scenes.locations import Location
from geo_cenmf.reading.scenes.stack import band_number, labels_in
from geo_cenmf.spectra.band_labels import bands_of, sensors_fitting

_IMAGE_SUFFIXES = {".tif", ".tiff", ".geotiff", ".vrt", ".jp2", ".zarr"}
_IMAGE_SUFFIXES |= {".nc", ".nc4", ".h5", ".he5", ".hdf5"}
# What products deliver beside their reflectance: masks, uncertainties, geometry and previews.
_COMPANION = re.compile(
    r"(?<![a-z])((cloud)?mask|udm|ql|qa|quality|(rfl)?uncert\w*|unc|obs|loc|glt|igm|h2o|preview"
    r"|thumbnail|quicklook|browse)(?![a-z])",
    re.IGNORECASE,
)
_PICTURE_BANDS = 3
_RADIANCE = re.compile(r"rdn|radiance|_rad_", re.IGNORECASE)


def plain_scenes(entries: list[Location]) -> list[list[Location]]:
    """The scenes among a folder's entries: each is one file, or several of one band each."""
    images = _images(entries)
    bands = _labelled_bands(images) if len(images) > 1 else []
    for unwanted in (_COMPANION, REFERENCES, _RADIANCE):
        images = [image for image in images if not unwanted.search(image.stem)] or images
    if not (bands := bands or _numbered_bands(images)):
        return [[image] for image in images]
    others = [image for image in images if image not in bands]
    return [bands, *([image] for image in others if _band_count(image) > _PICTURE_BANDS)]


def far_most_bands(scenes: list[list[Location]]) -> list[Location] | None:
    """The one image with far more bands than the rest, such as a scene among maps made from it."""
    counts = [len(files) if len(files) > 1 else _band_count(files[0]) for files in scenes]
    runner_up, best = sorted(counts)[-2:]
    return scenes[counts.index(best)] if min(counts) > 0 and best >= 4 * runner_up else None


def _images(entries: list[Location]) -> list[Location]:
    names = [entry.name for entry in entries]
    headers = [entry.stem for entry in entries if entry.suffix == ".hdr"]
    described = {name for stem in headers for name in data_file_names(stem, names)[:1]}
    return [
        entry
        for entry in entries
        if entry.suffix in _IMAGE_SUFFIXES
        or (entry.name in described and entry.suffix not in (".sli", ".lib") and not entry.is_dir())
    ]


def _labelled_bands(images: list[Location]) -> list[Location]:
    """Files that are named after a sensor's bands, such as red.tif and scl.tif, in its order."""
    labels = labels_in([image.name for image in images])
    for sensor in sensors_fitting(labels)[:1]:
        found = zip(bands_of(sensor, labels), images, strict=True)
        order = {
            image: sensor.bands.index(band)
            for band, image in found
            if band and (band.cloud or band.centre_nm > 0) and band.role != "panchromatic"
        }
        if len(set(order.values())) == len(order) and _band_count(next(iter(order))) == 1:
            return sorted(order, key=order.__getitem__)
    return []


def _numbered_bands(images: list[Location]) -> list[Location]:
    """The largest set of one-band files whose names differ only in a band number."""
    families: dict[str, list[Location]] = {}
    for image in images:
        if found := band_number(image.name):
            families.setdefault(found.family, []).append(image)
    sizes = sorted(len(family) for family in families.values())
    if not sizes or sizes[-1] < 2 or sizes[-2:-1] > [1]:
        return []
    largest = max(families.values(), key=len)
    return largest if _band_count(largest[0]) == 1 else []


def _band_count(image: Location) -> int:
    with suppress(OSError, GeoCenmfError), open_dataset(image.address) as dataset:
        return int(dataset.count)
    return 0
