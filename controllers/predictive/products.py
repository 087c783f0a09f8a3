"""Products of small matrices and vectors, for which a call of BLAS takes longer than the work."""

from functools import partial

from plants.jit.compiled import inner
from plants.jit.record import Matrix
from plants.variables import Array

# No index here counts from the end, so exported code need not test for that.
NEGATIVE_INDICES = False
# Sums may be taken in any order, and so in vector registers.
_vectorised = partial(inner, fastmath={"reassoc", "contract"})


@_vectorised
def combine(
    total: Array, weights: Array, matrix: Matrix, first: int, stop: int, width: int
) -> None:
    """total[:width] = weights[first:stop] @ matrix[first:stop, :width]"""
    for column in range(width):
        total[column] = 0.0
    rest = stop - (stop - first) % 4
    for row in range(first, rest, 4):
        w0, w1, w2, w3 = weights[row], weights[row + 1], weights[row + 2], weights[row + 3]
        if w0 == w1 == w2 == w3 == 0.0:  # An idle input leaves its dead time's states at 0
            continue
        for column in range(width):
            total[column] += (
                w0 * matrix[row, column]
                + w1 * matrix[row + 1, column]
                + w2 * matrix[row + 2, column]
                + w3 * matrix[row + 3, column]
            )
    for row in range(rest, stop):
        weight = weights[row]
        for column in range(width):
            total[column] += weight * matrix[row, column]


@_vectorised
def project(result: Array, matrix: Matrix, vector: Array, height: int, width: int) -> None:
    """result[:height] = matrix[:height, :width] @ vector[:width]"""
    for row in range(height):
        total = 0.0
        for column in range(width):
            total += matrix[row, column] * vector[column]
        result[row] = total


@_vectorised
def reflect(matrix: Matrix, normal: Array, first: int, stop: int, width: int, work: Array) -> None:
    """Householder's reflection of matrix[first:stop, :width], for a normal of length √2."""
    combine(work, normal, matrix, first, stop, width)
    for row in range(first, stop):
        weight = normal[row]
        for column in range(width):
            matrix[row, column] -= weight * work[column]
