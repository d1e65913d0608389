"""Solving small positive definite systems inside a kernel, where a call to LAPACK would cost more.

Each works in place on the first `size` rows and columns of arrays that may be larger.
"""

import numpy as np

from msw_flow.kernels.jit import Floats, inline

_LEAST_PIVOT = 1e-12  # As a share of the diagonal. It keeps a parameter that others imply finite.


@inline
def factorise(matrix: Floats, size: int) -> None:
    """Replace the lower triangle with its Cholesky factor."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if j < i:
                matrix[i, j] = rest / matrix[j, j]
            else:
                matrix[i, i] = np.sqrt(max(rest, _LEAST_PIVOT * matrix[i, i], 1e-300))


@inline
def forward(factor: Floats, vector: Floats, first: int, size: int) -> float:
    """Solve with the factor, for a vector that is 0 before `first`. Returns the result's sum of squares."""
    squares = 0.0
    for i in range(first, size):
        rest = vector[i]
        for k in range(first, i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]
        squares += vector[i] ** 2
    return squares


@inline
def backward(factor: Floats, vector: Floats, size: int) -> None:
    """Solve with the factor's transpose."""
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[i, i]
        for k in range(i):
            vector[k] -= factor[i, k] * vector[i]
