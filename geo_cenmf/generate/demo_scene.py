"""The demo scene: the landscape as a satellite spectrometer would deliver it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.transform import Affine
from rasterio.warp import transform

from geo_cenmf.arrays import Array
from geo_cenmf.generate.landscape import MATERIALS, Landscape, landscape, outside_swath
from geo_cenmf.generate.modelled_spectra import MODELLED, WAVELENGTHS_NM, bump
from geo_cenmf.generate.truth import KnownScene, write_known_scene
from geo_cenmf.reading.grid import apply_transform
from geo_cenmf.staging import make_folder, replacing

DEMO_FILES = ("scene.tif", "truth.tif", "truth_endmembers.csv", "districts.geojson")

_GRID = {"crs": "EPSG:32633", "transform": Affine(10, 0, 402_000, 0, -10, 5_880_000)}
_DISTRICTS = {  # corners as (column, row), anticlockwise
    "Village": [(82, 22), (78, 88), (160, 92), (160, 26)],
    "Lakeside": [(0, 68), (0, 128), (160, 128), (160, 92), (78, 88), (79, 72)],
    "Northern fields": [(0, 0), (0, 68), (79, 72), (82, 22), (160, 26), (160, 0)],
}
_FWHM_NM = 20.0
_DIGITISER_STEP = 0.0004  # half the noise, and it makes the file a fifth smaller


def write_demo_scene(folder: Path) -> Path:
    """Write the scene, its truth and its districts, and return the scene's path."""
    cube_path, truth_path, _, districts_path = (folder / name for name in DEMO_FILES)
    make_folder(folder)
    write_known_scene(demo_scene(), cube_path, truth_path, _GRID, scale=1e-4)
    with replacing(districts_path) as draft:
        draft.write_text(json.dumps(_districts()) + "\n", encoding="utf-8")
    return cube_path


def _districts() -> dict[str, Any]:
    """As GeoJSON, which is in longitude and latitude."""
    features = []
    for name, corners in _DISTRICTS.items():
        x, y = apply_transform(_GRID["transform"], *np.transpose([*corners, corners[0]]))
        ring = np.transpose(transform(_GRID["crs"], "EPSG:4326", x, y)).round(7).tolist()
        outline = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": outline})
    return {"type": "FeatureCollection", "features": features}


def demo_scene() -> KnownScene:
    rng = np.random.default_rng(7)
    land = landscape(rng)
    endmembers = np.stack([MODELLED[name](WAVELENGTHS_NM) for name in MATERIALS], axis=1)
    cube = _mix(endmembers, land)
    cube += _noise_level()[:, None, None] * rng.standard_normal(cube.shape)
    cube = np.rint(cube / _DIGITISER_STEP) * _DIGITISER_STEP
    cube[:, outside_swath()] = land.cover[:, outside_swath()] = np.nan
    fwhm = np.full(len(WAVELENGTHS_NM), _FWHM_NM)
    return KnownScene(cube, list(MATERIALS), endmembers, land.cover, WAVELENGTHS_NM, fwhm)


def _mix(endmembers: Array, land: Landscape) -> Array:
    """A linear mixture in which each material varies about its endmember."""
    nm = WAVELENGTHS_NM
    variation = np.stack(
        [
            0.04 + 0.3 * bump(nm, 570, 70),  # chlorophyll
            0.04 + 0.1 * bump(nm, 500, 200),  # humus
            0.2 * bump(nm, 590, 90),  # silt
            np.full(len(nm), 0.04),  # weathering
        ],
        axis=1,
    )
    usual_tone = np.average(land.tone, axis=(1, 2), weights=land.cover, keepdims=True)
    departure = np.tensordot(endmembers * variation, land.cover * (land.tone - usual_tone), 1)
    return np.tensordot(endmembers, land.cover, 1) + departure


def _noise_level() -> Array:
    """Little light passes the water-vapour bands, so reflectance there is mostly noise."""
    nm = WAVELENGTHS_NM
    vapour = 0.09 * bump(nm, 1390, 22) + 0.14 * bump(nm, 1875, 32) + 0.02 * bump(nm, 2500, 20)
    return 0.0008 + vapour
