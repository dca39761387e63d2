"""Cloud masks wherever they lie, read by their producers' tables or as the user says."""

import json

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from rasterio.transform import Affine
from rasterio.warp import transform as reprojected
from support.deliveries import (
    OLI_NM,
    S2_LAND,
    S2_NM,
    landscape,
    opened,
    write_labelled,
    write_landsat,
)
from support.scenes import UTM, refusal, write_envi, write_tiff

from geo_cenmf.cli.main import main
from geo_cenmf.reading.cube import as_cube, open_cube
from geo_cenmf.reading.narrow import narrow
from geo_cenmf.spectra.quality import parse_codes

CLEAR = np.rint(landscape([S2_NM[band] for band in S2_LAND]) * 1e4).astype("int16")
CLOUDY = CLEAR + np.where(np.arange(24)[:, None] < 2, 6000, 0).astype("int16")
# From each producer's table: values for cloud and shadow, and for clear ground, snow and water.
CODES = {
    "SCL": ([9, 8, 10, 3], [4, 5, 6, 7, 11, 2]),
    "QA_PIXEL": ([22280, 23888], [21824, 21952, 30048]),
    "pixel_qa": ([480, 328], [322, 324, 336]),
    "oa_fmask": ([2, 3], [1, 4, 5]),
    "fmask": ([2, 3], [1, 4, 5]),
    "Fmask": ([66, 68, 72], [64, 96, 80]),
    "FMASK": ([4, 2], [0, 1, 3]),
    "cfmask": ([4, 2], [0, 1, 3]),
    "CLM": ([11, 33, 128], [0]),
    "QAI": ([4, 2, 6, 8], [0, 16, 32, 64]),
    "state_1km": ([9, 10, 12, 1032], [8, 11, 40, 4104]),
    "QA60": ([1024, 2048], [0]),
    "MSK_CLDPRB": ([95, 60], [0, 20]),
    "cloud_mask": ([1, 1], [0]),
    "QAPixel": ([22280], [21824]),
    "pixel_quality": ([22280, 23888], [21824]),
    "oa_s2cloudless_mask": ([2, 2], [1]),
    "Fmask4": ([4, 2], [0, 1, 3]),
    "MSK_CLASSI_OPAQUE": ([1], [0]),
}


def layer(bad, good):
    """The bad values in the first rows, one in each, and the good ones in the rest."""
    rows = [*bad, *np.resize(good, 24 - len(bad))]
    return np.repeat(np.array(rows, "uint16")[:, None], 24, axis=1)


def rows_left_out(values):
    return np.flatnonzero(np.isnan(np.asarray(values)[0]).all(axis=1)).tolist()


def scene_file(folder, name="site_20200101.tif", values=CLOUDY):
    folder.mkdir(exist_ok=True)
    return write_labelled(folder / name, values, S2_LAND)


@pytest.mark.parametrize("name", CODES)
def test_each_code_in_a_band_and_in_a_file(tmp_path, name):
    codes = layer(*CODES[name])
    stack = write_labelled(tmp_path / "a.tif", np.concatenate([CLOUDY, [codes]]), [*S2_LAND, name])
    image = scene_file(tmp_path / "apart")
    write_tiff(image.with_name(f"site_20200101_{name}.tif"), codes)
    for source in (stack, image.parent):
        scene, values = opened(source)
        assert rows_left_out(values) == list(range(len(CODES[name][0])))
        assert name in scene.sources["cloud_mask"] and scene.warnings == []


