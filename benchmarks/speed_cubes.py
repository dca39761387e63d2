"""Write one of the large int16 cubes of speed.py: python speed_cubes.py DATA_FOLDER TARGET

The target's name chooses the cube. Each repeats a small real scene under fresh noise.
"""

import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio

ENMAP, SENTINEL2 = "scenes/enmap-potsdam/cube.tif", "scenes/sentinel2-forest/cube.tif"
SENTINEL2_NM = (492, 560, 665, 704, 741, 783, 833, 865, 1614, 2202)  # its file names none
ROWS_AT_ONCE, NOISE = 512, 16
BIL = {"driver": "ENVI", "interleave": "bil"}
TILES = {"driver": "GTiff", "tiled": True, "compress": "deflate", "bigtiff": "yes"}
LARGE_TILES = TILES | {"blockxsize": 512, "blockysize": 512, "predictor": 2}


class Cube(NamedTuple):
    title: str
    scene: str
    rows: int
    columns: int
    layout: dict[str, Any]


CUBES = {
    "plain.bil": Cube("1000 × 1000 × 224, ENVI BIL", ENMAP, 1000, 1000, BIL),
    "tiles.tif": Cube("1000 × 1000 × 224, deflate, tiles of 256", ENMAP, 1000, 1000, TILES),
    "large_tiles.tif": Cube(
        "2048 × 1024 × 224, deflate, tiles of 512", ENMAP, 2048, 1024, LARGE_TILES
    ),
    "long.bil": Cube("10,000 × 1000 × 224, ENVI BIL", ENMAP, 10_000, 1000, BIL),
    "ten_bands.tif": Cube("4000 × 4000 × 10, deflate", SENTINEL2, 4000, 4000, LARGE_TILES),
    "whole_tile.tif": Cube("10,980 × 10,980 × 10, deflate", SENTINEL2, 10_980, 10_980, LARGE_TILES),
}


def repeated(small: np.ndarray, rows: np.ndarray, width: int) -> np.ndarray:
    """A scene without gaps is repeated like tiles; of another, its valid pixels in turn."""
    valid = np.isfinite(small).any(axis=0)
    stored = np.rint(np.nan_to_num(small).clip(0) * 10_000).astype("int16")
    if valid.all():
        return stored.take(rows, axis=1, mode="wrap").take(np.arange(width), axis=2, mode="wrap")
    return stored[:, valid].take(rows[:, None] * width + np.arange(width), axis=1, mode="wrap")


def write(data: Path, target: Path) -> None:
    import geo_cenmf as gc

    cube = CUBES[target.name]
    scene = gc.open_cube(data / cube.scene)
    small, rng = scene.to_numpy(), np.random.default_rng(0)
    if np.nanmedian(small) > 2:
        small /= 10_000
    profile = {
        "height": cube.rows,
        "width": cube.columns,
        "count": len(small),
        "dtype": "int16",
        "crs": scene.rio.crs,
        "transform": scene.rio.transform(),
    }
    with (
        rasterio.Env(GDAL_CACHEMAX=2**29),
        rasterio.open(target, "w", **profile, **cube.layout) as file,
    ):
        for top in range(0, cube.rows, ROWS_AT_ONCE):
            rows = np.arange(top, min(top + ROWS_AT_ONCE, cube.rows))
            slab = repeated(small, rows, cube.columns)
            slab += rng.integers(0, NOISE, slab.shape, "int16")
            file.write(slab, window=((top, rows[-1] + 1), (0, cube.columns)))
    np.savetxt(target.with_suffix(".txt"), scene.coords.get("wavelength", SENTINEL2_NM), fmt="%g")


if __name__ == "__main__":
    write(Path(sys.argv[1]), Path(sys.argv[2]))
