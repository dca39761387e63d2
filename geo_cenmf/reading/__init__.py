"""Files and users' arrays to cubes, libraries and geometries. Knows no solver."""
