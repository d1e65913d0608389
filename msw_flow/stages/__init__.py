"""Steps of processing: xarray in, lazy when the input is."""
