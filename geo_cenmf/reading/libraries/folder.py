"""Join the files of a folder, each with bands and units of its own, into one reading."""

from collections import Counter
from pathlib import Path

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.reading.libraries.library import STATED, Reading, check_size
from geo_cenmf.reading.libraries.values import settle_scale
from geo_cenmf.spectra.resample import interpolate, same_bands

_MOST_JOINT_BANDS = 6000
_NOTES_KEPT = 8
FILE, FOLDER = "file", "folder"


def join_readings(folder: Path, parts: dict[Path, Reading]) -> tuple[Reading, float | None]:
    """The joint reading, in the units that most of its files use, and their scale."""
    readings = list(parts.values())
    scales = [settle_scale(reading, path.name) for path, reading in parts.items()]
    scale = Counter(scales).most_common(1)[0][0]
    if None in scales and len(set(scales)) > 1:
        raise GeoCenmfError(
            f"{list(parts)[scales.index(None)]} is not in reflectance, unlike other files in its "
            "folder; move it elsewhere."
        )
    joint = Reading("folder", [name for part in readings for name in part.names], np.empty(0))
    joint.wavelengths_nm, joint.fwhm_nm = _joint_bands(folder, parts)
    check_size(folder, len(joint.names), max(len(part.values) for part in readings))
    joint.values = np.hstack(
        [
            _on_joint_bands(part, joint.wavelengths_nm) * ((scale or 1) / (own or 1))
            for part, own in zip(readings, scales, strict=True)
        ]
    )
    joint.fields = _joint_fields(parts)
    joint.files = [file for part in readings for file in part.files]
    joint.notes = _few([note for part in readings for note in part.notes])
    formats = Counter(part.format for part in readings)
    joint.format = "folder: " + ", ".join(f"{count} × {name}" for name, count in formats.items())
    joint.sources = dict.fromkeys(("names", "wavelengths_nm", "scale", "classes"), "each file")
    if all(part.sources["scale"] == STATED for part in readings):
        joint.sources["scale"] = STATED
    if any(part.class_field for part in readings):
        joint.class_field = "own classes"
        joint.fields[joint.class_field] = [
            label for part in readings for label in _texts(part, part.class_field)
        ]
    return joint, scale


def _joint_bands(folder: Path, parts: dict[Path, Reading]) -> tuple[Array | None, Array | None]:
    """The files' own bands if they agree; else every wavelength that any of them has."""
    first, *rest = parts.values()
    lists = [part.wavelengths_nm for part in parts.values() if part.wavelengths_nm is not None]
    if not lists and all(len(part.values) == len(first.values) for part in rest):
        return None, None
    if len(lists) < len(parts):
        lacking = next(path for path, part in parts.items() if part.wavelengths_nm is None)
        raise GeoCenmfError(
            f"{lacking} has no wavelengths, so it cannot be joined to the other files in {folder}; "
            "add them, or move it elsewhere."
        )
    if all(same_bands(lists[0], other) for other in lists):
        return first.wavelengths_nm, first.fwhm_nm
    union = np.unique(np.concatenate(lists).round(2))
    if len(union) > _MOST_JOINT_BANDS:
        # Steps of 0.1% are finer than any imaging spectrometer's.
        steps = np.floor(np.log(union) * 1000)
        union = union[np.unique(steps, return_index=True)[1]]
    return union, None


def _on_joint_bands(part: Reading, centres: Array | None) -> Array:
    if centres is None or part.wavelengths_nm is None:
        return part.values
    return interpolate(part.values, part.wavelengths_nm, centres)


def _joint_fields(parts: dict[Path, Reading]) -> dict[str, list[str]]:
    fields = {
        FILE: [path.stem for path, part in parts.items() for _ in part.names],
        FOLDER: [path.absolute().parent.name for path, part in parts.items() for _ in part.names],
    }
    for title in dict.fromkeys(title for part in parts.values() for title in part.fields):
        fields[title] = [text for part in parts.values() for text in _texts(part, title)]
    return fields


def _texts(part: Reading, title: str | None) -> list[str]:
    blank = [""] * len(part.names)
    return blank if title is None else part.fields.get(title, blank)


def _few(notes: list[str]) -> list[str]:
    notes = list(dict.fromkeys(notes))
    if len(notes) <= _NOTES_KEPT:
        return notes
    return [
        *notes[:_NOTES_KEPT],
        f"There are {len(notes) - _NOTES_KEPT} more notes on single files.",
    ]
