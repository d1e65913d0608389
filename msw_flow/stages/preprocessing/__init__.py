"""Stages that take spectra and give spectra: smoothing, baselines, scaling and changes of axis."""
