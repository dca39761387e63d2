"""From the values as stored to reflectance: missing-value markers and scale."""

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.reading.libraries.library import STATED, Reading
from geo_cenmf.spectra.units import BRIGHTEST, UNIT_NAMES, guess_scale, is_all_water, level

_MARKERS = (-999.0, -9999.0, -99999.0, -32767.0, -32768.0, 65535.0)
_HUGE = 1e20  # the USGS marker is -1.23e34, and varies
_DARKEST_LAND = 0.01


def mask_missing(reading: Reading) -> Array:
    """Put NaN for markers and for bands blanked with zeros, and drop spectra left with nothing.

    Returns which spectra were kept.
    """
    values = reading.values
    marked = (np.abs(values) > _HUGE) | np.isin(values, _MARKERS)
    values[marked] = np.nan
    if (size := level(values)) <= 100 * BRIGHTEST:  # at times 10000 these could be noise
        values[np.isin(values, (-99.0, -1.0) if size <= BRIGHTEST else -99.0)] = np.nan
    if marked.any():
        reading.notes.append(
            f"Took markers such as -9999 or -1.23e34 as missing values in "
            f"{marked.any(axis=0).sum()} of {values.shape[1]} spectra."
        )
    if not reading.is_from_instrument and (blank := _blanked_bands(values)).any():
        values[blank] = np.nan
        reading.notes.append(f"Took {blank.sum()} bands that are 0 in every spectrum as missing.")
    has_values = np.isfinite(values).sum(axis=0) > 0
    if has_values.any() and not has_values.all():
        reading.notes.append(f"Skipped {np.sum(~has_values)} spectra that have no values.")
    reading.keep(has_values)
    return has_values


def _blanked_bands(values: Array) -> Array:
    """Runs of zeros that start or end abruptly, unlike those of a spectrum that fades out."""
    brightest = np.abs(np.nan_to_num(values)).max(axis=1, initial=0)
    zero = np.concatenate([[False], (brightest == 0) & np.isfinite(values).any(axis=1), [False]])
    padded, blank = np.pad(brightest, 1), np.zeros(len(values), bool)
    threshold = 0.1 * level(values)
    for start, stop in np.flatnonzero(np.diff(zero)).reshape(-1, 2):
        blank[start:stop] = stop - start > 1 and max(padded[start], padded[stop + 1]) > threshold
    return blank


def settle_scale(reading: Reading, label: str) -> float | None:
    """The divisor for reflectance: the stated one if the values bear it out, else by their size."""
    stated, size = reading.stated_scale, level(reading.values)
    guessed = guess_scale(reading.values, reading.wavelengths_nm)
    if stated and (
        reading.is_from_instrument or stated == guessed or _is_believable(reading, size / stated)
    ):
        reading.sources["scale"] = STATED
        return stated
    reading.sources["scale"] = "judged by the size of the values"
    claim = f"{label} does not state its units"
    if stated is not None:
        claim = f"{label} claims to hold {UNIT_NAMES.get(stated, f'reflectance × {stated:g}')}"
    if guessed is None:
        reading.notes.append(f"{claim}, and values of about {size:.4g} are no usual reflectance.")
    elif guessed != 1 or stated is not None:
        reading.notes.append(
            f"{claim}; values of about {size:.4g} were read as {UNIT_NAMES[guessed]}."
        )
    return guessed


def _is_believable(reading: Reading, reflectance: float) -> bool:
    # Tables often say "percent" of fractions. The published libraries mean it, even of soot.
    may_be_dark = "table" not in reading.format or is_all_water(
        reading.values, reading.wavelengths_nm
    )
    return (_DARKEST_LAND / 10 if may_be_dark else _DARKEST_LAND) <= reflectance <= BRIGHTEST
