"""Six stripes of ground, of which the model takes the sand for roofs and knows no burn."""

import io
import json
import sys

import numpy as np
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose
from rasterio import Affine
from support.runs import (
    UTM,
    WAVELENGTHS,
    assert_one_sentence,
    command,
    contents,
    known_model,
    read,
    succeeds,
    write_cube,
)
from support.vectors import on_map, write_fractions, write_layer

import geo_cenmf as gc
from geo_cenmf.generate import modelled_spectra as modelled

pytestmark = pytest.mark.filterwarnings("ignore::geo_cenmf.errors.GeoCenmfWarning")

NAMES = ["vegetation", "soil", "roof", "water"]
STRIPES = dict(
    zip(["forest", "field", "town", "lake", "sand", "burn"], range(0, 60, 10), strict=True)
)
STORED = 1e-3


def spectra_at(nm):
    roof, sand, burn = 0.2 + 0 * nm, 0.4 + 0.06 * np.sin(nm / 350), 0.03 + nm / 40_000
    grounds = [modelled.vegetation(nm), modelled.soil(nm), roof, modelled.water(nm), sand, burn]
    return np.column_stack(grounds)


def ground(seed=0, nm=WAVELENGTHS):
    """The cube, and the truth in the model's four classes and the burn."""
    random = np.random.default_rng(seed)
    shares = np.repeat(np.eye(6), 10, axis=1)[:, None] * np.ones((30, 1))
    green = random.uniform(0, 0.3, (30, 60)) * (1 - shares[3])
    shares *= 1 - green
    shares[0] += green
    cube = np.tensordot(spectra_at(nm), shares, 1) + random.normal(0, 0.002, (len(nm), 30, 60))
    cube[:, 28:] = np.nan
    return cube, np.array([shares[0], shares[1] + shares[4], shares[2], shares[3], shares[5]])


CUBE, TRUTH = ground()
MODEL = known_model(spectra_at(WAVELENGTHS)[:, :4], NAMES, brightness="free")


def on(stripe, layers):
    return layers[..., :28, STRIPES[stripe] : STRIPES[stripe] + 10]


def pixels_on(stripe, count):
    return [(STRIPES[stripe] + 3 * n % 10 + 0.5, 11 * n % 28 + 0.5) for n in range(count)]


def features(path, shapes, fields):
    shapes = [shapely.Point(each) if isinstance(each, tuple) else each for each in shapes]
    return write_layer(path, on_map(shapes, UTM["transform"]), fields, crs=UTM["crs"])


def points(path, *marks):
    """Each of the marks is a stripe, a class and a number of points."""
    places = [place for stripe, _, count in marks for place in pixels_on(stripe, count)]
    return features(path, places, {"class": [name for _, name, n in marks for _ in range(n)]})


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("correct")
    result = gc.unmix(write_cube(folder / "scene.tif", CUBE), model=MODEL, uncertainty=True)
    return gc.write(result, folder / "out.tif", report=False)["abundances"]


@pytest.fixture(scope="module")
def new(out):
    marks = points(out.with_name("marks.gpkg"), ("sand", "soil", 4), ("burn", "burn", 3))
    return gc.write(gc.correct(out, marks), out.with_name("new.tif"))["abundances"]


def outcome(result):
    return json.loads(result["endmember_id"].attrs["model"])["correction"]["outcome"]


def notes(result):
    return " ".join(json.loads(result.attrs["run"])["notes"])


def test_points_mend_their_kind_of_ground_and_leave_the_rest(out, new):
    before, after = read(out), read(new)
    assert on("sand", before[2]).mean() > 0.4
    assert on("sand", after[2]).max() < 0.02
    assert_allclose(on("sand", after[1]), 1 - on("sand", before[0]), atol=0.03)
    assert on("burn", after[0] + after[4]).mean() > 0.95
    assert_allclose(after[0], before[0], atol=STORED)  # the plants stay
    for stripe in ("forest", "field", "town", "lake"):
        assert_allclose(on(stripe, after[:4]), on(stripe, before), atol=0.02)
    assert_allclose(after[:, :28].sum(axis=0), 1, atol=1e-6)
    assert np.isnan(after[:, 28:]).all()


