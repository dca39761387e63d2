"""A result to its files: GeoTIFFs, tables, styles and the report."""
