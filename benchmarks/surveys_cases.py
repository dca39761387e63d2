"""Scenes whose cover was surveyed, as tables of pixels with the true fractions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr

import geo_cenmf as gc
from geo_cenmf.spectra.resample import resample

# Centres and widths in nanometres.
LANDSAT = np.array([[485, 560, 660, 835, 1650, 2215], [70, 80, 60, 130, 200, 260]], float)
SENTINEL2 = np.array(
    [
        [492, 560, 665, 704, 740, 783, 833, 865, 1614, 2202],
        [66, 36, 31, 15, 15, 20, 106, 21, 91, 175],
    ],
    float,
)
# Which surveyed class each layer counts for, where its name does not say.
IN_A_CITY = {"impervious": "built", "vegetation": "green vegetation", "dry vegetation": "soil"}


@dataclass(frozen=True)
class Case:
    """`truth` has a row per pixel of `cube` and a column per class; NaN where not surveyed."""

    cube: xr.DataArray
    truth: pd.DataFrame
    library: object = None
    counts_for: dict[str, str] | None = None

    @property
    def pixels(self) -> np.ndarray:
        return self.cube.to_numpy().reshape(len(self.cube), -1)


def cases(data: Path) -> Iterator[tuple[str, Case]]:
    detail = _survey(data / "surveys/berlin", "cube.bsq", "fractions.tif")
    detail.truth.columns = ["roof", "pavement", "low vegetation", "tree", "soil", "water"]
    broad = ["built", "built", "green vegetation", "green vegetation", "soil", "water"]
    truth = detail.truth.T.groupby(broad).sum(min_count=1).T
    berlin = Case(detail.cube, truth, counts_for=IN_A_CITY)
    library = data / "libraries/as-saved/library_berlin.sli"
    jasper = _survey(data / "scenes/jasper", "cube.img", "abundances.tif")
    jasper.truth.columns = ["green vegetation", "water", "soil", "built"]

    yield "Berlin, its library", replace(berlin, library=library)
    yield "Berlin, its library, 40% of bands spoiled", replace(_spoiled(berlin), library=library)
    six_classes = gc.open_library(library, "level_3")
    yield "Berlin, its library in six classes", replace(detail, library=six_classes)
    yield "Berlin, land cover", berlin
    yield "Berlin, land cover, 40% of bands spoiled", _spoiled(berlin)
    yield "Berlin, land cover, Sentinel-2's bands", _on_bands(berlin, SENTINEL2)
    yield "Berlin, land cover, Landsat's bands", _on_bands(berlin, LANDSAT)
    yield "Jasper Ridge, land cover", replace(jasper, counts_for=IN_A_CITY)
    yield "Australia, land cover, Landsat", _australia(data / "surveys/australia/sites.csv")


def as_cube(pixels: np.ndarray, centres: np.ndarray, widths: np.ndarray | None) -> xr.DataArray:
    """Pixels (band, pixel) as a scene of one row."""
    coords = {"wavelength": ("band", centres)}
    if widths is not None:
        coords["fwhm"] = ("band", widths)
    return xr.DataArray(pixels[:, None].astype("float32"), dims=("band", "y", "x"), coords=coords)


def _survey(folder: Path, cube: str, fractions: str) -> Case:
    with rasterio.open(folder / fractions) as source:
        truth = source.read().reshape(source.count, -1)
    return Case(gc.open_cube(folder / cube).compute(), pd.DataFrame(truth.T))


def _spoiled(case: Case) -> Case:
    """A fifth of the bands get heavy noise, and another fifth get stripes."""
    rng, values = np.random.default_rng(1), case.cube.to_numpy().copy()
    noisy, striped, *_ = np.array_split(rng.permutation(len(values)), 5)
    values[noisy] += 0.15 * rng.standard_normal(values[noisy].shape)
    values[striped] += 0.1 * rng.standard_normal(values[striped, :1].shape)
    return replace(case, cube=case.cube.copy(data=values))


def _on_bands(case: Case, bands: np.ndarray) -> Case:
    pixels = resample(case.pixels, case.cube.wavelength.to_numpy(), bands[0], None, bands[1])
    return replace(case, cube=as_cube(pixels, *bands))


def _australia(path: Path) -> Case:
    sites = pd.read_csv(path)
    pixels = sites[["blue", "green", "red", "nir", "swir1", "swir2"]].to_numpy().T
    truth = sites[["green_cover", "dry_cover", "soil_cover"]]
    names = ["green vegetation", "dry vegetation", "soil"]
    return Case(as_cube(pixels, *LANDSAT), truth.set_axis(names, axis=1))
