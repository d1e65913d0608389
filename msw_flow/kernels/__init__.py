"""Algorithms on the plain float64 arrays of one spectrum. Nothing here knows of xarray or Dask."""
