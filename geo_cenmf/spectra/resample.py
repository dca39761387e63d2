"""Carry spectra from one set of bands to another.

A target band sees the source through a Gaussian response. The source's own width is taken off
first (widths add in squares), so a source about as coarse as the target is only interpolated.
Nothing is extrapolated and no wide gap is bridged: such bands come back as NaN.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from geo_cenmf.arrays import Array

SAME_CENTRE_NM = 0.06  # headers round their wavelengths
FINER = 1.5  # a source is smoothed only if its bands are this many times narrower
WIDEST_ASSUMED_NM = 30.0  # the spacing of multispectral bands says nothing of their width
BRIDGED_STEPS = 2.5  # one missing sample is bridged, two are not...
NARROW_GAP_NM = 20.0  # ...unless the gap is this narrow
WIDE_GAP_NM = 110.0
MIN_RESPONSE_COVERED = 0.75

_FWHM_PER_SIGMA = 2 * np.sqrt(2 * np.log(2))
_VALUES_AT_ONCE = 2_000_000


def same_bands(first_nm: Array, second_nm: Array) -> bool:
    """Whether two lists give the same centres in the same order, apart from rounding."""
    return len(first_nm) == len(second_nm) and bool(
        np.allclose(first_nm, second_nm, rtol=0, atol=SAME_CENTRE_NM, equal_nan=True)
    )


def resample(
    spectra: Array,
    source_nm: Array,
    target_nm: Array,
    source_fwhm: Array | None = None,
    target_fwhm: Array | None = None,
) -> Array:
    """Spectra (source band, n) on the target's bands. Neither list need be sorted.

    A band whose centre is NaN, such as a quality mask, neither gives nor gets a value.

    >>> resample(np.array([[0.1], [0.3]]), np.array([500, 510]), np.array([505, 515])).ravel()
    array([0.2, nan])
    """
    spectra = np.asarray(spectra, float)
    source_nm, target_nm = np.asarray(source_nm, float), np.asarray(target_nm, float)
    if same_bands(source_nm, target_nm):
        return spectra.copy()
    given, wanted = np.isfinite(source_nm), np.isfinite(target_nm)
    if not (given.all() and wanted.all()):
        moved = np.full((len(wanted), spectra.shape[1]), np.nan)
        if given.any() and wanted.any():
            fwhm = _of_bands(source_fwhm, given), _of_bands(target_fwhm, wanted)
            moved[wanted] = resample(spectra[given], source_nm[given], target_nm[wanted], *fwhm)
        return moved
    widths = np.minimum(band_spacing(target_nm), WIDEST_ASSUMED_NM)
    if target_fwhm is not None:
        widths = np.where(np.asarray(target_fwhm) > 0, target_fwhm, widths)
    batch = max(1, _VALUES_AT_ONCE // len(source_nm))
    sources = (
        _Source(spectra[:, start : start + batch], source_nm, source_fwhm)
        for start in range(0, spectra.shape[1], batch)
    )
    return np.hstack([source.seen_by(target_nm, widths) for source in sources])


def interpolate(spectra: Array, source_nm: Array, target_nm: Array) -> Array:
    """Like `resample`, for target bands of no width."""
    if same_bands(source_nm, target_nm):
        return spectra
    given = np.isfinite(source_nm)
    return _Source(spectra[given], source_nm[given], None).at(target_nm)


def mean_between(spectra: Array, wavelengths_nm: Array, low: float, high: float) -> Array:
    """Each spectrum's mean over a range of wavelengths; NaN where it has no value there."""
    inside = spectra[(wavelengths_nm >= low) & (wavelengths_nm <= high)]
    counts = np.isfinite(inside).sum(axis=0)
    return np.nansum(inside, axis=0) / np.where(counts > 0, counts, np.nan)


def band_spacing(wavelengths_nm: Array) -> Array:
    """The usual step around each band, not misled by a gap or by detectors that overlap."""
    if len(wavelengths_nm) < 2:
        return np.zeros(len(wavelengths_nm))
    order = np.arange(len(wavelengths_nm))
    if not runs_one_way(wavelengths_nm):
        order = np.argsort(wavelengths_nm)
    steps = np.abs(np.diff(wavelengths_nm[order]))
    windows = sliding_window_view(np.pad(steps, (2, 3), mode="reflect"), 5)
    spacing = np.empty(len(order))
    spacing[order] = np.sort(windows, axis=1)[:, 2]
    return spacing


def runs_one_way(values: Array) -> bool:
    """Whether values rise or fall throughout, but for the odd step back between detectors."""
    steps = np.diff(values)
    return bool(max(np.sum(steps > 0), np.sum(steps < 0)) >= 0.9 * len(steps))


def _of_bands(values: Array | None, chosen: Array) -> Array | None:
    return None if values is None else np.asarray(values)[chosen]


