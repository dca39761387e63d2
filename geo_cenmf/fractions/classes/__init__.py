"""Fractions of classes that have many spectra each. docs/cover.md explains the method."""

from geo_cenmf.fractions.classes.class_library import ClassLibrary
from geo_cenmf.fractions.classes.estimator import ClassEstimator
from geo_cenmf.fractions.classes.learning import Design, learn_classes
from geo_cenmf.fractions.classes.training import train_estimator

__all__ = ["ClassEstimator", "ClassLibrary", "Design", "learn_classes", "train_estimator"]
