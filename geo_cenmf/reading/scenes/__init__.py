"""Scene files to metadata and a reader. Nothing here imports xarray or Dask."""

from geo_cenmf.reading.scenes.overrides import Overrides
from geo_cenmf.reading.scenes.scene import Scene

__all__ = ["Overrides", "Scene"]
