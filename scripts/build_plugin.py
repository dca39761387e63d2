"""Build the QGIS plugin's zip, with the library's source inside.

    python scripts/build_plugin.py [ZIP]

It needs only the standard library, and the same sources always give the same bytes.
"""

from __future__ import annotations

import argparse
import ast
import json
import re
import runpy
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PLUGIN_NAME = "geo_cenmf_qgis"
LEFT_OUT = {"__pycache__", "ruff.toml"}


def build(target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(target, "w") as archive:
        for name, content in sorted(contents().items()):
            entry = zipfile.ZipInfo(f"{PLUGIN_NAME}/{name}")
            entry.external_attr = 0o100644 << 16  # a plain file that all may read
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def contents() -> dict[str, bytes]:
    files = dict(files_under(ROOT / "qgis_plugin", ""))
    files.update(files_under(ROOT / "geo_cenmf", "library/geo_cenmf/"))
    files.update(files_under(ROOT / "docs", "help/"))
    version = constants("version.py")["VERSION"]
    files["metadata.txt"] = files["metadata.txt"].replace(b"@VERSION@", version.encode())
    files["LICENSE"] = (ROOT / "LICENSE").read_bytes()
    files["library/library.json"] = json.dumps(library_facts(), indent=2).encode()
    return files


def files_under(folder: Path, prefix: str) -> Iterator[tuple[str, bytes]]:
    for path in folder.rglob("*"):
        name = path.relative_to(folder)
        if path.is_file() and not any(part in LEFT_OUT or part[0] == "." for part in name.parts):
            yield prefix + name.as_posix(), path.read_bytes()


def library_facts() -> dict[str, Any]:
    """What the plugin must know of the library without importing it."""
    table = constants("endmembers/methods.py")
    default_first = sorted(table["METHODS"], key=lambda name: name != table["DEFAULT_METHOD"])
    return {
        "methods": {name: table["METHODS"][name].summary for name in default_first},
        "requirements": project_value("dependencies"),
        "oldest_python": [int(n) for n in re.findall(r"\d+", project_value("requires-python"))[:2]],
        "max_materials": constants("limits.py")["MAX_FOUND_ENDMEMBERS"],
    }


def constants(module: str) -> dict[str, Any]:
    return runpy.run_path(str(ROOT / "geo_cenmf" / module))


def project_value(key: str) -> Any:
    """A string or a list of strings in pyproject.toml. Python 3.10 has no TOML reader."""
    text = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    found = re.search(rf'^{key} = ("[^"]*"|\[.*?\]$)', text, re.MULTILINE | re.DOTALL)
    if found is None:
        raise SystemExit(f"pyproject.toml has no {key}.")
    return ast.literal_eval(found[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Build the QGIS plugin's zip.")
    parser.add_argument("zip", nargs="?", type=Path, default=ROOT / "dist" / f"{PLUGIN_NAME}.zip")
    zip_path = parser.parse_args().zip
    build(zip_path)
    print(f"Wrote {zip_path}")
