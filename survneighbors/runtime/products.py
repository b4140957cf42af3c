"""A matrix product in which no row depends on its batch, as it may in BLAS."""

import numpy as np

from survneighbors.runtime.arrays import Floats
from survneighbors.runtime.jit import jit


def row_products(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix."""
    out = np.zeros((len(rows), matrix.shape[1]))
    return _multiply(np.ascontiguousarray(rows), np.ascontiguousarray(matrix), out)


@jit
def _multiply(rows: Floats, matrix: Floats, out: Floats) -> Floats:
    for row in range(len(rows)):
        for inner in range(len(matrix)):
            for column in range(matrix.shape[1]):
                out[row, column] += rows[row, inner] * matrix[inner, column]
    return out
