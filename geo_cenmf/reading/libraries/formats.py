"""Open a library: pick the reader, then settle missing values, units and classes."""

import os
from pathlib import Path
from typing import Any

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries import detect, enmapbox, in_memory, workbook
from geo_cenmf.reading.libraries.envi_library import read_envi_library
from geo_cenmf.reading.libraries.field_spectra import is_asd, read_asd
from geo_cenmf.reading.libraries.folder import join_readings
from geo_cenmf.reading.libraries.labels import add_labels_beside, choose_classes
from geo_cenmf.reading.libraries.library import Library, NoSpectraError, Reading
from geo_cenmf.reading.libraries.text_formats import read_text_library
from geo_cenmf.reading.libraries.values import mask_missing, settle_scale
from geo_cenmf.reading.vector_sources import Source


def open_library(path: str | os.PathLike[str], class_field: str | None = None) -> Library:
    """Read a spectral library, or a folder of them, as reflectance over nanometres.

    Parameters
    ----------
    path
        An ENVI or EnMAP-Box library, a table, a workbook, a field spectrum, or a folder of these.
        A sheet or a layer is chosen as in QGIS: "spectra.xlsx|layername=June".
    class_field
        The title of the labels that say which spectra are one material, such as "level_1".
        "name" groups only those that share a name.

    Examples
    --------
    >>> table = "nm,oak,clay\\n560,0.08,0.15\\n660,0.04,0.22\\n850,0.45,0.30\\n"
    >>> _ = Path("field.csv").write_text(table)
    >>> library = gc.open_library("field.csv")
    >>> library.names, library.spectra.shape
    (('oak', 'clay'), (3, 2))
    """
    source = Source.parse(path)
    file = Path(source.address)
    if file.is_dir():
        reading, scale = _read_folder(file)
    elif source.suffix in enmapbox.SUFFIXES and file.exists():
        reading, scale = enmapbox.read_profiles(source)
    else:
        reading = _read_file(file, source.options.get("layername"))
        scale = settle_scale(reading, file.name)
    return _library(Path(path), reading, scale, class_field)


def as_library(source: Any, class_field: str | None = None) -> Library:
    """A library from a path, an array (band, spectrum), a DataArray or a DataFrame.

    One that is open already is read again only for other classes.
    """
    if isinstance(source, str | os.PathLike):
        return open_library(source, class_field)
    if not isinstance(source, Library):
        reading = _without_gaps(in_memory.read_in_memory(source), in_memory.LABEL)
        scale = settle_scale(reading, "The table of spectra")
        return _library(in_memory.LABEL, reading, scale, class_field)
    if class_field in (None, source.class_field):
        return source
    if not source.files:
        raise GeoCenmfError("This library has no file to take other classes from; pass its table.")
    return open_library(source.path, class_field)


def _library(path: Path, reading: Reading, scale: float | None, class_field: str | None) -> Library:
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
        band_names=reading.band_names,
        class_title=reading.class_field,
    )


def _read_file(path: Path, sheet: str | None = None) -> Reading:
    suffix = path.suffix.lower()
    if not path.exists():
        raise GeoCenmfError(f"There is no library {path}; check the path.")
    if suffix not in detect.SCENE_SUFFIXES and (header := detect.library_header(path)):
        reading = read_envi_library(path, header)
        add_labels_beside(reading, reading.files[0])
    elif suffix in {*detect.SCENE_SUFFIXES, ".hdr", ".img", ".bsq", ".bil", ".bip"}:
        raise NoSpectraError(
            f"{path} is an image, not a spectral library; give an ENVI library or a table."
        )
    elif suffix in workbook.SUFFIXES:
        reading = workbook.read_workbook(path, sheet)
    elif suffix in enmapbox.SUFFIXES:
        reading, reading.stated_scale = enmapbox.read_profiles(Source(str(path), {}))
    else:
        reading = read_asd(path) if is_asd(path) else read_text_library(path)
        reading.files.insert(0, path)
    return _without_gaps(reading, path)


def _without_gaps(reading: Reading, path: Path) -> Reading:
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
            f"The folder {folder} holds no spectra; give one with libraries or field spectra."
        )
    reading, scale = join_readings(folder, {path: parts[path] for path in files if path in parts})
    if names := [path.name for path in skipped if path not in read]:
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        reading.notes.append(f"Found no spectra in {', '.join(names[:3])}{more}.")
    return reading, scale
