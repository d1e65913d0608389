"""Public functions of plain arrays, after MassSpecWavelet's helpers."""
