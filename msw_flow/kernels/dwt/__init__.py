"""The discrete wavelet transform, and the smoothing and peak detection that build on it."""
