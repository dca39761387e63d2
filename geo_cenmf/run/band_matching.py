"""Moved to spectra.bands."""

from geo_cenmf.spectra.bands import Bands, move_to_bands, unit_factor

__all__ = ["Bands", "move_to_bands", "unit_factor"]
