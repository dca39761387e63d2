"""Sentinel-2 as ESA delivers it."""

import shutil

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from support.deliveries import S2_LAND, TILE, blocks, opened, write_jp2, write_safe
from support.scenes import refusal

MASKED = np.zeros((6, 6), bool)
MASKED[:2] = MASKED[2, [0, 2]] = True


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    return write_safe(tmp_path_factory.mktemp("safe"))


def at_20_metres(truth, bands=S2_LAND):
    return np.where(MASKED, np.nan, [blocks(truth[band], 2) for band in bands])


@pytest.mark.parametrize("pick", [".", "..", "MTD_MSIL2A.xml", "GRANULE", "GRANULE/*/IMG_DATA"])
def test_any_way_into_the_product(product, pick):
    safe, truth = product
    scene, values = opened(next(safe.glob(pick)) if "*" in pick else safe / pick)
    assert_allclose(values, at_20_metres(truth), atol=1.1e-4)
    assert (scene.product, scene.band_names, scene.warnings) == ("Sentinel-2 L2A", S2_LAND, [])
    assert scene.sources["offset"] == "MTD_MSIL2A.xml"


def test_the_zip_and_the_names_that_qgis_gives(product, tmp_path):
    safe, truth = product
    archive = shutil.make_archive(tmp_path / safe.name, "zip", safe.parent, safe.name)
    inside = f"/vsizip/{archive}/{safe.name}/MTD_MSIL2A.xml"
    for source in (archive, tmp_path, inside, f"SENTINEL2_L2A:{inside}:10m:EPSG_32633"):
        scene, values = opened(source)
        assert_allclose(values, at_20_metres(truth), atol=1.1e-4)
        assert scene.files == [archive]


@pytest.mark.parametrize(
    ("baseline", "tile"), [("02.05", f"L2A_{TILE}"), ("03.01", TILE), ("04.00", TILE)]
)
def test_each_baseline_has_its_own_offset_even_without_the_xml(tmp_path, baseline, tile):
    safe, truth = write_safe(tmp_path, baseline, tile)
    assert_allclose(opened(safe)[1], at_20_metres(truth), atol=1.1e-4)
    (safe / "MTD_MSIL2A.xml").unlink()
    scene, values = opened(safe)
    assert_allclose(values, at_20_metres(truth), atol=1.1e-4)
    assert "going by the baseline" in " ".join(scene.notes)


def test_resolution_chooses_the_grid(product):
    safe, truth = product
    scene, fine = opened(safe, resolution=10)
    assert scene.grid.transform[:6] == (10, 0, 399_960, 0, -10, 5_900_040)
    assert_array_equal(np.isnan(fine[0]), MASKED.repeat(2, 0).repeat(2, 1))
    assert_allclose(fine[6, 6:], truth["B08"][6:], atol=1e-6)
    assert_allclose(fine[9, 7::2, 1::2], blocks(truth["B12"], 2)[3:], atol=1e-4)
    assert_array_equal(scene.read(slice(7, 10), slice(3, 8)), fine[:, 7:10, 3:8])
    for metres in (30, 60):
        coarse = opened(safe, resolution=metres, cloud_mask=False)[1]
        assert_allclose(coarse[6, 0], blocks(truth["B08"], metres // 10)[0], atol=1e-4)
    assert "pixels of 15 m" in refusal(opened, safe, resolution=15)


def test_listed_bands_find_their_product(product):
    safe, truth = product
    images = next(safe.glob("GRANULE/*/IMG_DATA"))
    bands = [band for band in S2_LAND if band != "B08"]
    for source in (images / "R20m", sorted(images.glob("R20m/*"))):
        assert_allclose(opened(source)[1], at_20_metres(truth, bands), atol=1e-4)
    assert_allclose(opened(sorted(images.glob("*/*")))[1], at_20_metres(truth), atol=1.1e-4)
    assert np.isnan(opened(images / "R10m")[1]).sum() == 4 * 4 * MASKED.sum()
    assert "is a mask" in refusal(opened, next(images.glob("R20m/*SCL*")))


def test_defects_stay_out_without_the_cloud_mask(product):
    values = opened(product[0], cloud_mask=False)[1]
    assert np.argwhere(np.isnan(values[0])).tolist() == [[2, 2]]


def test_a_mean_over_a_gap_is_a_gap(product, tmp_path):
    safe = shutil.copytree(product[0], tmp_path / "renamed")
    stored = np.full((12, 12), 3000, "uint16")
    stored[11, 11] = 0
    write_jp2(next(safe.rglob("*B08*")), stored, 10)
    assert_allclose(opened(safe)[1][6, 5, 4:], [0.2, np.nan], atol=1e-6)


def test_level_1c_is_top_of_atmosphere(tmp_path):
    for band, metres in {"B02": 10, "B08": 10, "B11": 20, "B12": 20, "B10": 60}.items():
        stored = np.full((120 // metres,) * 2, 2000 + metres, "uint16")
        write_jp2(tmp_path / f"GRANULE/L1C/IMG_DATA/{TILE}_{band}.jp2", stored, metres)
    scene, values = opened(tmp_path)
    assert scene.level == "top of atmosphere" and "not surface reflectance" in scene.warnings[0]
    assert_allclose(values[:, 0, 0], [0.101, 0.101, 0.102, 0.102], atol=1e-6)


def test_two_products_are_both_named(product, tmp_path):
    for name in ("N0400", "N0509"):
        shutil.copytree(product[0], tmp_path / product[0].name.replace("N0509", name))
    message = refusal(opened, tmp_path)
    assert "N0400" in message and "N0509" in message


def test_agreement_with_the_driver_in_gdal(shared):
    safe = next(shared.glob("faults/sentinel2-safe/*.SAFE"))
    scene, values = opened(safe)
    with rasterio.open(f"SENTINEL2_L2A:{safe / 'MTD_MSIL2A.xml'}:20m:EPSG_32633") as gdal:
        assert gdal.transform == scene.grid.transform
        tags = {gdal.tags(i)["BANDNAME"]: (i, gdal.tags(i)) for i in gdal.indexes}
        for name in ("B5", "B8A", "B12"):
            index, about = tags[name]
            ours = [band.replace("B0", "B") for band in scene.band_names].index(name)
            stored = gdal.read(index, window=((0, 30), (0, 30))).astype(float)
            assert_allclose(
                values[ours], (stored + float(about["BOA_ADD_OFFSET"])) / 1e4, atol=1e-6
            )
            assert scene.facts["wavelengths_nm"][ours] == pytest.approx(
                float(about["WAVELENGTH"]), rel=0.005
            )
