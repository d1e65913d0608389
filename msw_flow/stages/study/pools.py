"""Sums of spectra on a common axis, for the batch, its groups and patches of pixels; and `pool_spectra`."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.kernels.jit import Flags, Floats
from msw_flow.kernels.study.windows import Windows, add_to_sums, integrated
from msw_flow.parameters import Options
from msw_flow.stages.inputs import KEPT_APART, numbers, profiles
from msw_flow.stages.study.common_axis import SPARSE, axis_edges
from msw_flow.stages.study.design import GROUP, TILINGS, own_design, prefixed

_KINDS = ("batch", "group", "blanks", "patch")  # In the order in which pools are listed.


class Pool(NamedTuple):
    """Some spectra that are summed."""

    kind: str
    factor: str  # A group's label, or a patch's tiling.
    level: str  # That label's value, or the patch's pixels.
    ions: str

    @property
    def name(self) -> str:
        names = {"batch": "all", "group": f"{self.factor} = {self.level}", "blanks": "blanks"}
        name = names.get(self.kind, self.level)
        return f"{name}, {self.ions}" if self.ions else name

    def sort_key(self) -> tuple[int, str, float, str, str]:
        try:
            number = float(np.nan_to_num(float(self.level)))
        except ValueError:
            number = np.inf
        return _KINDS.index(self.kind), self.factor, number, self.level, self.ions


def plain_design(spectra: xr.DataArray) -> pd.DataFrame:
    """What serves where no design is given: one batch for each MS level and polarity."""
    stated = [spectra[name].values.astype(str) for name in KEPT_APART if name in spectra.coords]
    ions = [" ".join(row) for row in zip(*stated, strict=True)] if stated else ""
    return pd.DataFrame({"blank": False, "ions": ions}, index=range(spectra.sizes["spectrum"]))


def memberships(design: pd.DataFrame, patches: bool) -> list[dict[Pool, int]]:
    """For each spectrum, its pools, with the number of pixels of those that are patches and 0 for others."""
    ions = design["ions"].tolist()
    blanks = design["blank"].tolist()
    members = [
        {Pool("blanks" if blank else "batch", "", "", own): 0}
        for blank, own in zip(blanks, ions, strict=True)
    ]
    columns = [("group", name, levels, [0] * len(design)) for name, levels in prefixed(design, GROUP).items()]
    tilings = [name for name in TILINGS if patches and name in design]
    columns += [("patch", name, design[name], design[f"{name}_size"].tolist()) for name in tilings]
    for kind, factor, levels, sizes in columns:
        for row, level in enumerate(levels.fillna("").tolist()):
            if level:
                members[row][Pool(kind, factor, level, ions[row])] = sizes[row]
    return members


def pools_in(state: State) -> list[Pool]:
    return [Pool(*row) for row in state["pools"].tolist()]


def _zeros(pools: Iterable[Pool], mz: Floats) -> tuple[State, dict[Pool, int]]:
    """Sums of no spectra for these pools, and the row of each."""
    rows = {pool: row for row, pool in enumerate(sorted(set(pools), key=Pool.sort_key))}
    state = {
        "pools": np.array(list(rows), str).reshape(len(rows), len(Pool._fields)),
        "pool_mz": mz,
        "pool_sums": np.zeros((len(rows), len(mz))),
        "pool_counts": np.zeros(len(rows), np.int64),
        "pool_sizes": np.zeros(len(rows), np.int64),
        "pool_blips": np.zeros(len(rows)),
    }
    return state, rows


def _centres(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _typical_blip(y: Floats) -> float:
    """The median height of the maxima. In a sparse spectrum, most are one ion or one spike of noise."""
    inner = y[1:-1]
    tops = inner[(inner > y[:-2]) & (inner >= y[2:])]
    return float(np.median(tops)) if len(tops) else 0.0


def sum_pools(spectra: xr.DataArray, axis: pd.DataFrame, members: list[dict[Pool, int]]) -> State:
    """A chunk's part of each pool. A pool's row in `pool_sums` adds up `pool_counts` spectra.

    If the spectra are sparse, `pool_blips` is the largest of their typical blips.
    """
    edges = axis_edges(axis)
    state, rows = _zeros((pool for own in members for pool in own), _centres(edges))
    own_rows = [np.array([rows[pool] for pool in own], np.int64) for own in members]
    for own, at in zip(members, own_rows, strict=True):
        state["pool_counts"][at] += 1
        state["pool_sizes"][at] = list(own.values())
    cells = Windows(edges[None])
    sparse = (numbers(axis, "empty") > SPARSE).any()
    for row, mz, y in profiles(spectra) if len(edges) > 1 else ():
        (values,) = cells.means(integrated(mz, y))
        add_to_sums(values, max(values.max(), -values.min()), own_rows[row], state["pool_sums"])
        if sparse:
            np.maximum.at(state["pool_blips"], own_rows[row], _typical_blip(y))
    return state


def merge_pools(first: State, second: State) -> State:
    state, rows = _zeros([*pools_in(first), *pools_in(second)], first["pool_mz"])
    for part in (first, second):
        at = np.array([rows[pool] for pool in pools_in(part)], np.int64)
        for row, sums in zip(at, part["pool_sums"], strict=True):  # Row by row, which needs no copy.
            state["pool_sums"][row] += sums
        state["pool_counts"][at] += part["pool_counts"]
        state["pool_sizes"][at] = part["pool_sizes"]
        np.maximum.at(state["pool_blips"], at, part["pool_blips"])
    return state


def some_pools(state: State, chosen: Flags) -> State:
    per_pool = ("pools", "pool_sums", "pool_counts", "pool_sizes", "pool_blips")
    return {"pool_mz": state["pool_mz"]} | {name: state[name][chosen] for name in per_pool}


def _labelled(pools: list[Pool], counts: Iterable[int], mz: Floats, values: Floats) -> xr.DataArray:
    if len({pool.ions for pool in pools}) == 1:
        pools = [pool._replace(ions="") for pool in pools]
    labels = {
        "name": np.array([pool.name for pool in pools], str),
        "pool": np.array([pool.kind for pool in pools], str),
        "factor": np.array([pool.factor for pool in pools], str),
        "level": np.array([pool.level for pool in pools], str),
        "averaged": np.array(list(counts), np.int64),
    }
    coords = {name: ("spectrum", column) for name, column in labels.items()}
    return xr.DataArray(values, {**coords, "mz": mz}, ("spectrum", "mz"), name="intensity")


def _finish(state: State, options: Options) -> xr.DataArray:
    means = state["pool_sums"] / state["pool_counts"][:, None]
    return _labelled(pools_in(state), state["pool_counts"], state["pool_mz"], means)


def design_or_plain(spectra: xr.DataArray, design: pd.DataFrame | None) -> pd.DataFrame:
    return plain_design(spectra) if design is None else own_design(design, spectra.sizes["spectrum"])


def _template(
    spectra: xr.DataArray, options: Options, axis: pd.DataFrame, design: pd.DataFrame | None = None
) -> xr.DataArray:
    counts = Counter(pool for own in memberships(design_or_plain(spectra, design), False) for pool in own)
    pools = sorted(counts, key=Pool.sort_key)
    mz = _centres(axis_edges(axis))
    return _labelled(
        pools, map(counts.__getitem__, pools), mz, np.broadcast_to(np.nan, (len(pools), len(mz)))
    )


@stage(
    takes={"spectra": "spectra", "axis": "axis", "design": "design"},
    optional=("design",),
    reduction=Reduction(merge_pools, _finish, _template),
)
def pool_spectra(
    spectra: xr.DataArray, axis: pd.DataFrame, design: pd.DataFrame | None, options: Options
) -> State:
    """Average spectra on a common axis, whatever their own: all of them, and each group of a design.

    Blanks have a mean of their own, and are in no other.

    Returns
    -------
    The mean spectra, the batch's first. Their labels are `name`, the kind of `pool`, a group's `factor` and
    `level`, and how many spectra were `averaged`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000, groups=2)
    >>> means = spectra.msw.pool_spectra(spectra.msw.common_axis(), spectra.msw.study_design())
    >>> means["name"].values.tolist()
    ['all', 'group = A', 'group = B']
    """
    return sum_pools(spectra, axis, memberships(design_or_plain(spectra, design), False))
