"""Finding a place in sorted values, for kernels."""

from msw_flow.kernels.jit import Floats, Ints, inline


@inline
def place_among(ascending: Floats | Ints, value: float) -> int:
    """`np.searchsorted` for one value, which compiles in far less time."""
    low = 0
    high = len(ascending)
    while low < high:
        half = (low + high) // 2
        if ascending[half] < value:
            low = half + 1
        else:
            high = half
    return low
