"""Finding, installing and running the engine: the geo-cenmf command in another Python."""