def test_the_files_tell_of_it(out, new):
    layer = json.loads(new.with_name("new_corrections.geojson").read_text())
    assert [each["properties"]["class"] for each in layer["features"]] == ["soil"] * 4 + [
        "burn"
    ] * 3
    assert layer["features"][0]["geometry"]["coordinates"] == [400_000 + 40.5 * 30, 5_799_985]
    page = new.with_name("new_report.html").read_text("utf-8")
    assert "Corrected by 7 points" in page
    assert "Another point would teach it most" in page
    spectrum = np.genfromtxt(new.with_name("new_endmembers.csv"), delimiter=",")[1:, -1]
    assert_allclose(spectrum, on("burn", CUBE).mean(axis=(1, 2)), atol=0.06)
    before, after = (read(each.with_stem(f"{each.stem}_uncertainty")) for each in (out, new))
    assert_allclose(on("lake", after[:4]), on("lake", before), rtol=0.01)
    assert on("burn", after[4]).min() > 0 == on("lake", after[4]).max()


@pytest.mark.slow
def test_the_model_repeats_it_on_another_date_sensor_and_unit(new, tmp_path):
    model = new.with_name("new_model.json")
    assert_allclose(
        gc.unmix(new.with_name("scene.tif"), model=model).abundances, read(new), atol=STORED
    )
    nm = np.array([490.0, 560, 665, 865, 1610, 2200])
    cube, truth = ground(seed=1, nm=nm)
    found = gc.unmix(write_cube(tmp_path / "other.tif", cube * 10_000, nm), model=model).abundances
    for stripe in ("sand", "town"):
        assert on(stripe, np.abs(found.values - truth)[2]).mean() < 0.06
    assert on("burn", found.values[[0, 4]]).sum(axis=0).mean() > 0.95
    four_bands = gc.open_cube(tmp_path / "other.tif")[2:]  # the burn needs no band of its own
    assert gc.unmix(four_bands, model=model).sizes["endmember"] == 5
    table = gc.Model.load(model).unmix(spectra_at(WAVELENGTHS).T)
    assert table.argmax(axis=1).tolist() == [0, 1, 2, 3, 1, 4]
    succeeds(
        "batch", tmp_path / "other.tif", "-o", tmp_path / "all", "--model", model, "--no-report"
    )
    assert_allclose(read(next((tmp_path / "all").glob("other*[!y].tif"))), found, atol=STORED)


@pytest.mark.slow
def test_corrections_are_added_to_and_taken_back(out, new, tmp_path):
    first = gc.correct(out, points(tmp_path / "sand.gpkg", ("sand", "soil", 4)))
    both = gc.correct(first, points(tmp_path / "burn.gpkg", ("burn", "burn", 3)))
    assert_allclose(both.abundances, read(new), atol=2 * STORED)
    for fewer in (gc.correct(both, take_back="last"), gc.correct(new, take_back="5-6,7")):
        assert_allclose(fewer.abundances, first.abundances, atol=2 * STORED)
    succeeds("correct", new, "--take-back", "all", "-o", tmp_path / "plain.tif")
    assert_allclose(read(tmp_path / "plain.tif"), read(out), atol=STORED)
    plain, original = (
        gc.Model.load(each)
        for each in (tmp_path / "plain_model.json", out.with_name("out_model.json"))
    )
    assert (plain.names, plain.fit_id, plain.correction) == (original.names, original.fit_id, None)
    assert not (tmp_path / "plain_corrections.geojson").exists()
    again = gc.correct(out, new.with_name("new_corrections.geojson"))
    assert_allclose(again.abundances, read(new), atol=STORED)


@pytest.mark.slow
def test_a_corrected_result_can_be_merged_sorted_and_dropped_from(new, tmp_path):
    scene, layers = new.with_name("scene.tif"), read(new)
    merged = gc.refine(new, merge=["burn", "soil"]).isel(endmember=[3, 0, 1, 2])
    expected = [layers[4] + layers[1], *layers[[0, 2, 3]]]
    model = gc.write(merged, tmp_path / "merged.tif", report=False)["model"]
    assert_allclose(gc.unmix(scene, model=model).abundances, expected, atol=2 * STORED)
    backwards = gc.unmix(scene, model=model).isel(endmember=slice(None, None, -1))
    assert float(abs(gc.change(merged, backwards)["change"]).max()) < 2 * STORED
    plain = gc.correct(tmp_path / "merged.tif", take_back="all")
    assert plain.endmember.values.tolist() == ["burn + soil", "vegetation", "roof", "water"]
    assert_allclose(gc.unmix(scene, model=plain).abundances, plain.abundances, atol=STORED)
    for name in ("burn", "water"):
        fewer = gc.refine(new, drop=name).abundances
        assert name not in fewer.endmember
        assert on("sand", fewer.sel(endmember="soil").values).mean() > 0.75


