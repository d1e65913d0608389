"""The kinds of value that stages take and give. A workflow connects its stages by them."""

# Values of these kinds are xarray objects. The other kinds are DataFrames.
ARRAY_KINDS = ("spectra", "coefficients", "maxima", "ridges", "matrix", "images")
KINDS = (*ARRAY_KINDS, "peaks", "table", "matches", "features", "axis", "design")

# Results of a whole batch that say nothing of single spectra, so that any chunk can take them whole.
SHARED_KINDS = ("features", "axis")

# Tables that a reduction's template needs in memory, to tell the shape of its result.
OUTLINING_KINDS = ("axis", "design")
