"""Iterative solution of a small system gram·y = r, preconditioned by a sketch's factor R."""

import numpy as np

from ..compiling._compile import serial
from ..compiling._types import Floats
from ._qr import solve_upper, solve_upper_transposed


@serial
def _inner(u: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(u.size):
        total += u[i] * v[i]
    return total


@serial
def conjugate_gradients(gram: Floats, factor: Floats, r: Floats, y: Floats, limit: int) -> bool:
    """Add to y the solution of gram·y = r, by conjugate gradients preconditioned with RᵀR.

    Every step is an exact line search, so the quadratic falls whatever R is. r is overwritten.
    False if the residual is not negligible after `limit` steps.
    """
    d = r.size
    z, direction, image = np.empty(d), np.zeros(d), np.empty(d)
    goal, previous = 1e-24 * _inner(r, r), 1.0
    for _ in range(limit):
        if _inner(r, r) <= goal:
            return True
        for i in range(d):
            z[i] = r[i]
        solve_upper_transposed(factor, z)
        current = _inner(z, z)
        solve_upper(factor, z)
        for i in range(d):
            direction[i] = z[i] + current / previous * direction[i]
        diagonal = 0.0
        for i in range(d):
            image[i] = _inner(direction, gram[i])
            diagonal += gram[i, i] * direction[i] ** 2
        curvature = _inner(direction, image)
        if not curvature > 1e-15 * diagonal:
            return False
        length, previous = _inner(direction, r) / curvature, current
        for i in range(d):
            y[i] += length * direction[i]
            r[i] -= length * image[i]
    return False


@serial
def _whitened(gram: Floats, factor: Floats, z: Floats) -> Floats:
    """R⁻ᵀ·gram·R⁻¹z."""
    y, image = z.copy(), np.empty(z.size)
    solve_upper(factor, y)
    for i in range(z.size):
        image[i] = _inner(y, gram[i])
    solve_upper_transposed(factor, image)
    return image


@serial
def fossils(
    gram: Floats, factor: Floats, c: Floats, q: int, beta: float, goal: float, limit: int
) -> Floats:
    """The correction to y from up to `limit` refinements, or until ‖c‖ ≤ goal.

    c is R⁻ᵀ times the residual, and is overwritten. A refinement adds R⁻¹z, where z is c after q
    heavy-ball steps on R⁻ᵀ·gram·R⁻¹z = c, at the length that minimises the quadratic. Where
    those steps do harm, as they can when d/s is large, z is c itself.
    """
    alpha, total = (1.0 - beta) ** 2, np.zeros(c.size)
    for _ in range(limit):
        if _inner(c, c) <= goal * goal:
            break
        z, previous = c.copy(), c.copy()
        image = plain = _whitened(gram, factor, z)
        for _ in range(q):
            for i in range(c.size):
                previous[i], z[i] = (
                    z[i],
                    z[i] + alpha * (c[i] - image[i]) + beta * (z[i] - previous[i]),
                )
            image = _whitened(gram, factor, z)
        curvature = _inner(z, image)
        if _inner(z, c) ** 2 * _inner(c, plain) < _inner(c, c) ** 2 * curvature:
            z, image, curvature = c.copy(), plain, _inner(c, plain)
        if not curvature > 0.0:
            break
        length = _inner(z, c) / curvature
        for i in range(c.size):
            total[i] += length * z[i]
            c[i] -= length * image[i]
    solve_upper(factor, total)
    return total
