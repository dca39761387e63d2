"""Bring spectra from elsewhere, a library's or a saved model's, to a scene's bands and units."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.spectra.resample import resample, same_bands
from geo_cenmf.spectra.units import UNIT_NAMES, factor_to_scene

if TYPE_CHECKING:
    import xarray as xr


class Bands(NamedTuple):
    """A set of bands, and what messages call its owner."""

    owner: str
    size: int
    wavelengths_nm: Array | None
    fwhm_nm: Array | None

    @classmethod
    def of_cube(cls, cube: "xr.DataArray") -> "Bands":
        centres, widths = (
            np.asarray(cube.coords[name], float) if name in cube.coords else None
            for name in ("wavelength", "fwhm")
        )
        return cls("the scene", cube.sizes["band"], centres, widths)

    def __str__(self) -> str:
        if self.wavelengths_nm is None:
            return f"{self.owner} ({self.size} bands)"
        return f"{self.owner} ({self.wavelengths_nm.min():.0f}-{self.wavelengths_nm.max():.0f} nm)"


def move_to_bands(spectra: Array, source: Bands, target: Bands) -> tuple[Array, list[str]]:
    """The spectra on the target's bands, NaN where they do not reach, and notes for the user."""
    if source.wavelengths_nm is None or target.wavelengths_nm is None:
        return spectra, _match_by_number(source, target)
    if same_bands(source.wavelengths_nm, target.wavelengths_nm):
        return spectra, []
    moved = resample(
        spectra, source.wavelengths_nm, target.wavelengths_nm, source.fwhm_nm, target.fwhm_nm
    )
    if not np.isfinite(moved).any():
        raise GeoCenmfError(
            f"No band of {target} is covered by {source}; check both with `geo-cenmf info`, "
            "and use spectra that span the scene's wavelengths."
        )
    return moved, [f"Resampled {source.owner} from {source.size} bands to the scene's."]


def _match_by_number(source: Bands, target: Bands) -> list[str]:
    if source.size != target.size:
        lacking, advice = (
            (target.owner, "give them with --wavelengths")
            if source.wavelengths_nm is not None
            else (source.owner, "use one with wavelengths, or with the scene's own bands")
        )
        raise GeoCenmfError(
            f"There are {source.size} bands in {source.owner} and {target.size} in "
            f"{target.owner}, and {lacking} has no wavelengths to resample by; {advice}."
        )
    if source.wavelengths_nm is None and target.wavelengths_nm is None:
        return []
    lacking = source.owner if source.wavelengths_nm is None else target.owner
    return [f"Matched the bands of {source.owner} by number, as {lacking} has no wavelengths."]


def unit_factor(
    spectra: Array,
    pixels: Array,
    wavelengths_nm: Array | None,
    owner: str,
    scale: float | None,
    is_stated: bool = False,
) -> tuple[float, list[str]]:
    """What to multiply the spectra by for the scene's units, with a note if it is not 1."""
    try:
        factor = factor_to_scene(spectra, pixels, wavelengths_nm, scale, is_stated)
    except ValueError as reason:
        raise GeoCenmfError(f"The units of {owner} do not fit the scene's: {reason}.") from None
    if factor == 1:
        return 1.0, []
    change = f"multiplied by {factor:g}" if factor > 1 else f"divided by {1 / factor:g}"
    ours, theirs = (UNIT_NAMES.get(round((scale or 0) * times, 6)) for times in (1, factor))
    units = f"from {ours} to the scene's {theirs}" if ours and theirs else "to match the scene"
    return factor, [f"Rescaled {owner} {units} ({change})."]
