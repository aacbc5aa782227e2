"""The solution as a function of λ: what the criteria read."""

from typing import Any, NamedTuple

import numpy as np

from .._linalg.panels import WIDTH, panels, vectors
from .._noise.spectrum import Spectrum
from .._objective import Objective
from .._operators import Operator
from .._preconditioners.gsvd import GSVD
from .._preconditioners.sketch import RESOLVED, Woodbury
from .._types import Array

# The exact curve has this many points a decade, and goes this far beyond the last singular values.
_DENSITY, _MARGIN = 12, 1e5
_SOLVED_DENSITY = 2  # The sizes of x are interpolated from this many.
LEAST_LEFT = 0.01  # Of the degrees of freedom; a probe is not solved for fewer.
_ABOVE_ROUNDING = 10  # An eigenvalue counts from this many times the rounding error.
# Modes are of another kind if their values are this far from all others, and the others are at
# least this share. The data in them is nothing if its square is this far below that in the next.
_GAP, _FEW, _EMPTY = 1e6, 0.75, 1e-6
_MOST_CORRECTION = 2.0  # A penalty that is further from the true one has another curve.


class Curve(NamedTuple):
    """Arrays over ascending λ. H = AM⁻¹Aᵀ maps b to Ax, and x̄ is the limit of x for a large λ.

    For many b, those that depend on b have a row for each, and `total` is a column.
    """

    lam: Array
    misfit: Array  # ‖Ax − b‖².
    penalty: Array  # ‖Lx‖².
    decay: Array  # −d log ‖Lx‖² / d log λ.
    drift: Array  # ‖dx/d log λ‖.
    size: Array  # ‖x − x̄‖.
    left: Array  # trace(I − H): the degrees of freedom that are left to the noise.
    trace_of_square: Array  # trace(H²).
    rows: int  # Of the measurements.
    total: Any  # ‖Ax̄ − b‖².
    free: int = 0  # The degrees of freedom that x takes at every λ.

    def in_units(self, unit: float) -> "Curve":
        """With λ that many times as large."""
        return self._replace(lam=unit * self.lam, penalty=self.penalty / unit)

    def of_one(self, row: int) -> "Curve":
        """For that one of many b."""
        fields: dict[str, Any] = self._asdict()
        own = self._replace(**{name: v[row] for name, v in fields.items() if np.ndim(v) == 2})
        return own._replace(total=own.total.item())


def measurements(problem: Objective) -> int:
    """The rows of A that have a weight."""
    space = problem.A.range
    return int(space.sum(np.broadcast_to(problem.measured, space.size).sum()))


