"""What Landsat's MTL file adds to a stack of its band files."""

import re
from pathlib import Path

import numpy as np

from geo_cenmf.reading.envi_header import find_ignoring_case
from geo_cenmf.reading.scenes.metadata import to_number
from geo_cenmf.reading.scenes.scene import Scene
from geo_cenmf.reading.text import read_text

_BAND_FILE = re.compile(r"(.+?)(?:_S[RT])?_B(\d+)(?:_VCID_\d)?\.TIFF?", re.IGNORECASE)
_THERMAL_BANDS = {"TM": (6,), "ETM": (6,), "ETM+": (6,), "OLI_TIRS": (10, 11)}


def is_panchromatic(path: Path) -> bool:
    """Band 8 of Landsat 7 to 9, which lies on a finer grid than the others."""
    return re.fullmatch(r"L[ECO]0?[789].*_B8\.TIFF?", path.name, re.IGNORECASE) is not None


def learn_from_mtl(scene: Scene, parts: list[Scene]) -> None:
    """Flag the thermal bands, and take the reflectance factors if there are any."""
    paths = [Path(part.reader.address) for part in parts]
    names = [found for path in paths if (found := _BAND_FILE.fullmatch(path.name))]
    if len(names) != scene.shape[0]:
        return
    if not (mtl := find_ignoring_case(paths[0].parent, f"{names[0][1]}_MTL.txt")):
        return
    # Level-2 files repeat these keys further down with the Level-1 values, so the first counts.
    entries = dict(reversed(re.findall(r'(\w+) = "?([^"\n]*)', read_text(mtl))))
    numbers = [int(name[2]) for name in names]
    scene.product = "Landsat"
    scene.files.append(str(mtl))
    thermal = np.isin(numbers, _THERMAL_BANDS.get(entries.get("SENSOR_ID", ""), ()))
    scene.flag_bad(f"{mtl.name} (thermal)", thermal)
    if thermal.any():
        scene.notes.append("Thermal bands are left out, because they measure no reflected light.")
    gains, offsets = (
        np.array([to_number(entries.get(f"REFLECTANCE_{kind}_BAND_{n}")) for n in numbers])
        for kind in ("MULT", "ADD")
    )
    if np.isfinite(gains + offsets)[~thermal].all() and not thermal.all():
        scene.learn(mtl.name, scale=np.nan_to_num(gains, nan=1), offset=np.nan_to_num(offsets))
    else:
        scene.notes.append(f"{mtl.name} has no reflectance factors, so values are sensor counts.")
