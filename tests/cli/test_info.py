import json
import subprocess
import sys

from support.scenes import ROTATED, counts, write_envi, write_tiff

from geo_cenmf.cli.main import main


def info(capsys, *words):
    assert main(["info", *map(str, words)]) == 0
    return capsys.readouterr().out


def line(text, label):
    return next(" ".join(each.split()) for each in text.splitlines() if label in each)


def test_each_fact_comes_with_its_source(tmp_path, capsys):
    tags = [{"wavelength": 0.4 + band / 10, "bbl": int(band > 1)} for band in range(4)]
    path = write_tiff(tmp_path / "a.tif", counts(4), tags, transform=ROTATED, scales=1e-4)
    text = info(capsys, path, "--nodata", "-1")
    assert line(text, "Size") == "Size 4 × 9 × 13 (bands, rows, columns), int16 <- a.tif"
    assert "400 to 700 nm <- band tags of a.tif (micrometres" in line(text, "Wavelengths")
    assert line(text, "Bad bands") == "Bad bands 1-2 <- band tags of a.tif"
    assert line(text, "Nodata") == "Nodata -1 <- --nodata"
    assert "pixel 3.1 × 3.1" in text and "rotated 53°" in text


def test_json_for_a_scene_that_says_little(tmp_path, capsys):
    path = write_envi(tmp_path / "a.img", counts(dtype="float32"), data_ignore_value="nan")
    facts = json.loads(info(capsys, path, "--json"), parse_constant=int)  # NaN is not JSON
    assert (facts["shape"], facts["crs"], facts["wavelengths_nm"]) == ([20, 9, 13], None, None)


def test_a_library(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text(
        "nm,grass,soil\n500,.1,.2\n600,.1,.3\n800,.5,.4", "utf-8"
    )
    facts = json.loads(info(capsys, path, "--json"))
    assert (facts["names"], facts["wavelengths_nm"]) == (["grass", "soil"], [500, 600, 800])
    assert "grass, soil" in line(info(capsys, path), "Names")


def test_info_imports_nothing_heavy(tmp_path):
    script = "import sys; from geo_cenmf.cli.main import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", script, "info", write_tiff(tmp_path / "a.tif", counts())]
    words = set(subprocess.run(command, capture_output=True, check=True).stdout.split())
    assert b"rasterio" in words and not words & {b"xarray", b"dask", b"h5py", b"scipy", b"pandas"}
