"""Take the pictures of docs/qgis.md afresh, in a real QGIS and on the demo scene."""

import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "tests"))
    from support.real_qgis import Profile, build_zip, desktop

    with tempfile.TemporaryDirectory() as scratch:
        profile = Profile(Path(scratch) / "home", build_zip(Path(scratch)))
        with desktop(profile, screen="1360x720") as qgis:
            qgis.call("screenshots.py", "take", folder=ROOT / "docs" / "images")
