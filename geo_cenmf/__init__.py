"""Hyperspectral unmixing that learns which bands to distrust."""
