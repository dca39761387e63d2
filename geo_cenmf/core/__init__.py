"""The science: arrays in, arrays out. No files, xarray or Dask."""
