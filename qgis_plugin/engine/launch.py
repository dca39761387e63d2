"""The script that the engine's Python runs: the geo-cenmf command, from the plugin's own copy.

`launch.py --check` only tells whether this Python can run it. The syntax here is kept old, so that
an old Python gets as far as saying that it is too old.
"""

import json
import re
import runpy
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
LIBRARY = HERE.parent / "library"
ADVICE = "choose Raster > geo-cenmf > Engine to install one that works"


def refuse(problem):
    sys.exit(f"geo-cenmf: error: The engine's Python ({sys.executable}) {problem}; {ADVICE}.")


def numbers(version):
    return [int(part) for part in re.findall(r"\d+", version)[:3]]


def check_packages(requirements):
    from importlib import import_module, metadata

    for requirement in requirements:
        name = re.split(r"[^\w.-]", requirement)[0]
        oldest = re.search(r">=\s*([\d.]+)", requirement)
        try:
            version = metadata.version(name)
        except metadata.PackageNotFoundError:
            refuse(f"lacks the package {name}")
        if oldest and numbers(version) < numbers(oldest.group(1)):
            refuse(f"has {name} {version} but needs {oldest.group(1)} or newer")
    try:
        import_module("rioxarray")
        # This fails where rasterio finds the PROJ database of another installation.
        import_module("rasterio.crs").CRS.from_epsg(32633)
    except Exception as error:
        refuse(f"has packages that do not work together ({' '.join(str(error).split())})")


def main():
    facts = json.loads((LIBRARY / "library.json").read_text(encoding="utf-8"))
    if list(sys.version_info[:2]) < facts["oldest_python"]:
        needed = ".".join(map(str, facts["oldest_python"]))
        refuse(f"is version {sys.version.split()[0]} but must be {needed} or newer")
    sys.path[:] = [str(LIBRARY), *(entry for entry in sys.path if Path(entry).resolve() != HERE)]
    if sys.argv[1:] == ["--check"]:
        check_packages(facts["requirements"])
    else:
        runpy.run_module("geo_cenmf", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
