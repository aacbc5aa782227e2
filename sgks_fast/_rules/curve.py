"""The solution as a function of λ: what the criteria read."""

from typing import NamedTuple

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
_SOLVED_DENSITY = 2  # Where x takes a pass over A, its sizes are interpolated from this many.
_ABOVE_ROUNDING = 10  # An eigenvalue counts from this many times the rounding error.
# Modes are of another kind if their values are this far from all others, and the others are at
# least this share. The data in them is nothing if its square is this far below that in the next.
_GAP, _FEW, _EMPTY = 1e6, 0.75, 1e-6
_MOST_CORRECTION = 2.0  # A penalty that is further from the true one has another curve.


class Curve(NamedTuple):
    """Arrays over ascending λ. H = AM⁻¹Aᵀ maps b to Ax, and x̄ is the limit of x for a large λ."""

    lam: Array
    misfit: Array  # ‖Ax − b‖².
    penalty: Array  # ‖Lx‖².
    decay: Array  # −d log ‖Lx‖² / d log λ.
    drift: Array  # ‖dx/d log λ‖.
    size: Array  # ‖x − x̄‖.
    left: Array  # trace(I − H): the degrees of freedom that are left to the noise.
    trace_of_square: Array  # trace(H²).
    rows: int  # Of the measurements.
    total: float  # ‖Ax̄ − b‖².
    free: int = 0  # The degrees of freedom that x takes at every λ.


def measurements(problem: Objective) -> int:
    """The rows of A that have a weight."""
    space = problem.A.range
    return int(space.sum(np.broadcast_to(problem.measured, space.size).sum()))


class _Modes(NamedTuple):
    """Directions of the data, of which x fits the share value/(value + λ)."""

    values: Array
    data: Array
    unexplained: float  # The square of the rest of b.
    free: int  # The further directions that it fits at every λ.

    def measured(self, count: int, unknowns: int) -> tuple["_Modes", Array, int]:
        """Without the modes that say nothing of λ, which those are, and the rows that are left.

        A heavy row is fitted at every λ that matters to the others. And centred data has
        directions in which neither A nor b has anything. Either shows as a gap in the values.
        """
        order = np.argsort(self.values)
        values, squares = self.values[order], self.data[order] ** 2
        gaps, first, end = 1 + np.flatnonzero(values[1:] > _GAP * values[:-1]), 0, values.size
        if gaps.size and gaps[-1] > _FEW * end:
            end = gaps[-1]
        left, unexplained = max(count - values.size - self.free, 0), self.unexplained
        low = gaps[0] if gaps.size and gaps[0] < (1 - _FEW) * end else 0
        empty = (unexplained * bool(left) + squares[:low].sum()) / max(left + low, 1)
        weakest = squares[low : low + max((end - low) // 4, 1)]
        if values.size + self.free - low < unknowns and empty < _EMPTY * np.median(weakest):
            first, count, unexplained = low, count - left - low, 0.0
        some = order[first:end]
        free = self.free + values.size - end
        return _Modes(self.values[some], self.data[some], unexplained, free), some, count

    def shares(self, lam: Array) -> tuple[Array, Array]:
        """What is fitted of each, and what is not, in a row for each λ."""
        sums = self.values + lam[:, None]
        return self.values / sums, lam[:, None] / sums

    def range(self, density: int) -> Array:
        low, high = self.values.min() / _MARGIN, self.values.max() * _MARGIN
        return np.geomspace(low, high, int(density * np.log10(high / low)))

    def curve(self, lam: Array, drift: Array, size: Array, count: int) -> Curve:
        (fitted, lost), left = self.shares(lam), max(count - self.values.size - self.free, 0)
        penalties = (fitted * self.data) ** 2 / self.values
        unexplained = self.unexplained if left else 0.0
        return Curve(
            lam=lam,
            misfit=unexplained + lost**2 @ self.data**2,
            penalty=penalties.sum(1),
            decay=2 * (penalties * lost).sum(1) / penalties.sum(1),
            drift=drift,
            size=size,
            left=left + lost.sum(1),
            trace_of_square=(fitted**2).sum(1) + self.free,
            rows=count,
            total=unexplained + float(self.data @ self.data),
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


def exact_curve(gsvd: GSVD, problem: Objective) -> Curve | None:
    """The curve over every λ at which x changes. None if there is no such λ."""
    seen, (data, unexplained) = gsvd.fit > 0, gsvd.coefficients(_data(gsvd, problem))
    both = seen & (gsvd.penalty > 0)
    free = int(np.sum(seen & ~both))
    modes = _Modes(gsvd.fit[both] / gsvd.penalty[both], data[both], unexplained, free)
    if not modes.data.any():
        return None
    modes, some, count = modes.measured(measurements(problem), problem.freedom)
    columns = np.flatnonzero(both)[some]
    fitted, lost = modes.shares(lam := modes.range(_DENSITY))
    coordinates, X = fitted * (modes.data / np.sqrt(gsvd.fit[columns])), gsvd.X[:, columns].T
    drift, size = (np.linalg.norm(each @ X, axis=1) for each in (coordinates * lost, coordinates))
    return modes.curve(lam, drift, size, count)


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
    from scipy.interpolate import CubicSpline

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
    logarithms = np.log([*norms.reshape(2, -1), ratios])
    drift, size, ratio = np.exp(CubicSpline(np.log(some), logarithms, 1)(np.log(lam)))
    curve = modes.curve(lam, drift, size, count)
    resolved = (lam > _MARGIN**0.5 * floor) | (data.size + modes.free >= count)
    trusted = resolved & (np.abs(np.log(ratio)) < np.log(_MOST_CORRECTION))
    corrected = np.maximum.accumulate(lam * ratio)
    return curve._replace(lam=corrected, penalty=curve.penalty / ratio), trusted
