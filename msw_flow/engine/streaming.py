"""Going through a lazy table part by part, for writers that must not hold all of it."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from msw_flow.engine.lazy import WHOLE
from msw_flow.support.bound_task import BoundTask, identity

_PARTITIONS_AT_ONCE = 8


def partitions(table: Any) -> Iterator[pd.DataFrame]:
    """The partitions of a Dask DataFrame, in order.

    Dask forgets all results between two computations. So those of the whole batch, such as the features
    that every partition's peaks are assigned to, are computed first and kept.
    """
    from dask.base import compute
    from dask.delayed import Delayed
    from dask.optimization import cull

    parts = table.optimize(fuse=False).to_delayed(optimize_graph=False)
    graph = dict(parts[0].__dask_graph__())  # They share one graph.

    def computed(keys: list[Any]) -> tuple[Any, ...]:
        needed, _ = cull(graph, keys)
        return compute(*(Delayed(key, needed) for key in keys), optimize_graph=False)

    if wholes := [key for key in graph if isinstance(key, tuple) and str(key[0]).startswith(WHOLE)]:
        for key, value in zip(wholes, computed(wholes), strict=True):
            graph[key] = (BoundTask(identity, value),)
    for start in range(0, len(parts), _PARTITIONS_AT_ONCE):
        yield from computed([part.key for part in parts[start : start + _PARTITIONS_AT_ONCE]])
