import inspect
import json

import dask
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from shapely import box
from support.runs import UTM, WAVELENGTHS, known_model, mixed_cube, read, write_cube

import geo_cenmf as gc

STORED = 5e-4  # written fractions are rounded


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    cube = mixed_cube(height=160, width=150)[0]  # more pixels than the sample takes
    cube[:, :9, :7] = np.nan
    return write_cube(tmp_path_factory.mktemp("api") / "scene.tif", cube, nodata=np.nan)


@pytest.fixture(scope="module")
def result(scene):
    return gc.unmix(gc.open_cube(scene), n_endmembers=3)


@pytest.fixture(scope="module")
def model(scene):
    return gc.fit(scene, 3)


def test_the_result_is_lazy_georeferenced_and_right(result):
    _, spectra, truth = mixed_cube(height=160, width=150)
    assert result.abundances.dims == ("endmember", "y", "x")
    assert result.abundances.chunks is not None
    for each in (result, result.abundances, result.residual_rmse):
        assert (each.rio.crs, each.rio.transform()) == (UTM["crs"], UTM["transform"])
    order = np.argsort(result.endmembers.argmax("band").to_numpy())
    np.testing.assert_allclose(result.endmembers[:, order], spectra, atol=0.02)
    found = result.abundances.to_numpy()[order]
    assert np.isnan(found[:, :9, :7]).all()
    assert np.abs(found - truth)[:, 9:].mean() < 0.02


@pytest.mark.parametrize("chunks", [37, (5, 150)])
def test_chunks_and_threads_do_not_change_the_result(scene, result, chunks):
    with dask.config.set(num_workers=3):
        other = gc.unmix(gc.open_cube(scene, chunks=chunks), n_endmembers=3).compute()
    np.testing.assert_array_equal(other.endmembers, result.endmembers)
    np.testing.assert_allclose(other.abundances, result.abundances, atol=1e-7)


def test_the_active_scheduler_does_the_work(scene, model, tmp_path):
    calls = []

    def scheduler(*arguments, **keywords):
        calls.append(1)
        return dask.get(*arguments, **keywords)

    lazy = gc.unmix(scene, model=model)
    with dask.config.set(scheduler=scheduler):
        gc.write(lazy, tmp_path / "out.tif")
    assert calls


def test_a_saved_model_gives_the_same_layers(scene, result, tmp_path):
    files = gc.write(result, tmp_path / "cover.tif")
    again = gc.unmix(scene, model=gc.Model.load(files["model"]))
    np.testing.assert_allclose(again.abundances, read(files["abundances"]), atol=STORED)


