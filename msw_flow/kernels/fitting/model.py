"""The peaks of a spectrum while they are being fitted, and how some join them and others leave."""

from dataclasses import dataclass

import numpy as np

from msw_flow.kernels.fitting.clusters import Layout
from msw_flow.kernels.fitting.hidden import Found
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT
from msw_flow.kernels.fitting.solver import AREA
from msw_flow.kernels.jit import Flags, Floats, Ints

TWINS = 0.3  # Peaks closer than this many widths are one.

_STRAYED = 0.75  # A fit that ends this many widths from its peak describes something else.
_VANISHED = 1.0  # A relative error of the height above this means that there is no peak.


@dataclass
class Model:
    """The peaks in ascending order, and what their last fit has shown."""

    peaks: Floats
    row: Ints  # Of the peaks given. An added peak has the row of the one that hid it.
    added: Flags
    split: Flags  # Whether it is an added peak or has hidden one, so that no measured centre is its own.
    unsettled: Flags  # Whether it has to be fitted again.
    tried: Flags  # Whether a hidden peak was sought beside it.
    errors: Floats  # As in `Solution`.
    # Sums over the bins that are nearest to the peak:
    bins: Floats
    chi2: Floats  # With the allowance for misfit.
    noise_chi2: Floats  # Against noise alone.
    unexplained: Floats  # Of squared residuals,
    power: Floats  # and of squared intensities above the baseline.

    @classmethod
    def of(cls, peaks: Floats) -> "Model":
        count = len(peaks)
        return cls(
            peaks=peaks.copy(),
            row=np.arange(count),
            added=np.zeros(count, bool),
            split=np.zeros(count, bool),
            unsettled=np.zeros(count, bool),
            tried=np.zeros(count, bool),
            errors=np.zeros((count, AREA + 1)),
            bins=np.zeros(count),
            chi2=np.zeros(count),
            noise_chi2=np.zeros(count),
            unexplained=np.zeros(count),
            power=np.zeros(count),
        )

    def take(self, which: Ints | Flags) -> "Model":
        return Model(**{name: values[which] for name, values in vars(self).items()})

    def ascending(self) -> "Model":
        centre = self.peaks[:, CENTRE]
        return self if (centre[1:] >= centre[:-1]).all() else self.take(centre.argsort(kind="stable"))

    def with_found(self, layout: Layout, found: Found) -> "Model":
        """With the peaks that a search in these groups has found. They come last."""
        old = found.origin >= 0
        hosts = layout.members[found.host[~old]]
        count = len(self.row)
        model = self.take(np.concatenate([np.arange(count), hosts]))
        own = old & layout.kept[found.origin]
        model.peaks[layout.members[found.origin[own]]] = found.peaks[own]
        model.peaks[count:] = found.peaks[~old]
        model.added[count:] = True
        for changed in (hosts, slice(count, None)):
            model.split[changed] = model.unsettled[changed] = True
            model.tried[changed] = False
        for k, host in enumerate(hosts.tolist(), count):  # A row stays with the taller of its peaks.
            if model.peaks[k, HEIGHT] > model.peaks[host, HEIGHT]:
                model.peaks[[k, host]] = model.peaks[[host, k]]
        return model

    def pruned(self, given: Floats) -> "Model":
        """Without the lower of twins, and peaks that have vanished, or strayed from the `given` ones."""
        centre, width, height = self.peaks.T
        origin, reach, _ = given[self.row].T
        redundant = ~self.added & (np.abs(centre - origin) > _STRAYED * reach)
        twins = centre[1:] - centre[:-1] < TWINS * np.minimum(width[1:], width[:-1])
        lower = height[1:] < height[:-1]
        redundant[1:] |= twins & lower
        redundant[:-1] |= twins & ~lower
        # Close peaks make each other's heights uncertain, so only the least certain one vanishes.
        doubt = self.errors[:, HEIGHT]
        vanished = ~(doubt <= _VANISHED)
        close = centre[1:] - centre[:-1] < width[1:]
        vanished[1:] &= ~(close & (doubt[1:] <= doubt[:-1])) & ~twins
        vanished[:-1] &= ~(close & (doubt[:-1] < doubt[1:])) & ~twins
        redundant |= vanished
        if not redundant.any():
            return self
        near = centre[1:] - centre[:-1] < 2 * (width[1:] + width[:-1])
        self.unsettled[1:] |= redundant[:-1] & near
        self.unsettled[:-1] |= redundant[1:] & near
        return self.take(~redundant)
