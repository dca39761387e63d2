"""Spectral libraries as they are published."""

from geo_cenmf.io.libraries.library import Library


def as_library(source, class_field):
    return source
