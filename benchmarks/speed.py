"""Time `method="cwt"` beside SciPy, on one thread: python benchmarks/speed.py SPECTRUM.csv"""

import sys
from timeit import repeat

import numpy as np
import xarray as xr
from scipy.signal import find_peaks_cwt

from msw_flow.kernels.detect import DEFAULT_SCALES

COPIES = 100

mz, y = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
batch = xr.DataArray(np.tile(y, (COPIES, 1)), {"mz": mz}, ("spectrum", "mz"))
ours = min(repeat(lambda: batch.msw.detect_peaks(method="cwt"), number=1, repeat=4)) / COPIES
peer = min(repeat(lambda: find_peaks_cwt(y, np.array(DEFAULT_SCALES), min_snr=3), number=1, repeat=3))
print(f"msw-flow {ours * 1e3:.2f} ms, SciPy {peer * 1e3:.0f} ms per spectrum: {peer / ours:.0f} times")
