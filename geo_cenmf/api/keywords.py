"""The types and the explanations of the keywords that several public functions share."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import pandas as pd
import xarray as xr

from geo_cenmf.arrays import Array
from geo_cenmf.reading.input_types import File, Shapes
from geo_cenmf.reading.libraries import Library

Function = TypeVar("Function", bound=Callable[..., Any])


Scene: TypeAlias = File | Sequence[File] | xr.DataArray | xr.Dataset | Array
Spectra: TypeAlias = File | Library | pd.DataFrame | xr.DataArray | Array
Mask: TypeAlias = File | xr.DataArray | Array | Shapes | dict[str, Any]

_SECTIONS = {
    "{materials}": """\
n_endmembers
    How many materials to map, known ones included. By default the number is estimated.
method
    How to find them: "cenmf", or one of the paper's "l1-cenmf", "nmf", "l1-nmf", "l12-nmf"
    and "vca".
endmembers
    Known spectra: a library or its file, labelled sites, a DataFrame with a column per
    spectrum and wavelengths as its index, or an array or DataArray (band, spectrum).
name_from
    Spectra, in the forms of a library, after which to name the materials that are found.
class_field
    The column or attribute of that library or those sites that holds the classes.
fractions
    "learned" or "least-squares". The default is learned for known classes of many spectra,
    and least squares for everything else.
brightness
    For least squares: "fixed" (the default) counts shade as a dark material, and "free"
    lets a pixel be brighter or darker than its mixture.""",
    "{classes}": """\
classes
    The land-cover classes that may occur. By default all do: "green vegetation",
    "dry vegetation", "soil", "built", "water" and "snow".""",
    "{part}": """\
bands
    The bands to use: numbers from 1, or text such as "1-90,100" or "450-1300nm".
mask
    Where to work: a file of polygons or a raster, a DataArray that is true there, a
    geometry, or anything with `__geo_interface__`.
invert_mask
    Work outside the mask instead.
bounds
    Crop to (left, bottom, right, top), in the scene's coordinates.
seed
    Seeds every random choice. The same seed gives the same result.""",
    "{applying}": """\
model
    A `Model`, its file or an earlier result, to apply instead of fitting a model.
uncertainty
    Add the variable `uncertainty`: a standard deviation per material and pixel.""",
    "{tuning}": """\
alpha
    Scales the width of the correntropy kernel that weights the bands.
sparsity
    The weight of the sparsity term in the paper's methods.
tolerance
    The change at which iterating stops.
max_iterations
    The most iterations that a method may take.""",
}


def explaining_keywords(function: Function) -> Function:
    """Put the shared explanations in place of their markers in the function's docstring."""
    text = "\n".join(map(_expanded, (function.__doc__ or "").splitlines()))
    function.__doc__ = text
    return function


def _expanded(line: str) -> str:
    section = _SECTIONS.get(line.strip())
    return textwrap.indent(section, line.removesuffix(line.strip())) if section else line
