"""An active-set method (Lawson and Hanson 1974) for a quadratic plus Σ wⱼ|xⱼ|, within bounds.

An unknown is held at a bound or at zero, or else it is free, and then the objective is smooth in
it. UᵀU is the Hessian of the k free ones. It comes from the Gram matrix G; or, where that would
lose digits, from the columns themselves, with their orthonormal basis in the rows of Q. The pull is
minus half the gradient of the quadratic.
"""

from typing import Any, TypeAlias

import numpy as np

from ..compiling._compile import bare, serial, uint64
from ..compiling._short import axpy, dot, short_loops
from ..compiling._types import Floats, Ints

EPS = 2.0**-52
# Of a column's squared length, what must be left beside the free ones for the Gram matrix to show
# it; and for the column to count as independent at all.
_SHOWN, _INDEPENDENT = 1e-11, (500 * EPS) ** 2
ROUNDINGS = 8 * EPS  # The rounding error of a sum, over the size of its terms.
_LONG = 24  # SIMD gains nothing on a shorter row, since it waits for the entry just stored.
_MOST_STEPS = 50  # For each unknown. The usual number is about 2.

Box: TypeAlias = tuple[Floats, Floats, Floats]  # w, lower and upper.
# U; the free unknowns in its order; and a vector for each of the names below.
State: TypeAlias = tuple[Floats, Ints, Floats]
# By place in U: the inverse of its diagonal; u = U⁻ᵀ(pull − slope); a vector to work on; the slope
# of w|x|; and the interval in which that holds.
_INVERSE, _U, _WORK, _SLOPE, _LOW, _HIGH = range(6)
# By unknown: the move that the pull has yet to follow; the column's length, and its inverse, which
# is zero if the unknown is free or refused; and how much it would gain from being free.
_MOVED, _LENGTH, _HELD, _GAIN = range(6, 10)
_ADDED = 10  # Its first entry is the most that a pivot was raised by, over its column's square.
_MOST_ADDED = 1e-6  # Beyond that, the Gram matrix's factor has no digits left.

_at = uint64  # An index of this type needs no test for being negative, which would stop SIMD.


@serial
def new_state(n: int) -> State:
    return np.empty((n, n)), np.empty(n, np.int64), np.zeros((11, n + 1))


@bare
def _forward(U: Floats, V: Floats, v: Floats, k: int) -> None:
    """v = U⁻ᵀv."""
    short_loops()
    for i in range(_at(k)):
        v[i] = value = v[i] * V[_INVERSE, i]
        if k - np.int64(i) > _LONG:
            axpy(-value, U[i, i + _at(1) : k], v[i + _at(1) : k])
            continue
        for j in range(i + _at(1), _at(k)):
            v[j] -= value * U[i, j]


@bare
def _backward(U: Floats, V: Floats, v: Floats, k: int) -> None:
    """V[_WORK] = U⁻¹v."""
    short_loops()
    for back in range(k):
        i, total = _at(k - 1 - back), 0.0
        if back > _LONG:
            total = dot(U[i, i + _at(1) : k], V[_WORK, i + _at(1) : k])
        for j in range(_at(k) if back > _LONG else i + _at(1), _at(k)):
            total += U[i, j] * V[_WORK, j]
        V[_WORK, i] = (v[i] - total) * V[_INVERSE, i]


@bare
def _orthogonalise(Q: Floats, k: int, v: Floats, shares: Floats) -> float:
    """Twice, against the first k rows. Returns the square of what is left."""
    short_loops()
    for i in range(2 * k):
        share = dot(Q[i % k], v)
        axpy(-share, Q[i % k], v)
        shares[i % k] = share + (shares[i - k] if i >= k else 0.0)
    return dot(v, v)


@bare
def _border(G: Floats, columns: Floats, Q: Floats, state: State, k: int, j: int) -> float:
    """V[_WORK] = the column of U for unknown j. Returns the square of its last entry."""
    short_loops()
    U, order, V = state
    if len(Q):
        for i in range(Q.shape[1]):
            Q[k, i] = columns[j, i]
        return _orthogonalise(Q, k, Q[k], V[_WORK])
    for i in range(_at(k)):
        V[_WORK, i] = G[_at(j), _at(order[i])]
    _forward(U, V, V[_WORK], k)
    rest = G[j, j]
    for i in range(_at(k)):
        rest -= V[_WORK, i] ** 2
    return rest


