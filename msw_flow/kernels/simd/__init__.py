"""A vector of eight float64 lanes for use inside kernels, with `+`, `-` and `*`.

The `native` vectors lean on numba's internals and on llvmlite, which promise nothing from one release
to the next. If they fail, the `plain` ones take their place: slower, with the same results.
"""

import warnings
from importlib import import_module
from typing import Any

from msw_flow.errors import MswFlowWarning

LANES = 8


def _working_route() -> Any:
    try:
        native = import_module("msw_flow.kernels.simd.native")
        native.check()
    except Exception as error:
        message = (
            "The vector instructions of msw-flow do not work with this numba or llvmlite "
            f"({type(error).__name__}). Results are the same, but take longer. "
            "Upgrade msw-flow, or install an earlier numba."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=2)
        return import_module("msw_flow.kernels.simd.plain")
    return native


_route = _working_route()

load: Any = _route.load  # (array, index): array[index : index + 8]
store: Any = _route.store  # (array, index, lanes)
splat: Any = _route.splat  # (number): that number in every lane
interleave: Any = _route.interleave  # (a, b): a0 b0 a1 b1 a2 b2 a3 b3, and a4 b4 ... a7 b7
above: Any = _route.above  # (a, b): an integer whose bit k is a[k] > b[k]
larger: Any = _route.larger  # (a, b): the larger value of each lane
lowest_bit: Any = _route.lowest_bit  # (integer): the position of its lowest set bit
