"""Orthogonal wavelet filters by name, in the orientation of Percival and Walden (2000)."""

from functools import cache
from typing import NamedTuple

import numpy as np

from msw_flow.errors import suggest
from msw_flow.kernels.jit import Floats

# R names a filter by its length, and PyWavelets by its order.
_R_NAMES = {
    **{f"d{2 * order}": f"db{order}" for order in range(1, 11)},
    **{f"{family}{2 * order}": f"sym{order}" for family in ("la", "s") for order in range(4, 11)},
    **{f"s{2 * order}": f"db{order}" for order in range(1, 4)},
    **{f"c{6 * order}": f"coif{order}" for order in range(1, 6)},
}


class Filters(NamedTuple):
    scaling: Floats
    wavelet: Floats


@cache
def filters(name: str) -> Filters:
    """The filters of R's or PyWavelets' wavelet of this name. Any other name raises ValueError."""
    import pywt

    known, own = pywt.wavelist(kind="discrete"), _R_NAMES.get(name.lower(), name.lower())
    if own not in known:
        hint = suggest(name, ["haar", "la8", "s8", "d4", "c6", "db4", "sym8", "coif2"])
        raise ValueError(f"no discrete wavelet has this name. {hint}")
    wavelet = pywt.Wavelet(own)
    if not wavelet.orthogonal:
        raise ValueError("it is not orthogonal. Use haar, or one of the db, sym or coif families")
    # PyWavelets' decomposition filters run the other way for Daubechies' and the odd symlets.
    backwards = own.startswith("db") or (own.startswith("sym") and int(own[3:]) % 2 == 1)
    scaling = np.array(wavelet.rec_lo if backwards else wavelet.dec_lo)
    return Filters(scaling, scaling[::-1] * (-1.0) ** np.arange(len(scaling)))
