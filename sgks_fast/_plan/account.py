"""Why a run takes its route: the ladder of inverses, and the one rule by which it climbs.

Every run starts on the best rung that is free. Its iterations count as work, and

    a thing is bought when the work since it was last bought has reached its price.

So an easy problem never pays for an expensive inverse, and a hard one pays about twice what
foresight would have. A new λ, Jacobian or set of weights makes the inverse stale, and it serves on
until the rule buys it again. Newton's method (`newton.py`) and the exact curve over λ (`curves.py`)
are bought by the same rule. Work and prices are counted from sizes, so a run can be repeated.

Three things bring a purchase forward. Work counts once for each solve that will share the inverse.
`open` and `run_late` credit work that is foreseen. And a caller may add a *grant*, as the error
estimate does for a factor that proves a result.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .._preconditioners import (
    IDENTITY,
    Inverse,
    Model,
    Rung,
    diagonal,
    factoring,
    holes,
    lumped,
    margins,
    scaling,
    sketching,
    spectral,
)
from .._preconditioners.parts import SOON, Parts
from .._runtime.clock import timed

# From the weakest to the strongest. The run holds the highest that it has bought.
LADDER = (
    Rung(lambda *_: 0.0, lambda *_: IDENTITY, math.inf),
    spectral.RUNG,  # Cosine transforms, on a grid.
    margins.RUNG,  # The same for a blur whose border is unknown.
    scaling.RUNG,  # The Hessian's diagonal, for photon counts.
    diagonal.RUNG,  # M's diagonal, for columns in different units.
    holes.RUNG,  # Multilevel scaling, where A does not see part of a grid.
    lumped.RUNG,  # The inverse of λLᵀL plus the diagonal of AᵀA, on a mesh.
    sketching.RUNG,  # The inverse of λLᵀL plus a sketch of A.
    factoring.CHOLESKY,  # Of M: dense, banded or sparse.
    factoring.DECOMPOSITION,  # These two do not square A or L. They are for an M whose
    factoring.AUGMENTED,  # Cholesky factor has lost its digits.
)

_EASY = 8  # The iterations of even an easy problem. So a tiny one is factorized at once.
_COUNTED = 16  # But a caller who asks for a number of steps is given this many first.
_LAST_RESORT = 50  # An answer is worth this many times the work of a run that is about to fail.


class Purchase(NamedTuple):
    """`subject` and `lam` are what it was built for. `inverse` is None if the rung declined."""

    rung: Rung
    inverse: Any
    subject: object
    lam: float
    price: float

    def is_for(self, subject: object, lam: float) -> bool:
        reach = self.rung.reach
        near = reach == math.inf or self.lam / reach <= lam <= self.lam * reach
        return subject is self.subject and near


class Account:
    """All the state of a plan. One lasts for a call, over every λ and every Jacobian."""

    def __init__(self, counted: bool = False) -> None:
        """`counted` says that the caller has given `maxiter`, or no tolerance."""
        self.counted, self._work = counted, 0.0
        self._bought_at: dict[Hashable, float] = {}  # The work by then.
        self._declined: dict[Rung, Purchase] = {}
        self.paid: dict[Hashable, list[float]] = {}  # The prices, for each thing.
        self.held: Purchase | None = None

    def open(self, model: Model) -> None:
        """Credit the work that any solve takes; or, at first, that a plainly hard mesh does."""
        self.work(model, -_COUNTED if self.counted else _EASY)
        if not self.held and (hardness := model.part(Parts).hardness):
            self._work = max(self._work, hardness)

    def run_late(self) -> None:
        """The run is likely to end at the default `maxiter`, without an answer."""
        self._work *= 1 if self.counted else _LAST_RESORT

    def work(self, model: Model, iterations: float, inverse: Inverse = IDENTITY) -> None:
        self._work += iterations * model.solves * (model.costs.iteration + inverse.cost)

    def funds(self, thing: Hashable, grant: float = 0.0) -> float:
        """What may be paid for it now."""
        return max(self._work - self._bought_at.get(thing, 0.0), grant)

    def pay(self, thing: Hashable, price: float) -> None:
        self._bought_at[thing] = self._work
        self.paid.setdefault(thing, []).append(price)

    @timed("preconditioner")
    def best(self, model: Model, lam: float, grant: float = 0.0) -> Inverse:
        """The highest rung that is held, or can be bought."""
        return self._descend(LADDER, model, lam, grant) or IDENTITY

    @timed("preconditioner")
    def exact(self, model: Model, lam: float, grant: float) -> Inverse | None:
        """A factorization of this very M that is held, or that the grant alone pays for."""
        rungs = [rung for rung in LADDER if rung.exact]
        inverse = self._descend(rungs, model, lam, grant, earned=False)
        return inverse if self.held and self.held.is_for(model.problem, lam) else None

    def _descend(
        self, rungs: Sequence[Rung], model: Model, lam: float, grant: float, earned: bool = True
    ) -> Inverse | None:
        for height in reversed(range(len(rungs))):
            rung = rungs[height]
            held = self.held if self.held and self.held.rung is rung else None
            subject = model if rung.follows and model.point else model.problem
            at = lam if rung.follows else model.even(lam)
            if held and held.is_for(subject, at):
                return held.inverse
            thing = Parts if rung.sparse_part else rung
            funds = self.funds(thing, grant) if earned else grant
            price = rung.price(model, lam, funds)
            if price > funds or self._has_declined(rung, model, at, funds):
                if held and price < math.inf and (lam > 0) == (held.lam > 0):
                    return held.inverse  # It is stale, but better than the rungs below.
                continue
            # An operator's products may cost far more than is assumed, so its factor must wait.
            soon = rung.sparse_part and not held and model.problem.A.has_entries
            if soon and (better := self._descend(rungs[height + 1 :], model, lam, SOON * price)):
                return better
            if inverse := rung.build(model, lam, funds):
                self.held = Purchase(rung, inverse, subject, at, price)
                self.pay(thing, price)
            else:
                self._declined[rung] = Purchase(rung, None, model.problem, at, funds)
                self.held = None if held and (rung.exact or not price) else self.held
            if rung.exact and not (inverse and (model.point or inverse.shortfall(lam) == 1)):
                return self._descend(rungs, model, lam, grant, earned)  # The top may apply now.
            if inverse or (held and price):
                return inverse or held.inverse  # type: ignore[union-attr]
        return None

    def _has_declined(self, rung: Rung, model: Model, lam: float, funds: float) -> bool:
        """It is asked again for another problem or λ, or once the funds have doubled."""
        last = self._declined.get(rung)
        return bool(last and last.is_for(model.problem, lam) and funds <= 2 * last.price)
