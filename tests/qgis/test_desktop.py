"""The dialog, the layers and the panel in a real QGIS window. The steps are in inside/."""

import ast

import pytest
from support.real_qgis import INSIDE, Profile, desktop, enlarged

from geo_cenmf import open_cube

SCENARIOS = [
    pytest.param(script, node.name, id=node.name)
    for script in ("dialog.py", "results.py")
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