@bare
def _is_free(box: Box, x: Floats, j: int) -> bool:
    return bool((box[1][j] < x[j]) & (x[j] < box[2][j]) & ((x[j] != 0) | (box[0][j] == 0)))


@bare
def _gain(box: Box, x: Floats, pull: Floats, j: int) -> tuple[float, bool]:
    """The slope of the steeper way down for a held unknown, and whether x is positive that way."""
    w, lower, upper = box
    up = pull[j] - (w[j] if x[j] >= 0 else -w[j]) if x[j] < upper[j] else -np.inf
    down = (w[j] if x[j] > 0 else -w[j]) - pull[j] if x[j] > lower[j] else -np.inf
    return max(up, down), x[j] >= 0 if up >= down else x[j] > 0


@bare
def _release(
    G: Floats, columns: Floats, Q: Floats, box: Box, state: State, k: int, j: int, positive: bool
) -> None:
    """Append unknown j. A dependent column gets a tiny pivot, and so a step that a bound ends."""
    short_loops()
    (U, order, V), (w, lower, upper) = state, box
    rest = _border(G, columns, Q, state, k, j)
    least = (_INDEPENDENT if len(Q) else _SHOWN) * G[j, j]
    U[k, k] = np.sqrt(max(rest, least))
    V[_INVERSE, k], V[_ADDED, 0] = 1 / U[k, k], max(V[_ADDED, 0], (least - rest) / G[j, j])
    for i in range(_at(k)):
        U[i, _at(k)] = V[_WORK, i]
    for i in range(Q.shape[1] if len(Q) else 0):
        Q[k, i] *= V[_INVERSE, k] if rest > least else 0.0
    order[k], V[_HELD, j], V[_SLOPE, k] = j, 0.0, w[j] if positive else -w[j]
    V[_LOW, k] = max(lower[j], 0.0) if w[j] and positive else lower[j]
    V[_HIGH, k] = min(upper[j], 0.0) if w[j] and not positive else upper[j]


@bare
def _hold(Q: Floats, state: State, k: int, place: int) -> None:
    """Take a column out of U, and make it triangular again by rotations."""
    short_loops()
    U, order, V = state
    for i in range(_at(k)):
        for j in range(_at(max(place, int(np.int64(i)) - 1)), _at(k - 1)):
            U[i, j] = U[i, j + _at(1)]
    for i in range(_at(place), _at(k - 1)):
        down = i + _at(1)
        order[i], V[_SLOPE, i] = order[down], V[_SLOPE, down]
        V[_LOW, i], V[_HIGH, i] = V[_LOW, down], V[_HIGH, down]
        V[_INVERSE, i] = 1 / np.sqrt(U[i, i] ** 2 + U[down, i] ** 2)
        c, s = U[i, i] * V[_INVERSE, i], U[down, i] * V[_INVERSE, i]
        V[_U, i], V[_U, down] = c * V[_U, i] + s * V[_U, down], c * V[_U, down] - s * V[_U, i]
        for j in range(i, _at(k - 1)):
            U[i, j], U[down, j] = c * U[i, j] + s * U[down, j], c * U[down, j] - s * U[i, j]
        for j in range(_at(Q.shape[1] if len(Q) else 0)):
            Q[i, j], Q[down, j] = c * Q[i, j] + s * Q[down, j], c * Q[down, j] - s * Q[i, j]


@bare
def _aim(Q: Floats, state: State, k: int, pull: Floats, r: Floats, noise: float) -> None:
    """u, from the pull or else from the residual r; with that much noise in each pull."""
    short_loops()
    U, order, V = state
    for i in range(k):
        j = order[i]
        error = (noise if j * j % 7 > 1 else -noise) * V[_LENGTH, j]  # Signs with no pattern.
        V[_U, i] = (0.0 if len(Q) else pull[j]) - V[_SLOPE, i] + error
    _forward(U, V, V[_U], k)
    for i in range(k if len(Q) else 0):
        V[_U, i] += dot(Q[i], r)


