"""Stages that compare spectra: alignment, features, matrices, images and quality."""
