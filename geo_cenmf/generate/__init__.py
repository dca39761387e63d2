"""A small generated scene with known cover, for trying the tool without any data at hand."""

from geo_cenmf.generate.demo_scene import DEMO_FILES, write_demo_scene

__all__ = ["DEMO_FILES", "write_demo_scene"]
