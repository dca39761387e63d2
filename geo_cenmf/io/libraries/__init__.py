"""Spectral libraries as they are published."""

from geo_cenmf.io.libraries.detect import is_library
from geo_cenmf.io.libraries.library import Library
from geo_cenmf.io.libraries.opening import as_library, open_library

__all__ = ["Library", "as_library", "is_library", "open_library"]
