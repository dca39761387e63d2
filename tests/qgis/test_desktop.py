"""The dialog, the layers and the panel in a real QGIS window. The steps are in inside/."""

import ast
import json
import shutil

import pytest
from support.real_qgis import INSIDE, Profile, desktop, enlarged

from geo_cenmf import open_cube

SCENARIOS = [
    pytest.param(script, node.name, id=node.name)
    for script in ("dialog.py", "results.py", "working_on.py", "analysing.py")
    for node in ast.parse((INSIDE / script).read_text(encoding="utf-8")).body
    if isinstance(node, ast.FunctionDef) and not node.name.startswith("_")
]


@pytest.fixture(scope="module")
def qgis(real_qgis, plugin_zip, scene, tmp_path_factory):
    enlarged(scene, scene.with_name("large.vrt"))
    cube = open_cube(scene).drop_attrs(deep=False).rio.write_crs("EPSG:32633")
    cube.to_dataset(name="reflectance").to_netcdf(scene.with_name("cube.nc"), engine="h5netcdf")
    with desktop(Profile(tmp_path_factory.mktemp("desktop"), plugin_zip)) as running:
        yield running


@pytest.mark.parametrize(("script", "scenario"), SCENARIOS)
def test_scenario(qgis, script, scenario, scene, tmp_path):
    qgis.call("user.py", "start_afresh")
    qgis.call(script, scenario, scene=scene, folder=tmp_path)


@pytest.mark.parametrize(
    ("work", "source"),
    [
        ("berlin_is_mapped_validated_and_summarised", "surveys/berlin"),
        ("a_reservoir_grows_between_two_dates", "scenes/sentinel2-two-dates"),
    ],
)
def test_on_real_scenes(qgis, shared, work, source, tmp_path):
    data = tmp_path / "data"  # copies, since QGIS leaves its statistics beside a raster
    data.mkdir()
    for path in (shared / source).iterdir():
        shutil.copyfile(path, data / path.name)
    qgis.call("user.py", "start_afresh")
    qgis.call("real_scenes.py", work, data=data, folder=tmp_path)


def test_the_released_algorithms_take_and_give_what_they_did(qgis):
    """released_algorithms.json is what release 0.1.0 declared. Saved models rely on it."""
    released = json.loads((INSIDE.parent / "released_algorithms.json").read_text())
    today = qgis.call("surface.py", "describe_algorithms")
    for name, then in released.items():
        now = today[name]
        assert then["outputs"].items() <= now["outputs"].items()
        for key, was in then["parameters"].items():
            parameter, choices = now["parameters"].pop(key), was.get("choices", [])
            assert (parameter["type"], parameter["default"]) == (was["type"], was["default"]), key
            assert parameter["optional"] or not was["optional"], key
            assert parameter.get("choices", [])[: len(choices)] == choices, key
        assert all(added["optional"] for added in now["parameters"].values()), name
