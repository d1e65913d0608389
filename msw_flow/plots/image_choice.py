"""Which few of an image's many features to show first."""

import numpy as np
import xarray as xr

from msw_flow.kernels.jit import Floats

_CHANCE = 4  # Standard errors. Among thousands of images of noise, the best reaches about so many.
_ALIKE = 0.9  # Images that correlate so well, as isotopes and adducts do, show the same thing.
_MOST_COMPARED = 200


def _structure(centred: Floats) -> Floats:
    """How alike neighbouring pixels are in each image, from about 0 for noise to 1."""
    down = np.einsum("kyx,kyx->k", centred[:, 1:], centred[:, :-1])
    across = np.einsum("kyx,kyx->k", centred[:, :, 1:], centred[:, :, :-1])
    return np.asarray((down + across) / 2)


def clearest(images: xr.DataArray, count: int) -> list[int]:
    """The places along `mz` of the images with the clearest patterns, each unlike those before it.

    Where chance could have made the patterns, as among a few pixels, the most intense come first.
    """
    values = np.array(images.transpose("mz", "y", "x"), float)
    known = np.isfinite(values)
    pixels = known.sum(axis=(1, 2)).clip(1)
    values[~known] = 0
    means = values.sum(axis=(1, 2)) / pixels
    np.subtract(values, means[:, None, None], out=values, where=known)
    values /= np.sqrt(np.einsum("kyx,kyx->k", values, values)).clip(1e-300)[:, None, None]
    structure = _structure(values)
    beyond_chance = (structure - _CHANCE / np.sqrt(2 * pixels)).clip(0)
    ranked = np.lexsort((-means, -beyond_chance))[:_MOST_COMPARED].tolist()
    patterned = [place for place in ranked if beyond_chance[place] > 0]

    def alike(first: int, second: int) -> bool:
        # Noise lowers a correlation as it does the structure. A faint copy of a pattern is no new one.
        noiseless = np.vdot(values[first], values[second]) / np.sqrt(structure[first] * structure[second])
        return bool(noiseless > _ALIKE)

    distinct: list[int] = []
    for place in patterned:
        if len(distinct) < count and not any(alike(place, other) for other in distinct):
            distinct.append(place)
    return sorted(list(dict.fromkeys(distinct + ranked))[:count])
