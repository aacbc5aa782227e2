"""`preconditioner="auto"`: start with what is cheap, and buy better once the run has earned it.

A factorization is made when it costs less than the iterations that it would save, as `Costs` counts
them. An easy problem thus never pays for a dear one.
"""

import math
from collections.abc import Callable

from .._objective import Objective
from .._operators import Ramp
from .._plan import Choice, Pace
from .._plan.costs import SCALING_LIFE, TRIFLE
from .._types import Array
from .approximation import Found
from .base import Inverse, Majorant, Preconditioner
from .constrained import ACTIVE_STEPS, FACTORS, Constrained
from .holes import Holes
from .margins import Margins
from .normal import Normal
from .renewed import Renewed
from .scaling import Scaling
from .spectral import Spectral

# Columns are in different units if M's diagonal varies more than this. On tomography it varies up
# to a few hundred times, and scaling by it does harm.
_SPREAD = 1e3
# A factorization still serves at this many times its λ.
_STALE = 30.0
# A penalty that is not quadratic curves less than its majorant: by this share of its mean weight.
_CURVATURE = 0.3

_BEFORE_HOLES = 24  # Iterations. Looking for holes costs about two.
_PAUSE, _LONGEST_PAUSE = 1 / 4, 16  # A share of the run; and iterations.

_DIGITS = "this preconditioner needs all of their digits"
_EARNED = "it costs less than the iterations that it saves"
_DIAGONAL = Choice("the diagonal of AᵀA + λLᵀL", "the columns are in different units")
_NONE = Choice("none", "none that is cheap would save iterations")


def _cost(inverse: Inverse | None) -> float:
    """Of applying a sparse factor or a sparse part. The others count within an iteration."""
    return getattr(inverse, "cost", 0.0)


class Automatic(Preconditioner):
    """For a quadratic objective, at any λ."""

    def __init__(self, problem: Objective, normal: Normal, pace: Pace) -> None:
        super().__init__(problem.space, normal)
        self._problem, self._iterations, self._pace = problem, pace.spent, pace
        self._next_look, self._looked_at, self._unit = 0.0, -1.0, 0.0
        self._applied = 0.0  # The sum of `_cost` so far.
        self._to_come: Callable[[], float] | None = None
        self._factor: tuple[float, Inverse] | None = None
        self._scaled, self._deep = dict[float, bool](), dict[float, bool]()

    def following(self, point: Majorant) -> Preconditioner:
        if point.problem.linear:
            return self
        return (Bounded if point.problem.bounds.active else Reweighting)(self.normal, point)

    def expect(self, iterations: Callable[[], float]) -> None:
        self._to_come = iterations

    def prepare(self, lam: float) -> None:
        self._iterations += 1
        self._applied += _cost(self.inverse)
        if self._iterations < self._next_look and lam == self._looked_at:
            return
        self._next_look, self._looked_at = self._iterations + self._pause(), lam
        found = self._factorization(lam)
        if found is not None:
            self._factor = lam, found
        if self._factor and self._factor[0] / _STALE <= lam <= self._factor[0] * _STALE:
            self.inverse, self.choice = self._factor[1], Choice(str(self._factor[1]), _EARNED)
            self._problem.products.make_exact(_DIGITS)
        elif approximate := self._approximate(lam):
            self.inverse, self.choice = approximate
        elif self._badly_scaled(lam):
            self.inverse, self.choice = self.normal.diagonal, self._despite(_DIAGONAL)
            if not self._problem.A.dense:  # Tiles keep few digits of a small column.
                self._problem.products.make_exact(_DIGITS)
        else:
            self.inverse = cheap = self._cheap(lam)
            self.choice = self._despite(cheap.choice if cheap else _NONE)

    def _despite(self, choice: Choice) -> Choice:
        """With what keeps a sparse part from being used, if the caller may care."""
        obstacle = self.normal.approximation.obstacle
        return choice._replace(why=f"{choice.why}; {obstacle}") if obstacle else choice

    def _rounded(self, lam: float) -> float:
        """To the first λ times a power of two, so that a decision holds while λ only wavers."""
        self._unit = self._unit or lam
        return float(self._unit * 2.0 ** round(math.log2(lam / self._unit))) if lam else 0.0

    def _pause(self) -> float:
        """The iterations until the choice is made again. Making it costs half of a small one."""
        return min(max(self._iterations * _PAUSE, 2), _LONGEST_PAUSE)

    def _budget(self) -> float:
        to_come = self._to_come and self._to_come()
        earned = self.normal.costs.at_stake(self._iterations, to_come, self._pace) + self._applied
        return max(earned, self.normal.approximation.least_budget)

    def _factorization(self, lam: float) -> Inverse | None:
        effort = Holes.effort if isinstance(self.inverse, Holes) else 1
        return self.normal.factorization(
            lam, self.normal.worth(effort * self._budget()) - self.normal.spent
        )

    def _approximate(self, lam: float) -> Found | None:
        return self.normal.approximate(lam, self._budget())

    def _badly_scaled(self, lam: float) -> bool:
        told = self._problem.A.structure
        if (
            isinstance(told, Ramp)
            or (told and told.even and told.frame)
            or isinstance(self.inverse, Holes)
        ):
            return False  # The pixels of an image share one unit; and a hole has none.
        left = self._to_come() if self._to_come else self._iterations
        if not (self._scaled or self.normal.costs.may_measure(self._iterations, left)):
            return False
        lam = self._rounded(lam)
        if lam not in self._scaled:
            least, largest = self.space.extremes(self.normal.diagonal.at(lam))
            self._scaled[lam] = largest > _SPREAD * least and (
                self.normal.definite(lam)
                or self.normal.approximation.is_definite(lam)
                or self.normal.diagonal.finds_unique_minimiser(lam)
            )
        return self._scaled[lam]

    def _cheap(self, lam: float) -> Spectral | Holes | Margins | Scaling | None:
        if not self.normal.definite(lam) or self.normal.costs.gsvd <= TRIFLE:
            return None
        if self._problem.linear and self.normal.margins:
            return self.normal.margins.at(lam)
        spectral = self.normal.spectral
        if spectral and self.normal.holes and self._has_holes(lam):
            return self.normal.holes.beside(spectral.at(lam), self._rounded(lam))
        return spectral.at(lam) if spectral and spectral.pays(self._rounded(lam)) else None

    def _has_holes(self, lam: float) -> bool:
        if self._iterations < _BEFORE_HOLES or not self.normal.definite(lam):
            return False
        if (lam := self._rounded(lam)) not in self._deep:
            self._deep[lam] = self.normal.holes is not None and self.normal.holes.deep(lam)
        return self._deep[lam]