@pytest.mark.parametrize("chosen", [{}, {"cloud_mask": "fmask"}])
@pytest.mark.parametrize(
    ("values", "at_1600_nm", "left_out"),
    [
        ([4], 5500, [4]),  # Zhu's cloud
        ([4, 4, 2], 5500, [2, 4]),  # and its shadow
        ([4, 1, 2], 5500, [2, 4]),  # over the sea
        ([4], 600, []),  # Australia's snow
        ([4, 1, 2, 3], 600, [2, 3]),
    ],
)
def test_the_image_tells_whether_fmasks_4_is_cloud(tmp_path, values, at_1600_nm, left_out, chosen):
    codes = layer([], values)
    white = np.array([6500 if S2_NM[band] < 1000 else at_1600_nm for band in S2_LAND])
    image = np.where(codes == 4, white[:, None, None] + CLEAR // 20, CLEAR)
    stack = np.concatenate([image, [codes]]).astype("int16")
    _, read = opened(write_labelled(tmp_path / "a.tif", stack, [*S2_LAND, "fmask"]), **chosen)
    assert rows_left_out(read) == np.flatnonzero(np.isin(codes[:, 0], left_out)).tolist()


def test_an_fmask_as_the_area_is_refused_only_where_4_is_in_doubt(tmp_path):
    cube = open_cube(scene_file(tmp_path / "scene"))
    zhus = write_tiff(tmp_path / "a_fmask.tif", layer([4, 4, 2], [0, 1]))
    assert "--cloud-mask" in refusal(lambda mask: narrow(cube, mask=mask), zhus)
    australias = write_tiff(tmp_path / "b_fmask.tif", layer([2, 3], [1, 4, 5]))
    assert rows_left_out(narrow(cube, mask=australias)) == [0, 1]


@pytest.mark.parametrize(
    ("place", "outcome"),
    [
        ("BOA/MASKS/site_20200101_SCL_20m.tif", "used"),
        ("SCL/site_20200101_SCL.tif", "used"),
        ("BOA/scl.tif", "used"),
        ("SCL/site_20200101.tif", "used"),
        ("BOA/aux/quality/siteSCL.tif", "used"),
        ("masks/site_20200101.tif", "named"),
        ("BOA/site_20200101_mask.tif", "named"),
        ("BOA/site_20200101_flags.tif", "named"),
        ("SCL/site_20200202.tif", "ignored"),
        ("BOA/T33UUU_20200101T101559_SCL.tif", "named"),
        ("BOA/site_20200101_quality.tif", "named"),
        ("BOA/site_20200202_SCL.tif", "ignored"),
        ("BOA/lake_SCL.tif", "ignored"),
        ("other/site_20200101_SCL.tif", "ignored"),
    ],
)
def test_whose_mask_a_file_is(tmp_path, place, outcome):
    image, mask = scene_file(tmp_path / "BOA"), tmp_path / place
    mask.parent.mkdir(parents=True, exist_ok=True)
    write_tiff(mask, layer(*CODES["SCL"]))
    scene, values = opened(image)
    assert np.isnan(values).any() == (outcome == "used") == (str(mask) in scene.files)
    assert (mask.name in " ".join(scene.warnings)) == (outcome == "named")


def test_an_array_from_rioxarray_keeps_the_mask_beside_its_file(tmp_path):
    image = scene_file(tmp_path)
    write_tiff(tmp_path / "site_20200101_SCL.tif", layer(*CODES["SCL"]))
    assert rows_left_out(as_cube(rioxarray.open_rasterio(image)[:, 2:])) == [0, 1]


@pytest.mark.parametrize("certain", [1, 100])
def test_a_probability_as_a_fraction_or_in_percent(tmp_path, certain):
    chances = layer([95, 60], [0, 0, 0, 1, 20]).astype("float32") * certain / 100
    write_tiff(tmp_path / "site_20200101_cloud_probability.tif", chances)
    assert rows_left_out(opened(scene_file(tmp_path))[1]) == [0, 1]


def test_theias_saturation(tmp_path):
    name = "SENTINEL2B_20220611-104734-621_L2A_T33UUU_C_V3-0"
    (tmp_path / "MASKS").mkdir()
    for band, values in zip(S2_LAND, CLOUDY, strict=True):
        write_tiff(tmp_path / f"{name}_FRE_{band.replace('B0', 'B')}.tif", values)
    for kind, bad in (("CLM_R2", [3]), ("SAT_R1", [0, 4]), ("SAT_R2", [0, 0, 0, 16])):
        write_tiff(tmp_path / f"MASKS/{name}_{kind}.tif", layer(bad, [0]))
    assert rows_left_out(opened(tmp_path)[1]) == [0, 1, 3]


def test_a_mask_that_two_scenes_could_own_is_only_named(tmp_path):
    image, _ = scene_file(tmp_path, "before.tif"), scene_file(tmp_path, "after.tif")
    write_tiff(tmp_path / "SCL.tif", layer(*CODES["SCL"]))
    scene, values = opened(image)
    assert not np.isnan(values).any() and "SCL.tif" in scene.warnings[0]


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("cloud_mask", layer([0, 0], [1])),  # 1 is clear
        ("scl_mask", layer([0, 0], [1])),  # made from SCL
        ("SCL", layer([90, 80], [40])),
        ("BQA", layer([2800], [2720])),
    ],
)
def test_a_mask_that_is_not_understood_is_named_until_its_values_are(tmp_path, name, codes):
    image = scene_file(tmp_path)
    write_tiff(tmp_path / f"site_20200101_{name}.tif", codes)
    scene, values = opened(image)
    assert not np.isnan(values).any() and "--cloud-values" in scene.warnings[0]
    scene, values = opened(image, cloud_values=str(codes[0, 0]))
    assert rows_left_out(values)[0] == 0 and scene.warnings == []


