"""The preconditioners of solves whose A changes a little from one to the next."""

from .costs import CHEAP, Pace
from .plan import Choice
from .planner import Planner
from .preconditioning import Automatic, Preconditioner
from .renewal import STALE, OfAModel

_KEPT = "it was made for an earlier step, and still serves"
_USUAL = 10  # The iterations that a solve would take with a new inverse.
_REMEMBERED = 1000  # Iterations. More would bring on the last resort of a single solve.


class Inherited(Automatic):
    """An old inverse for so many iterations, and then one of its own."""

    def __init__(self, planner: Planner, old: OfAModel, name: str, iterations: float) -> None:
        super().__init__(planner)
        self.inverse, self.choice, self.left = old, Choice(name, _KEPT), iterations

    def prepare(self, lam: float) -> None:
        self.left -= 1
        if self.left < 0:
            super().prepare(lam)


class Succession:
    """An inverse is kept until the iterations that it adds have cost as much as a new one."""

    def __init__(self) -> None:
        self.pace, self._lam, self._credit = Pace(), 0.0, 0.0
        self._old: tuple[OfAModel, str] | None = None

    def next(self, default: Preconditioner, lam: float) -> Preconditioner:
        """For the next solve, at about that λ, in place of the one that it would have alone."""
        near = self._lam / STALE <= lam <= self._lam * STALE
        if not (self._old and near and default.planner.problem.linear):
            return default
        return Inherited(default.planner, *self._old, _USUAL + self._credit)

    def ended(self, used: Preconditioner, iterations: int, lam: float) -> None:
        planner = used.planner
        # The next solve need not show again how hard the problem is.
        self.pace = Pace(spent=min(self.pace.spent + iterations, _REMEMBERED))
        if isinstance(used, Inherited) and used.left >= 0:
            self._credit = min(self._credit, used.left)
            return
        price, self._old = planner.factors.spent + planner.sketches.spent, None
        exact = used.is_exact(lam) and price <= CHEAP  # Another such will prove its result too.
        if (
            type(used) in (Automatic, Inherited)
            and used.inverse
            and used.choice
            and price
            and not exact
        ):
            self._old = OfAModel(used.inverse.solve, used.cost), used.choice.name
            self._lam, self._credit = lam, price / (planner.costs.iteration + used.cost)