@bare
def _follow(
    G: Floats, columns: Floats, Q: Floats, state: State, k: int, pull: Floats, r: Floats
) -> None:
    """Bring the pull up to date, or else the residual."""
    short_loops()
    V = state[2]
    for j in range(_at(pull.size)):
        move, V[_MOVED, j] = V[_MOVED, j], 0.0
        if move and len(Q):
            axpy(-move, columns[j], r)
        elif move:
            axpy(-move, G[j], pull)


@bare
def _pull_beyond(
    columns: Floats, Q: Floats, state: State, k: int, pull: Floats, r: Floats
) -> float:
    """The pull where u would lead, which the rounding of x does not blur; and its error."""
    short_loops()
    (U, _, V), rest = state, Q[-1]
    for i in range(r.size):
        rest[i] = r[i]
    for i in range(k):
        V[_U, i] = V[_SLOPE, i]
    _forward(U, V, V[_U], k)
    _orthogonalise(Q, k, rest, V[_WORK])
    for i in range(k):
        axpy(V[_U, i], Q[i], rest)
    for j in range(pull.size):
        pull[j] = dot(columns[j], rest)
    return ROUNDINGS * np.sqrt(dot(rest, rest))


@bare
def _step(state: State, k: int, x: Floats) -> tuple[int, float]:
    """Newton's, as far as the intervals allow. Returns the place that ends it or -1, and t."""
    short_loops()
    U, order, V = state
    _backward(U, V, V[_U], k)
    t, place = 1.0, -1
    for i in range(k):
        d, here = V[_WORK, i], x[order[i]]
        room = (V[_HIGH, i] if d > 0 else V[_LOW, i]) - here
        if abs(room) < t * abs(d):
            t, place = room / d, i
    for i in range(k):
        j, d = order[i], V[_WORK, i]
        new = min(max(x[j] + t * d, V[_LOW, i]), V[_HIGH, i])
        new = (V[_HIGH, i] if d > 0 else V[_LOW, i]) if i == place else new
        V[_MOVED, j], x[j] = V[_MOVED, j] + (new - x[j]), new
        V[_U, i] *= 1 - t
    return place, t


