"""Tell a library from a scene by names and headers alone."""

import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.limits import MAX_LIBRARY_SPECTRA
from geo_cenmf.reading.envi_header import find_header, read_header
from geo_cenmf.reading.libraries.enmapbox import holds_profiles
from geo_cenmf.reading.libraries.envi_library import describes_library
from geo_cenmf.reading.libraries.field_spectra import is_asd
from geo_cenmf.reading.libraries.place_columns import is_table_of_sites
from geo_cenmf.reading.vector_sources import Source, is_vector_file

TEXT_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".asc", ".sed", ".sig"}
BINARY_SUFFIXES = {".sli", ".slb", ".lib"}
_OTHER_SUFFIXES = {".xlsx", ".xlsm", ".asd", ".xls", ".ods"}  # the last two only get advice
SCENE_SUFFIXES = {".tif", ".tiff", ".vrt", ".jp2", ".h5", ".he5", ".hdf", ".hdf5", ".nc", ".zarr"}
_DEEPEST_FOLDER = 2


def is_library(path: str | os.PathLike[str]) -> bool:
    """Whether a file or folder is meant as a spectral library, be it readable or not."""
    source = Source.parse(path)
    file = Path(source.address)
    try:
        if file.is_dir():
            return _is_library_folder(file)
        return file.is_file() and (holds_profiles(source) or _is_library_file(file))
    except (OSError, ValueError, GeoCenmfError):
        return False


def is_sites(given: object) -> bool:
    """Whether known endmembers are a file of places in the scene, as opposed to spectra."""
    if not isinstance(given, str | os.PathLike):
        return False
    source = Source.parse(given)
    is_spectra = source.suffix in _OTHER_SUFFIXES or holds_profiles(source)
    return not is_spectra and (is_vector_file(given) or is_table_of_sites(Path(source.address)))


def library_header(path: Path) -> Path | None:
    """The ENVI header that describes this file as a library, if there is one."""
    if path.suffix.lower() in TEXT_SUFFIXES | _OTHER_SUFFIXES:
        return None
    header = path if path.suffix.lower() == ".hdr" else find_header(path)
    if header and (
        path.suffix.lower() in BINARY_SUFFIXES or describes_library(read_header(header))
    ):
        return header
    return None


def files_in(folder: Path) -> list[Path]:
    """The visible files of a folder and of the folders in it, in natural order."""
    found = list(islice(_walk(folder, _DEEPEST_FOLDER), 2 * MAX_LIBRARY_SPECTRA))
    return sorted(
        found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(12), str(path).lower())
    )


def _walk(folder: Path, depth: int) -> Iterator[Path]:
    for path in folder.iterdir():
        if path.name.startswith((".", "~$", "__MACOSX")):
            continue
        if not path.is_dir():
            yield path
        elif depth:
            yield from _walk(path, depth - 1)


def _is_library_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in TEXT_SUFFIXES:
        with path.open("rb") as file:
            is_grid = file.read(64).lstrip().lower().startswith(b"ncols")
        return not is_grid and not path.name.lower().endswith("_mtl.txt")
    if suffix in BINARY_SUFFIXES | _OTHER_SUFFIXES or is_asd(path):
        return True
    return suffix not in SCENE_SUFFIXES and library_header(path) is not None


def _is_library_folder(folder: Path) -> bool:
    if folder.suffix.lower() in SCENE_SUFFIXES:
        return False
    for path in folder.iterdir():
        suffix = path.suffix.lower()
        if suffix in SCENE_SUFFIXES or (suffix == ".hdr" and library_header(path) is None):
            return False
    wanted = TEXT_SUFFIXES | BINARY_SUFFIXES | _OTHER_SUFFIXES
    files = islice(_walk(folder, _DEEPEST_FOLDER), 1000)
    return any(
        _is_library_file(path) if path.suffix.lower() in wanted else is_asd(path) for path in files
    )
