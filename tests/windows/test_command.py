"""geo-cenmf.exe, with a legacy code page and with paths as Windows users type them."""

import json
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support.runs import assert_one_sentence, command, contents, read, succeeds

import geo_cenmf

PROGRAM = Path(sysconfig.get_path("scripts")) / "geo-cenmf.exe"
APPLY = "--model", "model.json", "--no-report"


def program(*words):
    """Its output goes to a pipe, for which Python takes the system's code page."""
    return subprocess.run([PROGRAM, *map(str, words)], capture_output=True, timeout=300)


def test_it_is_the_installed_package_that_runs():
    assert Path(geo_cenmf.__file__).is_relative_to(sys.prefix)
    assert program("--version").stdout.decode().split() == ["geo-cenmf", geo_cenmf.__version__]


def test_the_demo_finds_its_true_cover(folder):
    done = program("demo", folder / "démo 水")
    assert done.returncode == 0, done.stderr
    with rasterio.open("démo 水/cover.tif") as found, rasterio.open("démo 水/truth.tif") as truth:
        order = [found.descriptions.index(name) + 1 for name in ("vegetation", "water")]
        true_order = [truth.descriptions.index(name) + 1 for name in ("vegetation", "water")]
        assert np.nanmean(abs(found.read(order) - truth.read(true_order))) < 0.03
    assert "<svg" in Path("démo 水/cover_report.html").read_text(encoding="utf-8")


def test_json_keeps_the_letters_that_the_code_page_lacks(folder):
    done = program("unmix", "scène.tif", "-o", "水.tif", *APPLY, "--progress", "json")
    last = json.loads(done.stdout.splitlines()[-1])
    assert Path(last["files"]["abundances"]).samefile(folder / "水.tif")
    assert "水" in last["summary"]


def test_an_error_about_such_a_name_is_one_sentence(folder):
    done = program("info", "水.tif")
    assert done.returncode == 1
    assert done.stderr.startswith(b"geo-cenmf: error: ") and done.stderr.count(b"\n") == 1
    assert b"unforeseen" not in done.stderr


@pytest.mark.parametrize(
    "spelling",
    [
        lambda path: f".\\{path.name}",
        lambda path: f"..\\{path.parent.name}\\{path.name}",
        lambda path: path.as_posix(),
        lambda path: str(path)[0].lower() + str(path)[1:],
        lambda path: f"\\\\?\\{path}",
    ],
    ids=["dot", "parent", "slashes", "small drive letter", "long form"],
)
def test_every_spelling_of_a_path(folder, spelling):
    succeeds("unmix", spelling(folder / "scène.tif"), "-o", spelling(folder / "new.tif"), *APPLY)
    np.testing.assert_array_equal(read("new.tif"), read("été.tif"))


def test_an_input_is_not_overwritten_under_other_capitals(folder):
    outcome = command("unmix", "scène.tif", "-o", "SCÈNE.TIF", *APPLY, "--overwrite")
    assert_one_sentence(outcome, "is an input")


@pytest.mark.parametrize("name", ["what?.tif", "12:30.tif", 'a"b.tif', "con.tif"])
def test_a_name_that_windows_forbids_is_refused(folder, name):
    before = contents(folder)
    assert_one_sentence(command("unmix", "scène.tif", "-o", name, *APPLY), "Windows does not allow")
    assert contents(folder) == before


def test_tables_have_no_empty_rows_and_keep_their_letters(folder):
    for table in ("été_areas.csv", "été_endmembers.csv", "été_endmembers.hdr"):
        text = Path(table).read_bytes()
        assert b"\r\r" not in text and "forêt".encode() in text


def test_wildcards_are_expanded_though_the_shell_does_not(folder):
    (folder / "dates [2024]").mkdir()
    for name in ("mai.tif", "août.tif"):
        shutil.copy("scène.tif", folder / "dates [2024]" / name)
    succeeds("batch", "dates [2024]\\*.tif", "-o", "series", *APPLY)
    for name in ("mai", "août"):
        np.testing.assert_array_equal(read(f"series/{name}_cover.tif"), read("été.tif"))
