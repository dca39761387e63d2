"""From a sample of pixels and classes of many spectra to a model."""

import xarray as xr

from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.model import Model
from geo_cenmf.options import Options
from geo_cenmf.run.blind_fit import fit_endmembers
from geo_cenmf.run.known import Known
from geo_cenmf.run.sample import Sample


def fit_classes(cube: xr.DataArray, sample: Sample, options: Options, known: Known | None) -> Model:
    if known is None:
        raise GeoCenmfError("Land cover is not available yet; use unmix.")
    return fit_endmembers(cube, sample, options, known)


def retrained(saved: Model, moved: Model) -> Model:
    raise GeoCenmfError("The model was trained on other bands; fit a new one to this scene.")
