"""Open a library: pick the reader, then settle missing values, units and classes."""

import os
from pathlib import Path

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import detect
from geo_cenmf.reading.libraries.envi_library import read_envi_library
from geo_cenmf.reading.libraries.folder import join_readings
from geo_cenmf.reading.libraries.labels import add_labels_beside, choose_classes
from geo_cenmf.reading.libraries.library import Library, NoSpectraError, Reading
from geo_cenmf.reading.libraries.text_formats import read_text_library
from geo_cenmf.reading.libraries.values import mask_missing, settle_scale


def open_library(path: str | os.PathLike[str], class_field: str | None = None) -> Library:
    """Read a spectral library, or a folder of them, as reflectance over nanometres.

    `class_field` is the title of the labels that say which spectra are one material; "name"
    groups only those that share a name.
    """
    path = Path(path)
    if path.is_dir():
        reading, scale = _read_folder(path)
    else:
        reading = _read_file(path)
        scale = settle_scale(reading, path.name)
    classes = choose_classes(reading, class_field, path)
    return Library(
        path=path,
        names=tuple(reading.names),
        classes=tuple(classes),
        spectra=reading.values / (scale or 1.0),
        wavelengths_nm=reading.wavelengths_nm,
        fwhm_nm=reading.fwhm_nm,
        scale=scale,
        class_field=class_field,
        fields=tuple(reading.fields),
        notes=tuple(reading.notes),
        sources={"format": reading.format, **reading.sources},
        files=tuple(dict.fromkeys(reading.files)),
    )


def as_library(source: str | os.PathLike[str] | Library, class_field: str | None) -> Library:
    """Open a path; a library that is open already is read again only for other classes."""
    if not isinstance(source, Library):
        return open_library(source, class_field)
    return (
        source
        if class_field in (None, source.class_field)
        else open_library(source.path, class_field)
    )


def _read_file(path: Path) -> Reading:
    if not path.exists():
        raise GeoCenmfError(f"There is no library {path}; check the path.")
    if path.suffix.lower() not in detect.SCENE_SUFFIXES and (header := detect.library_header(path)):
        reading = read_envi_library(path, header)
        add_labels_beside(reading, reading.files[0])
    elif path.suffix.lower() in {*detect.SCENE_SUFFIXES, ".hdr", ".img", ".bsq", ".bil", ".bip"}:
        raise NoSpectraError(
            f"{path} is an image, not a spectral library; give an ENVI library or a table."
        )
    else:
        reading = read_text_library(path)
        reading.files.insert(0, path)
    mask_missing(reading)
    if not reading.names:
        raise NoSpectraError(f"Every value in {path} is missing; check the file.")
    return reading


def _read_folder(folder: Path) -> tuple[Reading, float | None]:
    try:
        files = detect.files_in(folder)
    except OSError as error:
        raise GeoCenmfError(
            f"{folder} cannot be listed ({error.strerror}); check that you may open it."
        ) from None
    parts: dict[Path, Reading] = {}
    skipped, read = [], set()
    # Headers go first, as each accounts for its data file and its table of labels.
    for path in sorted(files, key=lambda path: path.suffix.lower() != ".hdr"):
        if path not in read and detect.is_library(path):
            try:
                parts[path] = _read_file(path)
                read.update(parts[path].files)
            except NoSpectraError:
                skipped.append(path)
    if not parts:
        raise GeoCenmfError(
            f"The folder {folder} holds no spectra; give one with ENVI libraries or text spectra."
        )
    reading, scale = join_readings(folder, {path: parts[path] for path in files if path in parts})
    if names := [path.name for path in skipped if path not in read]:
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        reading.notes.append(f"Found no spectra in {', '.join(names[:3])}{more}.")
    return reading, scale
