"""Scene files to metadata and a reader. Nothing here imports xarray or Dask."""

from importlib import import_module
from typing import Any

from geo_cenmf.reading.scenes.overrides import Overrides
from geo_cenmf.reading.scenes.scene import Scene

__all__ = ["Overrides", "Scene"]


def __getattr__(name: str) -> Any:
    if name in ("open_scene", "Source"):  # until every caller imports them from their new place
        return getattr(import_module("geo_cenmf.reading.scene_sources"), name)
    raise AttributeError(name)
