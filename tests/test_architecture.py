"""Imports point one way."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "geo_cenmf"
# A part may import itself and the parts before it.
ORDER = [
    *("core", "errors", "limits", "version", "colours", "progress", "io", "options", "model"),
    *("demo", "pipeline", "report", "results", "api", "cli"),
]
FILE_LIBRARIES = {"xarray", "dask", "rasterio", "h5py", "pathlib"}


def imports_of(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", ORDER)
def test_a_part_imports_only_what_lies_below_it(part):
    allowed = ORDER[: ORDER.index(part) + 1]
    used = {name.split(".")[1] for name in imports_of(part) if name.startswith("geo_cenmf.")}
    assert used <= set(allowed)


def test_the_core_sees_no_files():
    assert not {name.split(".")[0] for name in imports_of("core")} & FILE_LIBRARIES


def test_io_knows_no_solver():
    from_core = {name for name in imports_of("io") if name.startswith("geo_cenmf.core")}
    assert {name.split(".")[2] for name in from_core} <= {"problem", "resample", "units"}
