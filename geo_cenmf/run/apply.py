"""The second pass: a model applied lazily to every chunk of a cube."""

import dask.array as da
import numpy as np
import xarray as xr

from geo_cenmf.arrays import Array
from geo_cenmf.errors import GeoCenmfError
from geo_cenmf.fractions.uncertainty import ErrorModel
from geo_cenmf.fractions.unmixer import Unmixer
from geo_cenmf.model import Model, model_from_json, model_to_json, renamed

QUALITY = ("residual_rmse", "residual_angle", "brightness")
_SHARES_AT_ONCE = 2**20  # bounds the solver's memory for any chunk and any library
_RED_GREEN_BLUE_NM = (640, 550, 460)


def apply_model(cube: xr.DataArray, model: Model, errors: ErrorModel | None = None) -> xr.Dataset:
    """A lazy result on the cube's grid. The model must be on the cube's bands."""
    count = len(model.names)
    colour = slice(count + len(QUALITY), count + len(QUALITY) + len(_RED_GREEN_BLUE_NM))
    depth = colour.stop + (count if errors else 0)
    layers = da.map_blocks(
        unmix_chunk,
        cube.data,
        model=model,
        errors=errors,
        chunks=((depth,), *cube.data.chunks[1:]),
        meta=np.empty((0, 0, 0), np.float32),
    )
    result = xr.Dataset(
        {
            "abundances": (("endmember", "y", "x"), layers[:count]),
            **{name: (("y", "x"), layers[count + i]) for i, name in enumerate(QUALITY)},
            "true_colour": (("colour", "y", "x"), layers[colour]),
            "endmembers": (("band", "endmember"), model.endmembers),
            "band_weights": ("band", model.band_weights),
        },
        coords={**cube.coords, "endmember": np.array(model.names, dtype=object)},
        attrs={"model": model_to_json(model)},
    )
    if errors:
        result["uncertainty"] = ("endmember", "y", "x"), layers[colour.stop :]
    for variable in result.data_vars.values():
        if "x" in variable.dims and "spatial_ref" in result.coords:
            variable.attrs["grid_mapping"] = "spatial_ref"
            variable.encoding["_FillValue"] = np.nan
    return result


def unmixer_for(model: Model) -> Unmixer:
    free = model.brightness == "free"
    return Unmixer(model.spectra, model.spectrum_materials, model.band_weights, free)


def unmix_chunk(chunk: Array, model: Model, errors: ErrorModel | None) -> Array:
    """Every layer of the result in one (layer, y, x) array, so that a chunk is read once."""
    pixels = chunk.reshape(len(chunk), -1)
    unmixer, step = unmixer_for(model), _SHARES_AT_ONCE // model.spectra.shape[1]
    shown = colour_bands(model)
    parts = [
        _layers(pixels[:, start : start + step], unmixer, shown, errors)
        for start in range(0, pixels.shape[1], step)
    ]
    return np.hstack(parts).reshape(-1, *chunk.shape[1:])


def _layers(pixels: Array, unmixer: Unmixer, shown: Array, errors: ErrorModel | None) -> Array:
    valid, coordinates, outside = unmixer.project(pixels)
    unmixed = unmixer.solve(coordinates, outside)
    values = [
        *unmixed.abundances,
        *(getattr(unmixed, name) for name in QUALITY),
        *(pixels[band][valid] for band in shown),
        *(errors.deviations(unmixed) if errors else ()),
    ]
    layers = np.full((len(values), len(valid)), np.nan, np.float32)
    for layer, value in zip(layers, values, strict=True):
        layer[valid] = value
    return layers


def colour_bands(model: Model) -> Array:
    """The trusted bands to show as red, green and blue: true colour where the scene has it."""
    trusted = np.flatnonzero(model.used_bands & ~model.distrusted_bands)
    if model.wavelengths_nm is not None:
        gaps = np.abs(model.wavelengths_nm[trusted, None] - _RED_GREEN_BLUE_NM)
        if gaps.min(axis=0).max() < 60:
            return trusted[gaps.argmin(axis=0)]
    return trusted[np.round(np.array([0.75, 0.4, 0.1]) * (len(trusted) - 1)).astype(int)]


def model_of(result: xr.Dataset) -> Model:
    """The model that made a result, under the names that the result has now."""
    whole = isinstance(result, xr.Dataset) and {"abundances", *QUALITY} <= set(result.data_vars)
    if not whole or "model" not in result.attrs:
        raise GeoCenmfError(
            "This is not a whole result of unmix; pass the Dataset that unmix returned, or save a "
            "single layer with .rio.to_raster."
        )
    model = model_from_json(result.attrs["model"], "in the result")
    names = tuple(str(name) for name in np.atleast_1d(result["endmember"]))
    reordered = names != model.names and set(names) == set(model.names)
    if len(names) != len(model.names) or reordered:
        raise GeoCenmfError(
            "The result's materials were selected or reordered, so they no longer match its model; "
            "pass all of them in order, or save the layers with .rio.to_raster."
        )
    return renamed(model, names)
