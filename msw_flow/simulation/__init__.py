"""Seeded spectra with known peaks, for examples, tests and benchmarks."""
