"""Write a large int16 cube for speed.py: python speed_cubes.py SMALL_SCENE TARGET ROWS

The target's name chooses the layout.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import h5netcdf
import numpy as np
import rasterio

import geo_cenmf as gc

WIDTH, ROWS_AT_ONCE, NOISE = 1000, 256, 5
TIFF = {"driver": "GTiff", "compress": "deflate", "num_threads": "all_cpus"}
PROFILES = {
    "bil": {"driver": "ENVI", "interleave": "bil"},
    "bsq": {"driver": "ENVI", "interleave": "bsq"},
    "tiles": TIFF | {"tiled": True},
    "strips": TIFF,
    "planes": TIFF | {"interleave": "band"},
}


def slabs(cube: np.ndarray, height: int) -> Iterator[tuple[slice, np.ndarray]]:
    """The scene's valid pixels, over and over, times 10000."""
    pixels = np.nan_to_num(cube[:, np.isfinite(cube).any(axis=0)] * 10_000).astype("int16")
    rng = np.random.default_rng(0)
    for top in range(0, height, ROWS_AT_ONCE):
        rows = slice(top, min(top + ROWS_AT_ONCE, height))
        places = np.arange(rows.start * WIDTH, rows.stop * WIDTH).reshape(-1, WIDTH)
        slab = pixels.take(places, axis=1, mode="wrap")
        yield rows, slab + np.rint(NOISE * rng.standard_normal(slab.shape, "f4")).astype("int16")


def main(scene: str, target: Path, height: int) -> None:
    cube = gc.open_cube(scene)
    if target.suffix == ".nc":
        with h5netcdf.File(target, "w") as file:
            file.dimensions = {"band": len(cube), "y": height, "x": WIDTH}
            variable = file.create_variable(
                "reflectance", cube.dims, "int16", chunks=(14, 64, 64), compression="gzip"
            )
            for rows, slab in slabs(cube.to_numpy(), height):
                variable[:, rows] = slab
        return
    grid = {
        "crs": cube.rio.crs,
        "transform": cube.rio.transform(),
        "width": WIDTH,
        "height": height,
    }
    profile = {"count": len(cube), "dtype": "int16", **grid, **PROFILES[target.stem]}
    with rasterio.open(target, "w", **profile) as file:
        for rows, slab in slabs(cube.to_numpy(), height):
            file.write(slab, window=((rows.start, rows.stop), (0, WIDTH)))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))