class Reweighting(Automatic):
    """For any other objective. It factorizes the majorant again and again where that is cheap."""

    def __init__(self, normal: Normal, point: Majorant) -> None:
        super().__init__(point.problem, normal, Pace())
        self._point, self._since = point, 0
        self._scaling: Scaling | None = None
        self._renewed = Renewed(normal, point)

    def _pause(self) -> float:
        return 0

    def _factorization(self, lam: float) -> Inverse | None:
        self._since += 1
        budget = self.normal.costs.earned(self._since, majorant=True)
        if self.normal.cholesky_cost(budget) > budget:
            return None
        self._since = 0
        return Normal(self._point.majorant()).factorization(lam, budget)

    def _approximate(self, lam: float) -> Found | None:
        return self._renewed.at(lam, self.normal.costs.earned(1) + _cost(self.inverse))

    def _cheap(self, lam: float) -> Spectral | Holes | Margins | Scaling | None:
        problem = self._problem
        if problem.fit.follows_brightness:
            if self._scaling is None or self._iterations % SCALING_LIFE == 0:
                self._scaling = Scaling(self._point.majorant())
            return self._scaling
        if not problem.fit.quadratic:  # The data's weights make A uneven.
            return None
        if not problem.quadratic:
            lam = self._rounded(_CURVATURE * lam * self._point.mean_weight())
        return super()._cheap(lam)


class Bounded(Reweighting):
    """Solves the majorant within the bounds whenever the iterations have earned that.

    In between, the factor from that solution serves.
    """

    def __init__(self, normal: Normal, point: Majorant) -> None:
        super().__init__(normal, point)
        self._target: Array | None = None
        self._expected, self._solved_at = FACTORS, -1.0

    def shortcut(self) -> Array | None:
        target, self._target = self._target, None
        return target

    def _factorization(self, lam: float) -> Inverse | None:
        normal, quadratic = self.normal, self._problem.quadratic
        normal.waited += 1 + 2 * _cost(self.inverse) / normal.costs.iteration  # And its renewal.
        budget = normal.costs.earned(normal.waited)
        if lam != self._solved_at:  # What one λ has earned, the next need not earn again.
            budget = max(budget, TRIFLE * quadratic, normal.spent)
            self._expected = min(self._expected, FACTORS)
        if self._price(budget) > budget:
            return None
        if not quadratic and normal.cholesky_cost(budget) > budget:
            return None
        model = self._point.majorant()
        solver = Constrained(model, normal if quadratic else Normal(model), lam, budget)
        solution = solver.solve(self._point.x)
        self._target, normal.waited, self._solved_at = solution.x, 0, lam
        self._expected, normal.spent = solution.factorizations, max(normal.spent, budget)
        return solution.factor

    def _price(self, budget: float) -> float:
        price = self.normal.series_cost(self._expected, budget)
        if self.normal.series_cost(ACTIVE_STEPS, budget, 0) > budget or price <= budget:
            return price
        free = self._problem.bounds.free(self._point.x)
        return self.normal.series_cost(max(ACTIVE_STEPS, self._expected), budget, free)
