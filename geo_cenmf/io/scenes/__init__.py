"""Scene files to metadata and a reader. Nothing here imports xarray or Dask."""

from geo_cenmf.io.scenes.opening import Source, open_scene
from geo_cenmf.io.scenes.overrides import Overrides
from geo_cenmf.io.scenes.scene import Scene

__all__ = ["Overrides", "Scene", "Source", "open_scene"]