def test_one_wrong_point_among_twenty_is_named_and_does_little_harm(out, tmp_path):
    right = [("sand", "soil", 7), ("town", "roof", 6), ("field", "soil", 6)]
    clean = gc.correct(out, points(tmp_path / "clean.gpkg", *right))
    assert outcome(clean)["doubted"] == []
    for wrong in [("sand", "water", 1), ("lake", "roof", 1), ("forest", "roof", 1)]:
        marks = points(tmp_path / f"{wrong[0]}.gpkg", *right, wrong)
        with pytest.warns(gc.GeoCenmfWarning, match=f"Point 20 .'{wrong[1]}', at x 40"):
            result = gc.correct(out, marks)
        assert [each["id"] for each in outcome(result)["doubted"]] == [20]
        assert float(abs(result.abundances - clean.abundances).max()) < 0.05


def test_a_class_whose_spectrum_is_far_off_is_doubted_among_a_few_points(out, tmp_path):
    marks = points(tmp_path / "few.gpkg", ("sand", "soil", 5), ("town", "water", 1))
    result = gc.correct(out, marks)
    assert [each["id"] for each in outcome(result)["doubted"]] == [6]
    assert on("town", result.abundances.values[3]).mean() < 0.05


def test_points_that_agree_with_the_map_do_not_vouch_for_one_that_does_not(out, tmp_path):
    marks = [("sand", "soil", 3), ("forest", "vegetation", 4), ("town", "vegetation", 1)]
    result = gc.correct(out, points(tmp_path / "slip.gpkg", *marks))
    assert [each["id"] for each in outcome(result)["doubted"]] == [8]
    assert_allclose(on("town", result.abundances.values[0]), on("town", read(out)[0]), atol=0.01)


def test_a_new_kind_of_plant_takes_green_ground_and_leaves_bare_ground(out, tmp_path):
    green = read(out)[0]
    row, column = np.unravel_index(on("field", green).argmax(), (28, 10))
    places = [(3.5, 3.5), (STRIPES["field"] + column + 0.5, row + 0.5)]
    marks = features(tmp_path / "meadow.gpkg", places, {"class": ["meadow"] * 2})
    meadow = gc.correct(out, marks).abundances.sel(endmember="meadow").values
    assert on("forest", meadow).mean() > 0.95
    assert meadow[green < 0.05].max() == 0


def plots(path, layers, names, count=30):
    rows, columns = np.random.default_rng(1).integers((28, 50), size=(count, 2)).T
    fields = {name: each[rows, columns] for name, each in zip(names, layers, strict=True)}
    return features(path, list(zip(columns + 0.5, rows + 0.5, strict=True)), fields)


@pytest.mark.slow
def test_a_reference_that_agrees_changes_nothing(out, tmp_path):
    marks = points(
        tmp_path / "a.gpkg", ("town", "roof", 3), ("lake", "water", 3), ("forest", "vegetation", 1)
    )
    for reference in (marks, plots(tmp_path / "b.gpkg", read(out), NAMES), out):
        result = gc.correct(out, reference)
        assert_allclose(result.abundances, read(out), atol=STORED)
        assert outcome(result)["helped"] is None


def misplaced(layers):
    return np.abs(np.asarray(layers)[:4, :28, :50] - TRUTH[:4, :28, :50]).sum(axis=0).mean() / 2


def test_plots_with_all_or_some_classes_measured(out, tmp_path):
    whole = gc.correct(out, plots(tmp_path / "whole.gpkg", 100 * TRUTH[:4], NAMES))
    assert misplaced(whole.abundances) < misplaced(read(out)) / 5
    assert "in 5 spatial blocks" in notes(whole)
    assert whole.attrs["misplaced_before"] == pytest.approx(misplaced(read(out)), abs=0.06)
    some = gc.correct(out, plots(tmp_path / "some.gpkg", TRUTH[2:3], ["roof"])).abundances.values
    assert on("sand", some[2]).mean() < 0.1
    assert_allclose(on("lake", some[3]), 1, atol=0.03)  # unknown, and not absent


