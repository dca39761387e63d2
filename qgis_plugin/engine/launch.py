"""The script that the engine's Python runs: the geo-cenmf command, from the plugin's own copy.

    launch.py --check            tells whether this Python can run the command
    launch.py --check-python     the same, before any package is installed
    launch.py --recover DRAFTS   clears up the hidden folders of an engine that was killed

The syntax here is kept old, so that an old Python gets as far as saying that it is too old.
"""

import json
import runpy
import sys
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

HERE = Path(__file__).resolve().parent
LIBRARY = HERE.parent / "library"
ADVICE = "choose Raster > geo-cenmf > Engine to install one that works"

# The packages import these, and each rests on a library that a Python can lack.
FRAGILE_MODULES = ["ssl", "sqlite3", "ctypes", "zlib", "pyexpat"]
# The library does without Numba where that fails to load, and only reads earthlib's files.
UNCHECKED_MODULES = {"numba", "earthlib"}


def refuse(problem):
    print(f"fault: {problem}")  # the installer puts this into a sentence of its own
    sys.exit(f"geo-cenmf: error: The engine's Python ({sys.executable}) {problem}; {ADVICE}.")


def check_imports(modules):
    for module in modules:
        try:
            import_module(module)
        except Exception as error:
            refuse(f"cannot import {module} ({one_line(error)})")


def check_standard_library(imports):
    standard = sys.stdlib_module_names
    check_imports(FRAGILE_MODULES + [name for name in imports if name.split(".")[0] in standard])


def check_packages(requirements, imports):
    if find_spec("packaging") is None:  # xarray and Dask need it too
        refuse("lacks the package packaging")
    from packaging.requirements import Requirement

    needed = [r for r in map(Requirement, requirements) if not r.marker or r.marker.evaluate()]
    for requirement, provided in [(each, modules_in(each) - UNCHECKED_MODULES) for each in needed]:
        used = [name for name in imports if name.split(".")[0] in provided]
        # The library reaches some packages only through others, as h5netcdf through xarray.
        check_imports(used or provided & {requirement.name})
    try:  # these fail where they find the PROJ database of another installation
        for module in ("rasterio.crs", "pyproj"):
            if module in sys.modules:
                sys.modules[module].CRS.from_epsg(32633)
    except Exception as error:
        refuse(f"has packages that do not work together ({one_line(error)})")


def modules_in(requirement):
    """The top-level modules of a package, which must be there in a version that will do."""
    from importlib import metadata

    try:
        package = metadata.distribution(requirement.name)
    except metadata.PackageNotFoundError:
        refuse(f"lacks the package {requirement.name}")
    if not requirement.specifier.contains(package.version, prereleases=True):
        refuse(f"has {requirement.name} {package.version} but needs {requirement.specifier}")
    # A system's package may not list its files.
    return {file.parts[0].split(".")[0] for file in package.files or ()} or {requirement.name}


def one_line(error):
    return " ".join(str(error).split())[:300]


def recover(folders):
    if sys.platform == "win32":
        time.sleep(0.3)  # Windows frees the files of an ended process a moment later
    for folder in folders:
        import_module("geo_cenmf.staging").clear_if_abandoned(Path(folder))


def main():
    facts = json.loads((LIBRARY / "library.json").read_text(encoding="utf-8"))
    if list(sys.version_info[:2]) < facts["oldest_python"]:
        needed = ".".join(map(str, facts["oldest_python"]))
        refuse(f"is version {sys.version.split()[0]} but must be {needed} or newer")
    sys.path[:] = [str(LIBRARY), *(entry for entry in sys.path if Path(entry).resolve() != HERE)]
    if sys.argv[1:] in (["--check"], ["--check-python"]):
        check_standard_library(facts["imports"])
        if sys.argv[1] == "--check":
            check_packages(facts["requirements"], facts["imports"])
    elif sys.argv[1:2] == ["--recover"]:
        recover(sys.argv[2:])
    else:
        runpy.run_module("geo_cenmf", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
