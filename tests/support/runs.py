"""Small scenes with known answers, and ways to run the command on them."""

import contextlib
import io
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import rasterio
from rasterio import Affine
from scipy.ndimage import gaussian_filter

from geo_cenmf import Model
from geo_cenmf.cli.main import main

COMMAND = [sys.executable, "-m", "geo_cenmf"]
UTM = {"crs": "EPSG:32633", "transform": Affine(30, 0, 400_000, 0, -30, 5_800_000)}
WAVELENGTHS = np.linspace(420, 2400, 40)


def smooth_spectra(count, wavelengths=WAVELENGTHS):
    """Unlike one another: each has its own broad bump."""
    centres = np.linspace(500, 2300, count)
    return 0.15 + 0.4 * np.exp(-(((wavelengths[:, None] - centres) / 350) ** 2))


def patchy_abundances(count, height, width, seed=0):
    """Pure patches that blend at their edges."""
    fields = gaussian_filter(
        np.random.default_rng(seed).normal(size=(count, height, width)), (0, 3, 3)
    )
    shares = np.exp(4 * fields / fields.std())
    return shares / shares.sum(axis=0)


def mixed_cube(count=3, height=40, width=50, noise=0.002, seed=0):
    spectra, truth = smooth_spectra(count), patchy_abundances(count, height, width, seed)
    cube = np.tensordot(spectra, truth, 1)
    return cube + np.random.default_rng(seed).normal(0, noise, cube.shape), spectra, truth


def write_cube(path, cube, wavelengths=WAVELENGTHS, grid=UTM, **profile):
    count, height, width = cube.shape
    profile = {"driver": "GTiff", "dtype": "float32", **grid, **profile}
    with rasterio.open(path, "w", count=count, height=height, width=width, **profile) as target:
        target.write(cube.astype(profile["dtype"]))
        for band, centre in enumerate([] if wavelengths is None else wavelengths, start=1):
            target.update_tags(band, wavelength=centre, wavelength_units="nm")
    return path


def known_model(spectra, names=None, wavelengths=WAVELENGTHS, **fields):
    names = names or [f"m{index}" for index in range(spectra.shape[1])]
    fields = {"band_weights": np.ones(len(spectra)), **fields}
    materials = np.arange(len(names))
    return Model(tuple(names), spectra, materials, wavelengths_nm=wavelengths, **fields)


def read(path):
    with rasterio.open(path) as source:
        return source.read()


def contents(folder):
    """Every file and folder below, hidden ones too."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in folder.rglob("*")
    }


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def command(*words):
    """Run the command in this process, which spares importing everything again."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Outcome(status, out.getvalue(), err.getvalue())


def process(*words, **keywords):
    done = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, text=True, timeout=300, **keywords
    )
    return Outcome(done.returncode, done.stdout, done.stderr)


def succeeds(*words):
    outcome = command(*words)
    assert outcome.status == 0, outcome.err
    return outcome.out


def assert_one_sentence(outcome, phrase):
    assert outcome.status != 0
    assert outcome.err.startswith("geo-cenmf: error: "), outcome.err
    assert outcome.err.count("\n") == 1, outcome.err
    assert "unforeseen" not in outcome.err
    assert phrase in outcome.err
