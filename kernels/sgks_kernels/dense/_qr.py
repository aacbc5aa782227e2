"""QR factorizations that grow by one column, and solves with their triangular factor.

`factor[k, :k + 1]` is column k of R; the rest of that row stores the transformation that made it.
Each step needs the result of the one before and the data is small, so these kernels are serial.
"""

import math

from ..compiling._compile import serial
from ..compiling._types import Floats


@serial
def householder_apply(factor: Floats, tau: Floats, k: int, vector: Floats) -> None:
    """Apply reflector k in place, to a `vector` of length rows. For k = 0, 1, … it turns b into
    Qᵀb.
    """
    if not 0 <= k < min(len(factor), tau.size, vector.size) or vector.size != factor.shape[1]:
        raise ValueError("k and the vector must fit the factor")
    reflector, tail, weight = factor[k, k + 1 :], vector[k + 1 :], vector[k]
    for i in range(tail.size):
        weight += reflector[i] * tail[i]
    weight *= tau[k]
    vector[k] -= weight
    for i in range(tail.size):
        tail[i] -= weight * reflector[i]


@serial
def householder_append(factor: Floats, tau: Floats, k: int, column: Floats) -> float:
    """Make `column` column k of a QR factorization, in O(rows·k). Returns the size of R[k, k].

    `factor` is (capacity, rows), `tau` has length capacity, and `column` has length rows.
    """
    if not 0 <= k < min(len(factor), tau.size, column.size) or column.size != factor.shape[1]:
        raise ValueError("k and the column must fit the factor")
    new = factor[k]
    for i in range(new.size):
        new[i] = column[i]
    for j in range(k):
        householder_apply(factor, tau, j, new)
    head, tail, largest, square = new[k], new[k + 1 :], 0.0, 0.0
    for i in range(tail.size):
        largest = max(largest, abs(tail[i]))
    if largest == 0.0:
        tau[k] = 0.0
        return abs(head)
    for i in range(tail.size):  # Scaled, since the squares of a tiny remainder underflow.
        square += (tail[i] / largest) ** 2
    # The sign that avoids cancellation keeps Q orthogonal however small the remainder is.
    new[k] = -math.copysign(math.hypot(head, largest * math.sqrt(square)), head)
    tau[k], pivot = (new[k] - head) / new[k], head - new[k]
    for i in range(tail.size):
        tail[i] /= pivot
    return abs(new[k])


@serial
def givens_apply(factor: Floats, sines: Floats, k: int, vector: Floats) -> None:
    """Apply column k's rotations in place, to a `vector` of length rows.

    For k = 0, 1, … it turns b into Qᵀb.
    """
    if not 0 <= k < min(len(factor), vector.size) or vector.size > factor.shape[1]:
        raise ValueError("k and the vector must fit the factor")
    if sines.shape != factor.shape:
        raise ValueError("sines must have the shape of the factor")
    head = vector[k]
    for i in range(k + 1, vector.size):
        cos, sin = factor[k, i], sines[k, i]
        if sin != 0.0 or cos != 1.0:
            head, vector[i] = cos * head + sin * vector[i], cos * vector[i] - sin * head
    vector[k] = head


@serial
def givens_append(factor: Floats, sines: Floats, k: int, column: Floats) -> float:
    """Make `column` column k of a QR factorization, by rotations. Returns the size of R[k, k].

    `factor` and `sines` are (capacity, rows). A column may stop short of its trailing zeros, but
    not of the column before it, so the matrix can gain rows as it grows.
    """
    if not 0 <= k < min(len(factor), column.size) or column.size > factor.shape[1]:
        raise ValueError("k and the column must fit the factor")
    if sines.shape != factor.shape:
        raise ValueError("sines must have the shape of the factor")
    new = factor[k]
    for i in range(new.size):
        new[i] = column[i] if i < column.size else 0.0
    for j in range(k):
        givens_apply(factor, sines, j, new[: column.size])
    head = new[k]
    for i in range(k + 1, new.size):
        if new[i] == 0.0:
            new[i], sines[k, i] = 1.0, 0.0
        else:
            radius = math.hypot(head, new[i])
            new[i], sines[k, i], head = head / radius, new[i] / radius, radius
    new[k] = head
    return abs(head)


@serial
def solve_upper(factor: Floats, y: Floats) -> None:
    """y ← R⁻¹y, with the leading y.size columns of R. `factor[k, :k + 1]` is column k of R."""
    if y.size > min(factor.shape):
        raise ValueError("y is longer than the factor")
    for k in range(y.size - 1, -1, -1):
        y[k] /= factor[k, k]
        column, value = factor[k], y[k]
        for i in range(k):
            y[i] -= value * column[i]


@serial
def solve_upper_transposed(factor: Floats, y: Floats) -> None:
    """y ← R⁻ᵀy, with the leading y.size columns of R. `factor[k, :k + 1]` is column k of R."""
    if y.size > min(factor.shape):
        raise ValueError("y is longer than the factor")
    for k in range(y.size):
        column, value = factor[k], y[k]
        for i in range(k):
            value -= column[i] * y[i]
        y[k] = value / factor[k, k]


@serial
def cholesky_extend(gram: Floats, factor: Floats, first: int, end: int, floor: float) -> bool:
    """Add columns first to end − 1 to the R with RᵀR = gram.

    False if a squared pivot is not above `floor` times its diagonal entry.
    """
    for k in range(first, end):
        column, pivot = factor[k, :k], gram[k, k]
        for i in range(k):
            column[i] = gram[k, i]
        solve_upper_transposed(factor, column)
        for i in range(k):
            pivot -= column[i] * column[i]
        if not pivot > floor * abs(gram[k, k]):
            return False
        factor[k, k] = math.sqrt(pivot)
    return True