def test_plots_on_one_kind_of_ground_leave_the_other_kinds(out, tmp_path):
    places = pixels_on("sand", 12)
    columns, rows = np.array(places, int).T
    fields = dict(zip(NAMES, TRUTH[:4, rows, columns], strict=True))
    found = gc.correct(out, features(tmp_path / "sand.gpkg", places, fields)).abundances.values
    assert on("sand", found[2]).mean() < 0.05
    for stripe in ("forest", "town", "lake"):
        assert_allclose(on(stripe, found), on(stripe, read(out)), atol=0.01)


@pytest.mark.slow
def test_a_wrong_plot_is_named_and_noise_does_not_pass_for_help(out, tmp_path):
    fields = {"roof": [0.0] * 19 + [1.0], "water": [1.0] * 19 + [0.0]}
    result = gc.correct(out, features(tmp_path / "lake.gpkg", pixels_on("lake", 20), fields))
    assert [each["id"] for each in outcome(result)["doubted"]] == [20]
    assert on("lake", result.abundances.values[3]).min() > 0.95
    noisy = np.nan_to_num(read(out)) + np.random.default_rng(0).normal(0, 0.08, (4, 30, 60))
    with pytest.warns(gc.GeoCenmfWarning, match="did not help"):
        gc.correct(out, plots(tmp_path / "noise.gpkg", noisy.clip(0, 1), NAMES, 8))


@pytest.mark.slow
def test_polygons_and_a_finer_map_of_part_of_the_scene(out, tmp_path):
    shapes = [shapely.box(41, 2, 48, 9), shapely.Point(55.5, 3.5)]
    drawn = gc.correct(
        out, features(tmp_path / "drawn.geojson", shapes, {"class": ["Sand", "burn"]})
    )
    assert drawn.endmember.values.tolist() == [*NAMES, "burn"]
    assert on("sand", drawn.abundances.values[2]).mean() < 0.02
    own = gc.correct(out, tmp_path / "drawn.geojson", class_map={"Sand": "beach"}, ignore="burn")
    assert on("sand", own.abundances.sel(endmember="beach").values).mean() > 0.75
    fine = TRUTH[:, :10].repeat(2, axis=1).repeat(2, axis=2).astype("f4")
    grid = {"crs": UTM["crs"], "transform": Affine(15, 0, 400_000, 0, -15, 5_800_000)}
    path = write_fractions(tmp_path / "fine.tif", fine, [*NAMES, "burn"], **grid)
    found = gc.correct(out, path).abundances.values
    assert np.abs(found - TRUTH)[:, 10:28].sum(axis=0).mean() / 2 < 0.02


def test_a_table_as_a_spreadsheet_saves_it_with_plots_beside_points(out, tmp_path):
    rows = [
        "Survey of the dunes",
        "name;x;y;class;Soil (%);Roof (%)",
        "a;401305,5;5799900;;90,5;0",
        "b;401665;5799900;bru\u0302le\u0301;;",
        "c;401695;5799800;Brûlé;;",
        "Total;1204665,5;17399600;;90,5;0",
    ]
    (tmp_path / "survey.csv").write_text("\r\n".join(rows), "utf-16")
    result = gc.correct(out, tmp_path / "survey.csv")
    assert result.endmember.values.tolist() == [*NAMES, "brûlé"]
    assert "Corrected by 1 plot and 2 points" in notes(result)
    assert "Left out" not in notes(result)
    assert on("sand", result.abundances.values[2]).mean() < on("sand", read(out)[2]).mean() / 2


def test_points_off_the_scene_or_under_cloud(out, tmp_path):
    places = [(45.5, 3.5), (-9.0, 3.5), (45.5, 29.5), (44.5, 3.5)]
    marks = features(tmp_path / "some.gpkg", places, {"class": ["soil", "soil", "soil", None]})
    text = notes(gc.correct(out, marks))
    for words in ("off the scene: number 2.", "under cloud: number 3.", "be used: number 4."):
        assert words in text
    for place, words in zip(places[1:], ("off the scene", "under cloud"), strict=False):
        marks = features(tmp_path / f"{words}.gpkg", [place], {"class": ["soil"]})
        assert_one_sentence(command("correct", out, marks, "-o", tmp_path / "x.tif"), words)


