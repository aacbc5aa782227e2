"""Which preconditioner runs. "auto" starts with what is cheap, and buys better once that is earned.

A factorization is made when it costs less than the iterations that it would save, as `Costs` counts
them. An easy problem thus never pays for a dear one.
"""

import math

from .._operators import Ramp
from .._preconditioners import Inverse
from .._preconditioners.constrained import Constrained
from .._preconditioners.given import Given
from .._preconditioners.gsvd import GSVD
from .._preconditioners.holes import Holes
from .._preconditioners.scaling import Scaling
from .._preconditioners.spectral import Spectral
from .._runtime.clock import timed
from .._types import Array
from .costs import CHEAP
from .factoring import Factor
from .forecast import transforms_pay
from .plan import Choice
from .planner import Planner
from .renewal import STALE, Majorant, Renewal
from .sketching import Found

# Columns are in different units if M's diagonal varies more than this. On tomography it varies up
# to a few hundred times, and scaling by it does harm.
_SPREAD = 1e3
# A penalty that is not quadratic curves less than its majorant: by this share of its mean weight.
_CURVATURE = 0.3
_SCALING_LIFE = 20  # A majorant's diagonal costs about two iterations, and serves for this many.

_BEFORE_HOLES = 24  # Iterations. Looking for holes costs about two.
_FAINT = 0.01  # A pixel is in a hole if A sees less than this share of the mean.
_DEEP = 300.0  # A hole slows a run from this depth on.
_MULTILEVEL = 5  # An iteration with the scaling for holes, over one without.
_PAUSE, _LONGEST_PAUSE = 1 / 4, 16  # A share of the run; and iterations.

# Up to this many constraints are solved for at once, and again when λ has moved by this factor.
_AT_ONCE, _NEAR = 64, 2.0

_EARNED = "it costs less than the iterations that it saves"
_DIAGONAL = Choice("the diagonal of AᵀA + λLᵀL", "the columns are in different units")
_MARGINS = Choice("Fourier transforms, corrected in the margins", "the border is unknown")
_HOLES = Choice("cosine transforms, and multilevel scaling", "A does not see part of the grid")
_SCALING = Choice("the diagonal of the objective's curvature", "that differs from place to place")
_NONE: Found = None, Choice("none", "none that is cheap would save iterations")


class Preconditioner:
    """Turns a gradient into a search direction, with one `Inverse` or with none."""

    choice: Choice | None = None  # What it has chosen, if that is its job.
    needs_digits = False  # Whether products in single precision would spoil it.

    def __init__(self, planner: Planner, inverse: Inverse | None = None) -> None:
        self.planner, self.inverse = planner, inverse
        self.constrained: Constrained | None = None
        self._uses = 0  # Since that was made.

    @property
    def cost(self) -> float:
        """Of applying a sparse factor or a sparse part. The others count within an iteration."""
        return getattr(self.inverse, "cost", 0.0)

    def following(self, point: Majorant) -> "Preconditioner":
        """The one for the method that moves this point."""
        return self

    def is_exact(self, lam: float) -> bool:
        """Whether it is M⁻¹ itself, so that any step may be the last."""
        return isinstance(self.inverse, Factor) and self.inverse.exact_at(lam)

    def adopts_a_factor(self) -> bool:
        """Whether the next step will use one that was made for another purpose. If so, it must."""
        return False

    def prepare(self, lam: float) -> None:
        """Called before each direction, so that `inverse` can be exchanged."""

    @timed("preconditioner")
    def apply(self, gradient: Array, lam: float) -> Array:
        """The search direction, which may be the gradient itself."""
        inverse, equal, last = self.inverse, self.planner.problem.constraints, self.constrained
        if inverse is None:
            return gradient
        if not equal or isinstance(inverse, GSVD):
            return inverse.solve(lam, gradient)
        self._uses += 1
        if self._renews(equal.count, lam):
            last = self.constrained = self.planner.constrained(inverse, lam)
            self._uses = 0
        if last is None:
            return equal.project(inverse.solve(lam, gradient).copy())
        fresh = last.inverse is inverse and last.lam == lam
        return last.solve(lam, gradient) if fresh else last.with_another(inverse, lam, gradient)

    def solved(self, inverse: Inverse, gradient: Array, lam: float) -> Array:
        """With any inverse. If that is its own, it may have the answer already."""
        return inverse.solve(lam, gradient)

    def _renews(self, count: int, lam: float) -> bool:
        """Whether to solve for each of that many constraints, so that they cost no iterations."""
        last, planner = self.constrained, self.planner
        fresh = (
            last and last.inverse is self.inverse and last.lam / _NEAR <= lam <= last.lam * _NEAR
        )
        if fresh or 8 * count * planner.problem.space.size > planner.costs.room:
            return False
        first = type(last and last.inverse) is not type(self.inverse) and count <= _AT_ONCE
        return first or self.is_exact(lam) or 2 * self._uses >= count