@pytest.mark.parametrize(("name", "counts_when_clear"), [("QA60", 0), ("SCL", 0), ("CLM", 1)])
def test_an_empty_mask_is_no_clear_sky(tmp_path, name, counts_when_clear):
    for image, is_cloudy in ((CLEAR, False), (CLOUDY, True)):
        stack = np.concatenate([image, 0 * image[:1]])
        cube = open_cube(write_labelled(tmp_path / "a.tif", stack, [*S2_LAND, name]))
        assert cube[:10].notnull().all()
        assert ("cloud_mask" in cube.attrs) == (counts_when_clear and not is_cloudy)
        assert ("is empty" in " ".join(cube.warnings)) == is_cloudy


@pytest.mark.parametrize("nodata", [-9999, np.nan, -1])
def test_a_band_of_nodata_is_empty_too(tmp_path, nodata):
    stack = np.concatenate([CLOUDY, np.full((1, 24, 24), nodata)]).astype("float32")
    cube = open_cube(write_labelled(tmp_path / "a.tif", stack, [*S2_LAND, "QA60"], nodata=nodata))
    assert cube[:10].notnull().all() and "is empty" in cube.warnings[0]


def test_the_user_names_any_raster_on_any_grid(tmp_path):
    image = scene_file(tmp_path)
    (west, east), (north, south) = reprojected(
        UTM, "EPSG:4326", [399_000, 402_000], [5_800_500, 5_798_500]
    )
    grid = Affine((east - west) / 300, 0, west, 0, (south - north) / 400, north)
    x, y = np.meshgrid(west + grid.a * (np.arange(300) + 0.5), north + grid.e * np.arange(0.5, 400))
    northing = np.reshape(reprojected("EPSG:4326", UTM, x.ravel(), y.ravel())[1], x.shape)
    rows = np.floor((5_800_000 - northing) / 30).astype("int16")
    mask = write_tiff(tmp_path / "x.tif", np.stack([0 * rows, rows]), crs=4326, transform=grid)
    for text, expected in (("3, 8-9", [3, 8, 9]), (">21", [22, 23]), ("not 1-23", [0])):
        values = opened(image, cloud_mask=f"{mask}:2", cloud_values=text)[1]
        assert rows_left_out(values) == expected
    array = open_cube(image).drop_vars("good_band")
    cube = open_cube(array, cloud_mask=f"{mask}:2", cloud_values=[5, 7], chunks=7)
    assert rows_left_out(cube) == [5, 7]
    assert "--cloud-values" in refusal(opened, image, cloud_mask=f"{mask}:2")
    assert "choose one" in refusal(opened, image, cloud_mask=mask)
    assert "neither a file nor" in refusal(opened, image, cloud_mask="SLC")
    assert "no mask for" in refusal(opened, image, cloud_values="1")
    assert "not understood" in refusal(opened, image, cloud_values="bits 40")


def test_a_mask_is_set_aside_before_bands_are_counted(tmp_path, capsys):
    codes = layer(*CODES["SCL"])
    stack = write_tiff(tmp_path / "a.tif", np.concatenate([CLOUDY, [codes]]))
    scene = opened(stack, sensor="sentinel2")[0]
    assert scene.facts["wavelengths_nm"][8] == 1613.7 and "--cloud-mask" in scene.warnings[0]
    flags = ["--sensor", "sentinel2", "--cloud-mask", "11", "--cloud-values", "3,8-10", "--json"]
    assert main(["info", str(stack), *flags]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["bad_bands"], facts["cloud_mask"], facts["warnings"]) == ([11], True, [])
    listed = [write_tiff(tmp_path / "b.tif", CLOUDY), write_tiff(tmp_path / "my_SCL.tif", codes)]
    scene, values = opened(listed, sensor="sentinel2")
    assert scene.shape[0] == 10 and rows_left_out(values) == [0, 1, 2, 3]


@pytest.mark.parametrize("invert", [False, True])
def test_a_quality_layer_given_as_the_mask(tmp_path, invert):
    cube = open_cube(scene_file(tmp_path / "a"))
    mask = write_tiff(tmp_path / "SCL.tif", layer(*CODES["SCL"]))
    assert rows_left_out(narrow(cube, mask=mask, invert_mask=invert)) == [0, 1, 2, 3]
    kept = narrow(cube, mask=write_tiff(mask, layer([0], [1])), invert_mask=invert)
    assert rows_left_out(kept) == (list(range(1, 24)) if invert else [0])


