"""Sensors' own products. To add one, write a module with `open_product` and give it a row here."""

import re
from importlib import import_module
from pathlib import Path

from geo_cenmf.io.scenes.scene import Scene

# The module, and a pattern for the names of the files that it is offered, in this order. A module
# returns None for a file that is not its product, so renamed files are known by their content.
PRODUCTS: tuple[tuple[str, str], ...] = ()


def open_product(path: Path) -> Scene | None:
    """The scene that this file or folder belongs to, if it is of a known product."""
    for module, pattern in PRODUCTS:
        offered = re.search(pattern, path.name, re.IGNORECASE)
        if offered and (scene := import_module(f"{__name__}.{module}").open_product(path)):
            return scene
    return None
