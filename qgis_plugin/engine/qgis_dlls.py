"""Copied as sitecustomize.py into an environment that is made from QGIS's Python on Windows.

OSGeo4W keeps the DLLs behind sqlite3 and ssl in its bin folder, which an environment does not
search. That folder also holds QGIS's GDAL and HDF5, so it is searched only for these modules.
"""

import os
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path

MODULES = ("_sqlite3", "_ssl", "_hashlib", "_ctypes", "_bz2", "_lzma", "zlib", "pyexpat")

with ExitStack() as searched:
    for folder in Path(__file__).with_name("qgis_dlls.txt").read_text("utf-8").splitlines():
        with suppress(OSError):
            searched.enter_context(os.add_dll_directory(folder))
    for module in MODULES:
        with suppress(ImportError):  # the engine's check names any that is needed
            import_module(module)
