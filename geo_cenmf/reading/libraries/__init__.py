"""Spectral libraries as they are published."""

from geo_cenmf.reading.libraries.detect import is_library
from geo_cenmf.reading.libraries.formats import as_library, open_library
from geo_cenmf.reading.libraries.library import Library

__all__ = ["Library", "as_library", "is_library", "open_library"]
