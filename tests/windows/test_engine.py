"""The parts of the QGIS plugin that run in the engine's Python, and so need no QGIS."""

import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    runpy.run_path(str(ROOT / "scripts" / "build_plugin.py"))["build"](folder / "plugin.zip")
    with zipfile.ZipFile(folder / "plugin.zip") as archive:
        archive.extractall(folder)
    return folder / "geo_cenmf_qgis" / "engine"


def launch(python, engine, *words):
    command = [python, "-I", "-X", "utf8", engine / "launch.py", *words]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300)


def test_it_runs_the_plugins_copy_of_the_command(engine, folder):
    assert "scène.tif" in launch(sys.executable, engine, "info", "scène.tif").stdout


def test_a_python_whose_sqlite_lies_elsewhere_is_refused_until_it_is_lent_that_folder(
    engine, tmp_path
):
    """OSGeo4W's Python is laid out like this."""
    home, dlls = tmp_path / "Python312", tmp_path / "bin"
    if not Path(sys.prefix, "sqlite3.dll").exists():
        pytest.skip("needs the embeddable build of Python, which is one flat folder")
    shutil.copytree(sys.prefix, home, ignore=shutil.ignore_patterns("Lib", "Scripts", "*.py"))
    dlls.mkdir()
    shutil.move(home / "sqlite3.dll", dlls)
    refused = launch(home / "python.exe", engine, "--check-python")
    assert "cannot import sqlite3 (DLL load failed" in refused.stderr

    packages = home / "Lib" / "site-packages"
    packages.mkdir(parents=True)
    shutil.copyfile(engine / "qgis_dlls.py", packages / "sitecustomize.py")
    (packages / "qgis_dlls.txt").write_text(f"{tmp_path / 'removed'}\n{dlls}", encoding="utf-8")
    accepted = launch(home / "python.exe", engine, "--check-python")
    assert accepted.returncode == 0, accepted.stderr