def test_the_next_point_is_asked_for_on_ground_that_no_example_is_like(out, tmp_path):
    marks = [(stripe, "soil", 2) for stripe in ("sand", "field")] + [("town", "roof", 2)]
    first = outcome(gc.correct(out, points(tmp_path / "marks.gpkg", *marks)))["suggestions"][0]
    assert STRIPES["burn"] <= (first["x"] - 400_000) / 30


def test_validate_says_when_its_reference_was_used(new, tmp_path):
    with pytest.warns(gc.GeoCenmfWarning, match="used to correct the map: 7 of the 7 points"):
        assert gc.validate(new, new.with_name("marks.gpkg"))["used_for_training"]
    others = points(tmp_path / "others.gpkg", ("town", "roof", 3))
    assert not gc.validate(new, others)["used_for_training"]


@pytest.mark.slow
def test_a_result_of_an_array_is_corrected_by_its_fractions_or_with_its_cube(out, tmp_path):
    cube = gc.open_cube(out.with_name("scene.tif")).load().copy()
    cube.encoding.clear()
    result, marks = gc.unmix(cube, model=MODEL), points(tmp_path / "m.gpkg", ("sand", "soil", 4))
    for given in (None, cube):
        corrected = gc.correct(result, marks, cube=given)
        assert ("fractions alone" in notes(corrected)) == (given is None)
        assert on("sand", corrected.abundances.values[1]).mean() > 0.7
        assert_allclose(gc.unmix(cube, model=corrected).abundances, corrected.abundances, atol=1e-4)


def test_the_preview_is_the_map_that_the_command_writes(out, new, tmp_path, monkeypatch):
    marks = json.loads(new.with_name("new_corrections.geojson").read_text())
    del marks["crs"]
    asked = [
        {"reference": None, "window": [-5, 0, 99, 99]},
        {"reference": marks, "window": [2, 30, 20, 60], "tag": 7},
        {"reference": marks, "size": 20},
        {"window": [40, 0, 50, 9]},
        {"window": "all"},
    ]
    lines = [
        json.dumps(each | {"output": str(tmp_path / f"{n}.tif")}) for n, each in enumerate(asked)
    ]
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(lines)))
    plain, part, coarse, *wrong = map(json.loads, succeeds("probe", out).splitlines())
    assert_allclose(read(plain["preview"]), read(out), atol=1e-6)
    assert (part["tag"], part["names"], part["correction"]["count"]) == (7, [*NAMES, "burn"], 7)
    assert_allclose(read(part["preview"]), read(new)[:, 2:20, 30:], atol=STORED)
    assert_allclose(read(coarse["preview"]), read(new)[:, 1::3, 1::3], atol=STORED)
    with rasterio.open(part["preview"]) as raster:
        assert raster.bounds == (400_900, 5_799_400, 401_800, 5_799_940)
    assert [sorted(each) for each in wrong] == [["error", "tag"]] * 2


@pytest.mark.parametrize(
    ("words", "phrase"),
    [
        ("out.tif -o x.tif", "nothing to do"),
        ("out.tif -o x.tif --take-back last", "no corrections"),
        ("new.tif -o x.tif --take-back 8", "ids from 1 to 7"),
        ("out.tif marks.gpkg -o out.tif --overwrite", "is an input"),
        ("out.tif new_corrections.geojson -o new.tif --overwrite", "is an input"),
        ("out.tif marks.gpkg -o x.tif --class-field kind", "no field 'kind'"),
    ],
)
def test_a_wrong_request_is_refused_and_changes_nothing(new, monkeypatch, words, phrase):
    monkeypatch.chdir(new.parent)
    before = contents(new.parent)
    assert_one_sentence(command("correct", *words.split()), phrase)
    assert contents(new.parent) == before