@bare
def descend(
    G: Floats, columns: Floats, Q: Floats, box: Box, state: State, x: Floats, pull: Floats,
    r: Floats, size: float,
) -> tuple[Any, int]:  # fmt: skip
    """From a feasible x, with its pull and residual. Returns k, and the steps or -1 if it fails.

    Q has n + 1 rows, or none if the Gram matrix is to be used.
    `size` is that of the terms of the residual.
    """
    short_loops()
    (_, order, V), (w, lower, upper), n, k = state, box, x.size, np.int64(0)
    V[_ADDED, 0] = 0.0
    for j in range(n):
        V[_MOVED, j], V[_LENGTH, j] = 0.0, np.sqrt(G[j, j])
        V[_HELD, j] = 1 / V[_LENGTH, j] if G[j, j] else 0.0
    for j in range(n):
        if not G[j, j] and w[j]:
            x[j] = min(max(0.0, lower[j]), upper[j])
        elif G[j, j] and _is_free(box, x, j):
            _release(G, columns, Q, box, state, k, j, x[j] > 0)
            k += 1
    _aim(Q, state, k, pull, r, 0.0)
    batch, noise, calm = 1, ROUNDINGS * size, False
    for steps in range(_MOST_STEPS * n + 1):
        if not V[_ADDED, 0] <= _MOST_ADDED:
            break
        place, t = _step(state, k, x)
        if place >= 0:
            j = order[place]
            refused = t == 0 and batch == 1 and place == k - 1 and calm  # By rounding errors.
            V[_HELD, j], calm = 0.0 if refused else 1 / V[_LENGTH, j], False
            _hold(Q, state, k, place)
            k -= 1
            continue
        _follow(G, columns, Q, state, k, pull, r)
        if len(Q):
            noise = _pull_beyond(columns, Q, state, k, pull, r) + ROUNDINGS**2 * size
            _aim(Q, state, k, pull, r, 0.0)
        # The number that are let go together doubles while all of them stay free.
        batch, calm = 2 * batch if calm else max(batch // 2, 1), True
        for j in range(n):
            V[_GAIN, j] = _gain(box, x, pull, j)[0] * V[_HELD, j] if V[_HELD, j] else 0.0
        for count in range(batch):
            most, j = noise, -1
            for i in range(n):
                most, j = (V[_GAIN, i], i) if V[_GAIN, i] > most else (most, j)
            if j < 0 and not count:
                return k, steps + 1
            if j < 0:
                batch = count
                break
            _release(G, columns, Q, box, state, k, j, _gain(box, x, pull, j)[1])
            V[_U, k], V[_GAIN, j] = (pull[j] - V[_SLOPE, k]) * V[_INVERSE, k], 0.0
            for i in range(k - count, k):  # The others have no pull left.
                V[_U, k] -= V[_WORK, i] * V[_U, i] * V[_INVERSE, k]
            k += 1
    return k, -1


@bare
def distance(
    G: Floats, columns: Floats, Q: Floats, box: Box, state: State, k: int, x: Floats, pull: Floats,
    r: Floats, size: float,
) -> tuple[float, float]:  # fmt: skip
    """From x to the nearest minimiser, given its true pull and residual; and the same with each
    unknown times its column's length. Infinite if the Gram matrix cannot tell.

    That is Newton's step, and one more for each held unknown that rounding may have misjudged.
    """
    short_loops()
    U, order, V = state
    noise, plain, scaled = ROUNDINGS * size, 0.0, 0.0
    if len(Q):
        noise = _pull_beyond(columns, Q, state, k, pull, r)
    elif V[_ADDED, 0]:
        return np.inf, np.inf
    _aim(Q, state, k, pull, r, noise if len(Q) else 0.0)
    _backward(U, V, V[_U], k)
    if not len(Q):  # That step would change the other pulls too.
        noise += np.sqrt(dot(V[_U, :k], V[_U, :k]))
    for i in range(k):
        plain += V[_WORK, i] ** 2
        scaled += (V[_WORK, i] * V[_LENGTH, order[i]]) ** 2
        V[_MOVED, order[i]] = 1.0
    for j in range(x.size):
        doubt = _gain(box, x, pull, j)[0] + noise * V[_LENGTH, j]
        if doubt > 0 and not V[_MOVED, j]:
            rest = _border(G, columns, Q, state, k, j)
            if rest <= (_INDEPENDENT if len(Q) else _SHOWN) * G[j, j]:
                if len(Q) and doubt <= 4 * max(noise, _INDEPENDENT**0.5 * size) * V[_LENGTH, j]:
                    continue  # It leads to another minimiser.
                return np.inf, np.inf
            _backward(U, V, V[_WORK], k)
            plain += (doubt / rest) ** 2
            scaled += (doubt / rest) ** 2 * G[j, j]
            for i in range(k):
                plain += (doubt / rest * V[_WORK, i]) ** 2
                scaled += (doubt / rest * V[_WORK, i] * V[_LENGTH, order[i]]) ** 2
    return np.sqrt(plain), np.sqrt(scaled)


@bare
def traces(penalty: Floats, lam: float, state: State, k: int, S: Floats) -> tuple[float, float]:
    """Of H and H², where H maps b to Ax. I − H has the eigenvalues of S = λU⁻ᵀ(LᵀL)U⁻¹."""
    short_loops()
    U, order, V = state
    for i in range(_at(k)):
        for j in range(_at(k)):
            S[i, j] = lam * penalty[_at(order[i]), _at(order[j])]
    first = second = 0.0
    for last in (False, True):
        for i in range(_at(k)):
            start = i if last else _at(0)  # The second result is symmetric.
            for above in range(i):
                factor = U[above, i]
                for j in range(start, _at(k)):
                    S[i, j] -= factor * S[above, j]
            for j in range(start, _at(k)):
                S[i, j] *= V[_INVERSE, i]
        for i in range(k):
            first, second = first + last * S[i, i], second + last * S[i, i] ** 2
            for j in range(i + 1, k):
                second += 2 * last * S[i, j] ** 2
                S[i, j] = S[j, i]
    return k - first, k - 2 * first + second


@bare
def are_free(box: Box, x: Floats, out: Floats) -> None:
    for j in range(x.size):
        out[j] = _is_free(box, x, j)


@bare
def gains(box: Box, x: Floats, pull: Floats, lengths: Floats, out: Floats) -> None:
    """How much each held unknown would gain from being free, for columns of length 1."""
    for j in range(x.size):
        out[j] = _gain(box, x, pull, j)[0] / lengths[j] if lengths[j] else -np.inf
