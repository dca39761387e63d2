"""These tests run only on Windows, against the installed package: `make test-windows`."""

import shutil
import sys

import pytest
from support.runs import known_model, mixed_cube, succeeds, write_cube

collect_ignore_glob = [] if sys.platform == "win32" else ["test_*.py"]


@pytest.fixture(scope="session")
def _finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    cube, spectra, _ = mixed_cube()
    known_model(spectra, ["forêt", "水", "sol"]).save(folder / "model.json")
    words = write_cube(folder / "scène.tif", cube), "--model", folder / "model.json"
    succeeds("unmix", *words, "-o", folder / "été.tif", "--dominant", "--envi-library")
    return folder


@pytest.fixture
def folder(_finished, tmp_path, monkeypatch):
    """The working folder, with scène.tif, model.json and the result été.tif."""
    folder = shutil.copytree(_finished, tmp_path / "Zoë's 地図 (1) & 100%")
    monkeypatch.chdir(folder)
    return folder