@pytest.mark.slow
def test_limits_and_codes_without_names(out, tmp_path, monkeypatch):
    many = points(tmp_path / "many.gpkg", *((("sand", f"kind {n}", 1)) for n in range(21)))
    codes = features(tmp_path / "codes.gpkg", pixels_on("sand", 3), {"class": [4, 4, 4]})
    for reference, phrase in ((many, "would add 21 layers"), (codes, '--map "4=vegetation"')):
        with pytest.raises(gc.GeoCenmfError, match=phrase):
            gc.correct(out, reference)
    assert "beach" in gc.correct(out, codes, class_map={4: "beach"}).endmember
    monkeypatch.setattr("geo_cenmf.analysis.marks.MAX_EXAMPLES", 20)
    with pytest.raises(gc.GeoCenmfError, match="at most 20"):
        gc.correct(out, many)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("owners", [0, 1, 2, 3, 9]),
        ("gain", 0),
        ("broad_bands", [[99]]),
        ("marks", []),
        ("visible", [99]),
        ("background", [1]),
    ],
)
def test_a_damaged_correction_is_refused(new, tmp_path, key, value):
    content = json.loads(new.with_name("new_model.json").read_text())
    content["correction"][key] = value
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(gc.GeoCenmfError, match="is damaged"):
        gc.Model.load(tmp_path / "model.json")


def test_sites_of_one_class_are_sent_to_correct(out, tmp_path):
    sites = points(tmp_path / "sites.gpkg", ("town", "roof", 5))
    words = ["unmix", out.with_name("scene.tif"), "--endmembers", sites, "-o", tmp_path / "x.tif"]
    assert_one_sentence(command(*words), "geo-cenmf correct")


@pytest.mark.slow
def test_adding_a_pixel_to_a_learned_result_gives_the_new_class_that_pixel(out, tmp_path):
    marks = [
        ("forest", "vegetation", 4),
        ("field", "soil", 4),
        ("town", "roof", 4),
        ("lake", "water", 4),
    ]
    sites = points(tmp_path / "sites.gpkg", *marks)
    left = (400_000, 5_799_550, 401_800, 5_800_000)
    result = gc.unmix(out.with_name("scene.tif"), endmembers=sites, bounds=left)
    for y in (5_799_900, 5_799_300):  # within the result, and beyond it
        added = gc.refine(result, add=(401_650, y, "burn")).abundances.sel(endmember="burn").values
        assert added.shape == (15, 60)
        assert added[:, 50:].mean() > 0.7 > 0.01 > added[:, :50].mean()


@pytest.mark.slow
def test_ten_thousand_plots(out, tmp_path):
    result = gc.correct(out, plots(tmp_path / "many.gpkg", TRUTH[:4], NAMES, 10_000))
    assert outcome(result)["count"] == 10_000
    assert misplaced(result.abundances) < 0.01


@pytest.mark.slow
def test_points_on_a_flooded_lake_bed_and_a_village_leave_its_damp_mud_as_soil(shared, tmp_path):
    folder = shared / "world/amazon-village"
    with rasterio.open(folder / "labels.tif") as source:
        labels, grid = source.read(1), source.transform
    places = [(207, 215), (208, 214), (209, 211), (209, 209), (210, 210)]
    places += [(25, 140), (27, 148), (40, 160), (44, 86)]
    shapes = on_map(shapely.points(np.add(places, 0.5)), grid)
    fields = {"class": ["soil"] * 5 + ["built"] * 4}
    marks = write_layer(tmp_path / "marks.gpkg", shapes, fields, crs="EPSG:4326")
    result = gc.correct(gc.cover(folder / "cube.tif"), marks)
    _, dry, soil, built, *_ = result.abundances.values[:, :, :200][:, labels[:, :200] == 1]
    assert soil.mean() > dry.mean() and built.mean() < 0.02


def test_the_visible_bands_are_saved_and_a_model_without_them_opens(new, tmp_path):
    content = json.loads(new.with_name("new_model.json").read_text())
    correction = content["correction"]
    centres = [WAVELENGTHS[bands].mean() for bands in correction["broad_bands"]]
    assert [centres[n] for n in correction.pop("visible")] == [c for c in centres if 450 < c < 700]
    (tmp_path / "model.json").write_text(json.dumps(content))
    table = gc.Model.load(tmp_path / "model.json").unmix(spectra_at(WAVELENGTHS).T)
    assert table.argmax(axis=1).tolist() == [0, 1, 2, 3, 1, 4]