def test_arrays_that_rioxarray_clipped_or_reprojected(scene, model, result, tmp_path):
    opened = rioxarray.open_rasterio(scene, masked=True)
    clipped = opened.rio.clip_box(400_600, 5_798_000, 402_000, 5_799_000)
    part = gc.unmix(clipped, model=model).abundances
    np.testing.assert_allclose(part, result.abundances.sel(x=part.x, y=part.y), atol=1e-5)
    warped = opened.rio.reproject("EPSG:4326")
    gc.write(gc.unmix(warped, model=model), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as written:
        assert written.crs == "EPSG:4326"
        assert written.transform.almost_equals(warped.rio.transform(), 1e-12)


def test_a_result_can_be_sliced_computed_and_renamed_before_writing(result, tmp_path):
    part = result.isel(y=slice(10, 30), x=slice(20, 25)).compute()
    gc.write(part.assign_coords(endmember=["a", "b", "c"]), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as written:
        assert written.descriptions == ("a", "b", "c")
        assert (written.transform.c, written.transform.f) == (400_600, 5_799_700)
        np.testing.assert_allclose(written.read(), part.abundances, atol=STORED)


def test_a_result_goes_to_zarr_and_can_still_be_written(result, tmp_path):
    result.to_zarr(tmp_path / "out.zarr")
    back = xr.open_zarr(tmp_path / "out.zarr", decode_coords="all")
    assert back.abundances.rio.crs == UTM["crs"]
    gc.write(back, tmp_path / "out.tif")
    np.testing.assert_allclose(read(tmp_path / "out.tif"), result.abundances, atol=STORED)


def test_one_layer_saves_and_reprojects_with_rioxarray(result, tmp_path):
    result.abundances.rio.to_raster(tmp_path / "plain.tif")
    with rasterio.open(tmp_path / "plain.tif") as written:
        assert np.isnan(written.nodata)
        assert written.transform == UTM["transform"]
    assert np.nanmax(result.abundances.rio.reproject("EPSG:4326")) <= 1


@pytest.mark.parametrize("spoil", [lambda r: r.abundances, lambda r: r.isel(endmember=[1, 1])])
def test_part_of_a_result_is_not_written_as_a_whole_one(result, tmp_path, spoil):
    with pytest.raises(gc.GeoCenmfError, match="to_raster"):
        gc.write(spoil(result), tmp_path / "out.tif")


def test_a_model_leaves_out_bands_that_are_empty_in_the_new_scene(tmp_path):
    cube, spectra, truth = mixed_cube()
    cube[5], cube[6] = np.nan, 0
    result = gc.unmix(write_cube(tmp_path / "scene.tif", cube), model=known_model(spectra))
    assert np.flatnonzero(result.band_weights == 0).tolist() == [5, 6]
    np.testing.assert_allclose(result.abundances, truth, atol=0.02)


def test_a_model_is_not_misled_by_the_middle_of_the_scene(tmp_path):
    cube, spectra, truth = mixed_cube(height=100, width=100)
    cube[5, 20:80, 20:80] = 0
    result = gc.unmix(write_cube(tmp_path / "scene.tif", cube), model=known_model(spectra))
    assert (result.band_weights == 1).all()
    np.testing.assert_allclose(result.abundances[:, :20], truth[:, :20], atol=0.02)


def test_one_model_for_scenes_that_each_lack_a_material_and_differ_in_units(tmp_path):
    _, spectra, shares = mixed_cube(count=3)
    shares = shares[:2] / shares[:2].sum(axis=0)
    noise = np.random.default_rng(0).normal(0, 0.002, (40, 40, 50))
    first = write_cube(tmp_path / "a.tif", np.tensordot(spectra[:, :2], shares, 1) + noise)
    second = (np.tensordot(spectra[:, 1:], shares, 1) + noise) * 1e4
    model = gc.fit([first, write_cube(tmp_path / "b.tif", second, WAVELENGTHS)], 3)
    order = np.argsort(model.endmembers.argmax(axis=0))
    np.testing.assert_allclose(model.endmembers[:, order], spectra, atol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"n_endmembers": 2.5},
        {"method": "best"},
        {"seed": -1},
        {"alpha": 0},
        {"seed": None},
        {"endmembers": np.eye(3)},
        {"fractions": "learned"},
        {"invert_mask": True},
    ],
)
def test_bad_options_are_refused(scene, options):
    with pytest.raises(gc.GeoCenmfError):
        gc.unmix(scene, **options)


def test_numpy_integers_and_a_list_of_bands(scene):
    model = gc.fit(scene, np.int64(3), seed=np.int32(1), bands=range(3, 31))
    assert np.flatnonzero(model.band_weights).tolist() == list(range(2, 30))


def test_a_misspelt_option_is_not_ignored(scene):
    with pytest.raises(TypeError, match="brigthness"):
        gc.unmix(scene, 3, brigthness="free")


def test_plots(result, tmp_path):
    import matplotlib

    matplotlib.use("agg")
    named = result.assign_coords(endmember=["$\\bad{$", "_hidden", "c"])
    maps, spectra = gc.plot_abundances(named), gc.plot_spectra(named)
    shown = [axes.images[0].get_array().filled(np.nan) for axes in maps.axes if axes.images]
    np.testing.assert_array_equal(shown, result.abundances)
    assert len(spectra.axes[0].get_legend().get_texts()) == 3
    for figure in (maps, spectra):
        figure.savefig(tmp_path / "figure.png")
    assert result.abundances.plot(col="endmember").axs.size == 3


@pytest.mark.parametrize(
    "name", ["fit", "unmix", "cover", "write", "refine", "change", "validate", "zonal", "open_cube"]
)
def test_every_keyword_is_typed_and_explained_with_an_example(name):
    function = getattr(gc, name)
    explained = {
        word for line in function.__doc__.splitlines() for word in line.strip().split(", ")
    }
    for keyword in inspect.signature(function).parameters.values():
        assert keyword.annotation is not keyword.empty
        assert keyword.name in explained
    assert ">>>" in function.__doc__


def test_sites_outside_the_mask_still_train(tmp_path):
    cube, spectra, truth = mixed_cube()
    cube[:, 0, :3] = spectra
    points = [{"type": "Point", "coordinates": [400_015 + 30 * k, 5_799_985]} for k in range(3)]
    features = [
        {"type": "Feature", "properties": {"class": name}, "geometry": point}
        for name, point in zip("abc", points, strict=True)
    ]
    crs = {"type": "name", "properties": {"name": UTM["crs"]}}
    sites = tmp_path / "sites.geojson"
    sites.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    scene, north = write_cube(tmp_path / "s.tif", cube), box(400_000, 5_799_700, 401_500, 5_800_000)
    result = gc.unmix(scene, endmembers=sites, mask=north, invert_mask=True)
    assert result.abundances[:, :10].isnull().all()
    np.testing.assert_allclose(result.abundances[:, 10:], truth[:, 10:], atol=0.02)