class Automatic(Preconditioner):
    """For a quadratic objective, at any λ."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        self._problem, self._iterations = planner.problem, planner.pace.spent
        self._next_look, self._looked_at, self._unit = 0.0, -1.0, 0.0
        self._applied = 0.0  # The sum of `cost` so far.
        self._factor: tuple[float, Inverse] | None = None
        self._scaled, self._deep, self._paying = (dict[float, bool]() for _ in range(3))

    def following(self, point: Majorant) -> Preconditioner:
        return self if point.problem.linear else Reweighting(self.planner, point)

    def adopts_a_factor(self) -> bool:
        self._next_look = 0.0
        return self.planner.factors.has_any

    @timed("preconditioner")
    def prepare(self, lam: float) -> None:
        self._iterations += 1
        self._applied += self.cost
        if self._iterations < self._next_look and lam == self._looked_at:
            return
        self._next_look, self._looked_at = self._iterations + self._pause(), lam
        if found := self._factorized(lam):
            self.needs_digits = True
        elif not (found := self._approximate(lam)):
            if self._badly_scaled(lam):
                found = self.planner.diagonal, _DIAGONAL
                self.needs_digits |= not self._problem.A.dense  # Tiles lose a small column.
            found = self._despite(*(found or self._cheap(lam)))
        self.inverse, self.choice = found

    def _despite(self, inverse: Inverse | None, choice: Choice) -> Found:
        """With what keeps a sparse part from being used, if the caller may care."""
        obstacle = self.planner.sketches.obstacle
        return inverse, choice._replace(why=f"{choice.why}; {obstacle}") if obstacle else choice

    def _rounded(self, lam: float) -> float:
        """To the first λ times a power of two, so that a decision holds while λ only wavers."""
        self._unit = self._unit or lam
        return float(self._unit * 2.0 ** round(math.log2(lam / self._unit))) if lam else 0.0

    def _pause(self) -> float:
        """The iterations until the choice is made again. Making it costs half of a small one."""
        return min(max(self._iterations * _PAUSE, 2), _LONGEST_PAUSE)

    def _budget(self) -> float:
        earned = self.planner.at_stake(self._iterations) + self._applied
        return max(earned, self.planner.sketches.least_budget)

    def _factorized(self, lam: float) -> Found | None:
        planner, effort = self.planner, _MULTILEVEL if isinstance(self.inverse, Holes) else 1
        budget = planner.worth(effort * self._budget()) - planner.factors.spent
        if (factor := planner.factors.within(lam, budget)) is not None:
            self._factor = lam, factor
        if self._factor and self._factor[0] / STALE <= lam <= self._factor[0] * STALE:
            return self._factor[1], Choice(str(self._factor[1]), _EARNED)
        return None

    def _approximate(self, lam: float) -> Found | None:
        return self.planner.approximate(lam, self._budget())

    def _badly_scaled(self, lam: float) -> bool:
        planner, told = self.planner, self._problem.A.structure
        one_unit = isinstance(told, Ramp) or (told and told.even and told.frame)
        if one_unit or isinstance(self.inverse, Holes):
            return False  # The pixels of an image share one unit; and a hole has none.
        left = planner.to_come() if planner.to_come and self._problem.linear else self._iterations
        if not (self._scaled or planner.costs.may_measure(self._iterations, left)):
            return False
        if (lam := self._rounded(lam)) not in self._scaled:
            least, largest = self._problem.space.extremes(planner.diagonal.at(lam))
            self._scaled[lam] = largest > _SPREAD * least and (
                self._problem.definite(lam)
                or planner.sketches.is_definite(lam)
                or planner.diagonal.finds_unique_minimiser(lam)
            )
        return self._scaled[lam]

    def _cheap(self, lam: float) -> Found:
        planner = self.planner
        if not self._problem.definite(lam) or planner.costs.gsvd <= CHEAP:
            return _NONE
        if self._problem.linear and planner.margins:
            return planner.margins.at(lam), _MARGINS
        if not (spectral := planner.spectral):
            return _NONE
        if planner.holes and self._has_holes(planner.holes, self._rounded(lam)):
            return planner.holes.beside(spectral.at(lam), self._rounded(lam)), _HOLES
        if not self._pays(spectral, self._rounded(lam)):
            return _NONE
        why = f"{spectral.symbol.source} shows that they pay"
        return spectral.at(lam), Choice("cosine transforms", why)

    def _pays(self, spectral: Spectral, lam: float) -> bool:
        """The processes vote."""
        if lam not in self._paying:
            pays = transforms_pay(spectral.symbol.sample, lam, self.planner.costs.transforms)
            self._paying[lam] = self._problem.space.sum(1 if pays else -1) > 0
        return self._paying[lam]

    def _has_holes(self, holes: Holes, lam: float) -> bool:
        if self._iterations < _BEFORE_HOLES or not 0 <= holes.mean * _FAINT >= holes.least:
            return False
        if lam not in self._deep:
            self._deep[lam] = bool(self._problem.space.sum(holes.depth(lam) > _DEEP))
        return self._deep[lam]


class Reweighting(Automatic):
    """For bounds and other terms, until `direct.py` finds that factors would pay."""

    def __init__(self, planner: Planner, point: Majorant) -> None:
        super().__init__(planner)
        self._point, self._renewal = point, Renewal(planner, point)
        self._scaling: Scaling | None = None

    def _pause(self) -> float:
        return 0

    def _factorized(self, lam: float) -> Found | None:
        return self._renewal.factor(lam)

    def _approximate(self, lam: float) -> Found | None:
        return self._renewal.at(lam, self.planner.costs.earned(1) + self.cost)

    def _cheap(self, lam: float) -> Found:
        problem = self._problem
        if problem.fit.follows_brightness:
            if self._scaling is None or self._iterations % _SCALING_LIFE == 0:
                self._scaling = Scaling(self._point.majorant())
            return self._scaling, _SCALING
        if not problem.fit.quadratic:  # The data's weights make A uneven.
            return _NONE
        if not problem.quadratic:
            lam = self._rounded(_CURVATURE * lam * self._point.mean_weight())
        return super()._cheap(lam)


def preconditioner(planner: Planner) -> Preconditioner:
    """The one that the caller asked for, or the automatic one."""
    asked = planner.problem.preconditioner
    if isinstance(asked, str):
        return Automatic(planner)
    return Preconditioner(planner, Given(asked) if asked else None)