LEGENDS = [
    ([7, 9], [1], {"flag_values": [1, 7, 9], "flag_meanings": "no_cloud thick_cloud cloud_shadow"}),
    ([5, 16], [1], {"flag_masks": [1, 4, 16], "flag_meanings": "land cloud cirrus"}),
    ([2, 2], [1, 3], {"flag_values": [1, 2, 3], "flag_meanings": "cloudfree cloudy NotCloud"}),
    ([2, 2], [1], {"flag_values": "1, 2", "flag_meanings": "No cloud, Thick cloud"}),
    ([1, 1], [0], {"standard_name": "cloud_binary_mask"}),
]


@pytest.mark.parametrize(("bad", "good", "attrs"), LEGENDS)
def test_a_variable_with_its_own_legend(tmp_path, bad, good, attrs):
    dims, flags = ("band", "y", "x"), (("y", "x"), layer(bad, good), attrs)
    cube = xr.Dataset({"reflectance": (dims, CLOUDY)}, {"band": S2_LAND})
    by_band = cube.reflectance.to_dataset("band").assign(state=flags)
    cube.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    xr.Dataset({"state": flags}).to_netcdf(path, "a", group="masks", engine="h5netcdf")
    by_band.to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    for source in (cube.assign(state=flags).chunk(7), by_band, path, tmp_path / "b.nc"):
        assert rows_left_out(opened_cube := open_cube(source)) == [0, 1]
        assert as_cube(opened_cube.compute()).cloud_mask.endswith("state")


def test_a_mask_of_true_and_false_and_one_with_class_names(tmp_path):
    bands = xr.DataArray(CLOUDY, {"band": S2_LAND}, ("band", "y", "x")).to_dataset("band")
    dataset = bands.assign(cloud=(("y", "x"), layer([1, 1], [0]) > 0))
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    image, codes = scene_file(tmp_path / "envi"), layer([1, 2], [0, 3])[None]
    names = ["Clear", "Cloud", "Cloud shadow", "Water"]
    write_envi(image.with_name("site_20200101_quality.img"), codes, class_names=names)
    for source in (dataset, tmp_path / "a.nc", image):
        assert rows_left_out(open_cube(source)) == [0, 1]
    assert open_cube(image, cloud_mask=False).cloud_mask == "--no-cloud-mask"


def test_landsat_bands_of_collection_1_beside_their_cfmask(tmp_path):
    name, stored = "LC80340322016205LGN00_{}_crop.tif", landscape(OLI_NM) * 1e4
    for number, band in enumerate(stored.astype("int16"), 1):
        write_tiff(tmp_path / name.format(f"sr_band{number}"), band)
    write_tiff(tmp_path / name.format("cfmask"), layer(*CODES["cfmask"]))
    write_tiff(tmp_path / name.format("cfmask_conf"), layer([3], [1, 2]))
    scene, values = opened(tmp_path)
    assert (scene.sensor.name, rows_left_out(values), scene.warnings) == ("landsat8", [0, 1], [])


def test_a_planetscope_composite(tmp_path):
    write_labelled(tmp_path / "composite.tif", CLEAR[[0, 1, 2, 7]], ["blue", "green", "red", "nir"])
    udm2 = np.eye(8, 24, dtype="uint8")[:, :, None].repeat(24, axis=2)
    write_tiff(tmp_path / "composite_udm2.tif", udm2)
    for source in (tmp_path, tmp_path / "composite.tif", sorted(tmp_path.iterdir())):
        assert rows_left_out(opened(source)[1]) == [2, 5]


def test_saturation_counts_in_the_bands_that_are_used(tmp_path):
    truth = write_landsat(tmp_path, "LT05_L2SP_192023_20010601_20200608_02_T1")
    with rasterio.open(next(tmp_path.glob("*RADSAT*")), "r+") as file:
        file.write(layer([0] * 10 + [0b1, 0b100000, 0b1000000], [0]), 1)  # bands 1, 6 and 7
    scene, values = opened(tmp_path)
    assert rows_left_out(values) == [0, 1, 2, 3, 4, 10, 12] and "RADSAT" in " ".join(scene.notes)
    assert_allclose(opened(tmp_path, cloud_mask=False)[1][:, 1:], truth[:, 1:], atol=2e-5)


@given(st.sets(st.integers(0, 15), min_size=1), st.integers(0, 2**16 - 1))
def test_bits_as_a_user_writes_them(bits, value):
    codes, expected = (
        parse_codes(f"Bits {', '.join(map(str, bits))}"),
        any(value >> b & 1 for b in bits),
    )
    for dtype in ("uint16", "int16", "float32"):
        assert codes.marks(np.array([value]).astype(dtype))[0] == expected
