"""The direction of proximal conjugate gradients, for a smooth function plus λ·Σ‖tᵢ‖.

Arrays are (members, count), with one member or two, and G is the smooth part's gradient. Shrinking
by τ moves each tᵢ that far towards zero, or to zero.
"""

from typing import TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import inline, kernel, serial
from ..compiling._split import bounds, count_parts
from ..compiling._types import Floats

Pair: TypeAlias = tuple[Floats, Floats]


@inline
def _kept(first: float, second: float, tau: float) -> float:
    """The share of a pair that shrinking leaves."""
    return max(1 - tau / np.sqrt(first * first + second * second + 1e-300), 0.0)


@inline
def _shrunk(value: float, tau: float) -> float:
    return value - min(max(value, -tau), tau)


@serial
def _conjugacy(t: Floats, G: Floats, old: Floats, alpha: float, lam: float) -> float:
    total = 0.0
    for i in range(t.size):
        ahead = _shrunk(t[i] - alpha * G[i], alpha * lam)
        g = (t[i] - ahead) * (1 / alpha)
        total += (ahead != 0) * g * (g - old[i])
        old[i] = g
    return total


@serial
def _conjugacy_of_pairs(t: Pair, G: Pair, old: Pair, alpha: float, lam: float) -> float:
    (t0, t1), (G0, G1), (old0, old1), total = t, G, old, 0.0
    for i in range(t0.size):
        first, second = t0[i] - alpha * G0[i], t1[i] - alpha * G1[i]
        kept = _kept(first, second, alpha * lam)
        first, second = (t0[i] - kept * first) * (1 / alpha), (t1[i] - kept * second) * (1 / alpha)
        total += (kept > 0) * (first * (first - old0[i]) + second * (second - old1[i]))
        old0[i], old1[i] = first, second
    return total


@inline
def _pair(array: Floats, lo: int, hi: int) -> Pair:
    return array[0, lo:hi], array[1, lo:hi]


@kernel
def proximal_conjugacy(t: Floats, G: Floats, old: Floats, alpha: float, lam: float) -> float:
    """Returns g·(g − old) where t stays free, and sets old = g, the proximal gradient."""
    sums = np.empty(count_parts(t.shape[1]))
    for part in prange(sums.size):
        lo, hi = bounds(t.shape[1], sums.size, part)
        if len(t) == 1:
            sums[part] = _conjugacy(t[0, lo:hi], G[0, lo:hi], old[0, lo:hi], alpha, lam)
        else:
            sums[part] = _conjugacy_of_pairs(
                _pair(t, lo, hi), _pair(G, lo, hi), _pair(old, lo, hi), alpha, lam
            )
    return sums.sum()


@serial
def _turn(t: Floats, G: Floats, P: Floats, steps: Floats) -> float:
    (alpha, length, beta, lam), slope = steps, 0.0
    for i in range(t.size):
        free = abs(t[i] - alpha * G[i]) > alpha * lam
        ahead = _shrunk(t[i] + length * (beta * free * P[i] - G[i]), length * lam)
        P[i] = ahead - t[i]
        slope += P[i] * G[i] + lam * (abs(ahead) - abs(t[i]))
    return slope


@serial
def _turn_pairs(t: Pair, G: Pair, P: Pair, steps: Floats) -> float:
    (t0, t1), (G0, G1), (P0, P1), (alpha, length, beta, lam), slope = t, G, P, steps, 0.0
    for i in range(t0.size):
        free = (t0[i] - alpha * G0[i]) ** 2 + (t1[i] - alpha * G1[i]) ** 2 > (alpha * lam) ** 2
        first = t0[i] + length * (beta * free * P0[i] - G0[i])
        second = t1[i] + length * (beta * free * P1[i] - G1[i])
        kept = _kept(first, second, length * lam)
        first, second = kept * first, kept * second
        P0[i], P1[i] = first - t0[i], second - t1[i]
        # The rise of the norm, without cancellation.
        squares = P0[i] * (first + t0[i]) + P1[i] * (second + t1[i])
        norms = np.sqrt(first**2 + second**2) + np.sqrt(t0[i] ** 2 + t1[i] ** 2)
        slope += P0[i] * G0[i] + P1[i] * G1[i] + lam * squares / (norms + 1e-300)
    return slope


@kernel
def proximal_turn(t: Floats, G: Floats, P: Floats, steps: Floats) -> float:
    """P = shrink(t + length·(βP − G)) − t, where `steps` is (α, length, β, λ).

    Returns the slope of the chord from t to t + P, without the smooth part's curvature.
    """
    sums = np.empty(count_parts(t.shape[1]))
    for part in prange(sums.size):
        lo, hi = bounds(t.shape[1], sums.size, part)
        if len(t) == 1:
            sums[part] = _turn(t[0, lo:hi], G[0, lo:hi], P[0, lo:hi], steps)
        else:
            sums[part] = _turn_pairs(_pair(t, lo, hi), _pair(G, lo, hi), _pair(P, lo, hi), steps)
    return sums.sum()
