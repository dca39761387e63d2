"""Scoring a result against a reference."""

from geo_cenmf.analysis.validation.comparison import validate

__all__ = ["validate"]
