"""The kernels of MassSpecWavelet's method: transform, local maxima, ridges and peaks."""
