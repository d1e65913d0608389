"""Keeping the memory of one spectrum's work arrays for the next."""

from functools import cache

import numpy as np

_BYTES = 30 << 20  # glibc adapts to blocks of up to 32 MiB.


@cache
def keep_work_arrays() -> None:
    """Free one large block, which is never touched and so costs nothing.

    glibc hands freed memory back to the system once there is twice as much as the largest block so far.
    The work arrays of a long spectrum exceed that, and having their pages mapped again for each spectrum
    took two fifths of `auto`'s time. After this, each thread keeps up to 60 MB. Other allocators ignore it.
    """
    np.empty(_BYTES, np.uint8)