class _Modes(NamedTuple):
    """Directions of the data, of which x fits the share value/(value + λ)."""

    values: Array
    data: Array
    unexplained: Any  # The square of the rest of b.
    free: int  # The further directions that it fits at every λ.

    def measured(self, count: int, unknowns: int) -> tuple["_Modes", Array, int]:
        """Without the modes that say nothing of λ, which those are, and the rows that are left.

        A heavy row is fitted at every λ that matters to the others. And centred data has
        directions in which neither A nor b has anything. Either shows as a gap in the values.
        """
        order = np.argsort(self.values)
        values, squares = self.values[order], np.atleast_2d(self.data**2).mean(0)[order]
        gaps, first, end = 1 + np.flatnonzero(values[1:] > _GAP * values[:-1]), 0, values.size
        if gaps.size and gaps[-1] > _FEW * end:
            end = gaps[-1]
        left, unexplained = max(count - values.size - self.free, 0), self.unexplained
        low = gaps[0] if gaps.size and gaps[0] < (1 - _FEW) * end else 0
        empty = (np.mean(unexplained) * bool(left) + squares[:low].sum()) / max(left + low, 1)
        weakest = squares[low : low + max((end - low) // 4, 1)]
        if values.size + self.free - low < unknowns and empty < _EMPTY * np.median(weakest):
            first, count, unexplained = low, count - left - low, 0.0
        some = order[first:end]
        free = self.free + values.size - end
        return _Modes(self.values[some], self.data[..., some], unexplained, free), some, count

    def shares(self, lam: Array) -> tuple[Array, Array]:
        """What is fitted of each, and what is not, in a row for each λ."""
        sums = self.values + lam[:, None]
        return self.values / sums, lam[:, None] / sums

    def range(self, density: int) -> Array:
        low, high = self.values.min() / _MARGIN, self.values.max() * _MARGIN
        return np.geomspace(low, high, int(density * np.log10(high / low)))

    def curve(self, lam: Array, drift: Array, size: Array, count: int) -> Curve:
        (fitted, lost), left = self.shares(lam), max(count - self.values.size - self.free, 0)
        squares, unexplained = self.data**2, self.unexplained if left else 0.0
        penalty = squares @ (penalties := fitted**2 / self.values).T
        return Curve(
            lam=lam,
            misfit=unexplained + squares @ (lost**2).T,
            penalty=penalty,
            decay=2 * squares @ (penalties * lost).T / penalty,
            drift=drift,
            size=size,
            left=left + lost.sum(1),
            trace_of_square=(fitted**2).sum(1) + self.free,
            rows=count,
            total=unexplained + squares.sum(-1, keepdims=squares.ndim > 1),
            free=self.free,
        )


def _data(gsvd: GSVD, problem: Objective) -> Array:
    """b, less what comes from the x with the least penalty that meets the constraints."""
    if not problem.constraints:
        return problem.b
    x = problem.feasible(np.zeros(problem.space.size))
    x -= gsvd.X @ (
        problem.penalty_gradient(x) @ gsvd.X / np.where(gsvd.penalty > 0, gsvd.penalty, np.inf)
    )
    return np.asarray(problem.b - problem.A @ x)


def exact_curve(gsvd: GSVD, problem: Objective, B: Array | None = None) -> Curve | None:
    """Over every λ at which x changes, for b or for each row of B. None if there is no such λ."""
    seen, (data, unexplained) = (
        gsvd.fit > 0,
        gsvd.coefficients(_data(gsvd, problem) if B is None else B),
    )
    both = seen & (gsvd.penalty > 0)
    free = int(np.sum(seen & ~both))
    modes = _Modes(gsvd.fit[both] / gsvd.penalty[both], data[..., both], unexplained, free)
    if not modes.data.any():
        return None
    modes, some, count = modes.measured(measurements(problem), problem.freedom)
    columns, lam = np.flatnonzero(both)[some], modes.range(_DENSITY)
    fitted, lost = modes.shares(modes.range(2 * _SOLVED_DENSITY))
    whole = (modes.data / np.sqrt(gsvd.fit[columns]))[..., None, :]
    coordinates = np.multiply(np.vstack([fitted * lost, fitted]), whole, order="C")
    x = coordinates.reshape(-1, columns.size) @ gsvd.X[:, columns].T
    norms = np.sqrt(np.einsum("ij,ij->i", x, x)).reshape(*coordinates.shape[:-2], 2, -1)
    drift, size = np.moveaxis(_refined(norms, lam.size), -2, 0)
    return modes.curve(lam, drift, size, count)


def _refined(values: Array, count: int) -> Array:
    """Positive ones at even steps of log λ, at that many steps: by cubics through four points."""
    places = np.linspace(0, values.shape[-1] - 1, count)
    first = np.clip(places.astype(int) - 1, 0, values.shape[-1] - 4)
    a, b, c, d = places - first - np.arange(4)[:, None]
    shares = np.zeros((values.shape[-1], count))
    for k, share in enumerate([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]):
        shares[first + k, np.arange(count)] = share
    logarithms = np.log(np.maximum(values, 1e-300)).reshape(-1, len(shares))
    return np.asarray(np.exp(logarithms @ shares).reshape(*values.shape[:-1], count))


def sampled_curve(
    problem: Objective, lam: Array, samples: Array, steps: Array, total: Any, count: int
) -> Curve:
    """From at least two values of λ, and the `steps` that x takes between them.

    `samples` has the misfit, the penalty, ‖x − x̄‖, trace(H) and trace(H²).
    """
    from scipy.interpolate import CubicSpline

    (misfit, penalty, size, trace, square), t = samples, np.log(lam)
    # A harmonic mean of the speeds on either side, so that a jump of x shows at one λ only.
    between = np.array([np.interp(t, (t[1:] + t[:-1]) / 2, unit) for unit in np.eye(t.size - 1)])
    drift = 1 / ((np.diff(t) / np.maximum(steps, 1e-290)) @ between)
    decay = -np.log(penalty) @ CubicSpline(t, np.eye(t.size))(t, 1).T
    left, null_space = np.clip(count - trace, 1e-12 * count, count), problem.null_space
    for k in reversed(range(0 if problem.linear else t.size - 1)):
        # GCV may not fall on a trace that is mere error.
        most = left[..., k + 1] * np.sqrt(misfit[..., k] / misfit[..., k + 1])
        left[..., k] = np.where(
            left[..., k] < LEAST_LEFT * count, np.minimum(left[..., k], most), left[..., k]
        )
    ends = count, total, 0 if null_space.is_zero else null_space.bases[0].size
    return Curve(lam, misfit, penalty, decay, drift, size, left, np.clip(square, 0.0, count), *ends)


def spectral_curve(spectrum: Spectrum) -> Curve:
    """The same from the spectrum of blurred images, which leaves out their border."""
    lams, ratios, counts, data, of_x, _ = spectrum.classes
    fitted, lost = ratios / (ratios + lams[:, None]), lams[:, None] / (ratios + lams[:, None])
    penalties = fitted**2 * data / ratios
    return Curve(
        lam=lams,
        misfit=lost**2 @ data,
        penalty=penalties.sum(1),
        decay=2 * (penalties * lost).sum(1) / penalties.sum(1),
        drift=np.sqrt((fitted * lost) ** 2 @ of_x),
        size=np.sqrt(fitted**2 @ of_x),
        left=lost @ counts,
        trace_of_square=fitted**2 @ counts,
        rows=spectrum.pixels,
        total=float(data.sum()),
    )


def _sizes(whole: Woodbury, L: Operator, rows: Array) -> Array:
    """‖x‖ and ‖Lx‖ for x = KAᵀy, where y is each of the rows."""
    sizes = []
    for first in range(0, len(rows), WIDTH):
        for x in vectors(whole.part.solve(whole.B.rmatmat(panels(rows[first : first + WIDTH])))):
            sizes.append((L.domain.norm(x), L.range.norm(L @ x)))
    return np.transpose(sizes[: len(rows)])


def dual_curve(whole: Woodbury, problem: Objective) -> tuple[Curve, Array] | None:
    """The same from the eigenvalues of AKAᵀ, for a wide A; and at which λ it can be trusted.

    If K is a multigrid cycle it inverts another penalty than ‖Lx‖². Each λ is corrected by the
    ratio of the two at its own x.
    """
    (values, U), images, rest = whole.eigenvalues, whole.part.unpenalised.images, problem.b.copy()
    images.add(-images.project(rest), rest)
    seen = values > (floor := RESOLVED * _ABOVE_ROUNDING * values.max())
    U, count = U[:, seen], measurements(problem)
    data = rest @ U
    modes = _Modes(values[seen], data, float(np.sum((rest - U @ data) ** 2)), images.size)
    if not data.any():
        return None
    modes, some, count = modes.measured(count, problem.space.dimension)
    U, data = U[:, some], modes.data
    fitted, lost = modes.shares(some := modes.range(_SOLVED_DENSITY))
    dual, lam = fitted * data / modes.values, modes.range(_DENSITY)
    norms, penalties = _sizes(whole, problem.L, np.vstack([dual * lost, dual]) @ U.T)
    ratios = dual**2 @ modes.values / penalties[some.size :] ** 2
    drift, size, ratio = _refined(np.array([*norms.reshape(2, -1), ratios]), lam.size)
    curve = modes.curve(lam, drift, size, count)
    resolved = (lam > _MARGIN**0.5 * floor) | (data.size + modes.free >= count)
    trusted = resolved & (np.abs(np.log(ratio)) < np.log(_MOST_CORRECTION))
    corrected = np.maximum.accumulate(lam * ratio)
    return curve._replace(lam=corrected, penalty=curve.penalty / ratio), trusted