def _widest_bridged_gap(centres: Array, steps: Array) -> Array:
    widest = np.maximum(WIDE_GAP_NM, 0.03 * centres)  # thermal spectra are sampled more coarsely
    return np.clip(BRIDGED_STEPS * steps, NARROW_GAP_NM, widest)


def _mean_by_group(values: Array, group: Array, first: Array) -> Array:
    """Sort the rows, and average those that share a wavelength."""
    if len(first) == len(group):
        return values[first]
    valid = np.isfinite(values)
    totals, counts = np.zeros((2, len(first), values.shape[1]))
    np.add.at(totals, group, np.where(valid, values, 0))
    np.add.at(counts, group, valid)
    return totals / np.where(counts > 0, counts, np.nan)


class _Source:
    """Spectra on ascending centres, each with its own missing values."""

    def __init__(self, spectra: Array, centres: Array, fwhm: Array | None) -> None:
        steps = band_spacing(centres)
        self.centres, first, group = np.unique(centres, return_index=True, return_inverse=True)
        self.widths = (steps if fwhm is None else np.fmax(fwhm, steps))[first]
        self.reach = _widest_bridged_gap(self.centres, steps[first])
        self.values = self._bridged(_mean_by_group(spectra, group, first))
        gaps = np.diff(self.centres)
        self.spans = np.where(gaps <= np.maximum(self.reach[:-1], self.reach[1:]), gaps, 0)

    def seen_by(self, centres: Array, widths: Array) -> Array:
        result = self.at(centres)
        own = self.widths[self._neighbours(centres)[2]]
        for band in np.flatnonzero((widths > FINER * own) & np.isfinite(result).any(axis=1)):
            sigma = np.sqrt(widths[band] ** 2 - own[band] ** 2) / _FWHM_PER_SIGMA
            smoothed = self._smoothed(centres[band], sigma)
            result[band] = np.where(np.isfinite(result[band]), smoothed, np.nan)
        return result

    def at(self, centres: Array) -> Array:
        """Straight lines between neighbours, or the source's own value where the centres agree."""
        left, right, nearest = self._neighbours(centres)
        offset, span = np.abs(self.centres[nearest] - centres), np.append(self.spans, 0)[left]
        between = (left < right) & (span > 0) & (offset > SAME_CENTRE_NM)
        share = ((centres - self.centres[left]) / np.where(between, span, 1))[:, None]
        lines = (1 - share) * self.values[left] + share * self.values[right]
        # Sister sensors place the same broad band a few nanometres apart.
        width = self.widths[nearest]
        broad = 0.1 * np.minimum(width, WIDE_GAP_NM)
        close = offset <= np.where(width > WIDEST_ASSUMED_NM, broad, SAME_CENTRE_NM)
        own = np.where(close[:, None], self.values[nearest], np.nan)
        return np.where(between[:, None], lines, own)

    def _neighbours(self, centres: Array) -> tuple[Array, Array, Array]:
        """For each centre, the source band below, the one above and the nearer of the two."""
        above = np.searchsorted(self.centres, centres)
        left, right = np.maximum(above - 1, 0), np.minimum(above, len(self.centres) - 1)
        is_left = centres - self.centres[left] < self.centres[right] - centres
        return left, right, np.where(is_left, left, right)

    def _smoothed(self, centre: float, sigma: float) -> Array:
        """The trapezoid rule over the stretches that have a value at both ends."""
        start, stop = np.searchsorted(self.centres, [centre - 4 * sigma, centre + 4 * sigma])
        start, stop = max(start - 1, 0), min(stop + 1, len(self.centres))
        response = np.exp(-0.5 * ((self.centres[start:stop] - centre) / sigma) ** 2)
        seen = response[:, None] * self.values[start:stop]
        sums, spans = seen[:-1] + seen[1:], self.spans[start : stop - 1] / 2
        valid = np.isfinite(sums)
        area = (spans * (response[:-1] + response[1:])) @ valid
        covered = area >= MIN_RESPONSE_COVERED * sigma * np.sqrt(2 * np.pi)
        return spans @ np.where(valid, sums, 0) / np.where(covered, area, np.nan)

    def _bridged(self, values: Array) -> Array:
        """Fill each spectrum's narrow gaps with a straight line."""
        valid = np.isfinite(values)
        if valid.all():
            return values
        last = len(values) - 1
        rows = np.arange(len(values))[:, None]
        before = np.maximum.accumulate(np.where(valid, rows, 0), axis=0)
        after = np.minimum.accumulate(np.where(valid, rows, last)[::-1], axis=0)[::-1]
        gap = self.centres[after] - self.centres[before]
        share = (self.centres[:, None] - self.centres[before]) / np.where(gap > 0, gap, 1)
        low, high = (np.take_along_axis(values, ends, axis=0) for ends in (before, after))
        return np.where(gap <= self.reach[:, None], low + share * (high - low), np.nan)
