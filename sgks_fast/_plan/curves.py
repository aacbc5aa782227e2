"""When a search for λ buys what solves the problem for every λ at once."""

import math

from .._preconditioners.factoring import gsvd
from .._preconditioners.gsvd import GSVD
from .._preconditioners.parts import Parts
from .._preconditioners.sketch import Woodbury
from .._preconditioners.sketching import Sketching
from .preconditioning import Preconditioner
from .sets import whole_price

_SWEEP = 2000  # The iterations of a scan over λ on a hard problem, its probes included.
_SAMPLES = 15  # The values of λ in such a scan.


def _buys(preconditioner: Preconditioner, thing: str, price: float, scans: float) -> bool:
    """The grant is what that many scans would cost."""
    account, model = preconditioner.account, preconditioner.model
    funds = account.funds(thing, scans * _SWEEP * model.costs.iteration)
    if due := price <= funds:
        account.pay(thing, price)
    return due


def whole_sketch(preconditioner: Preconditioner, scans: float) -> Woodbury | None:
    """For an A with few rows. It is offered once, since the rule may not trust it."""
    model, problem = preconditioner.model, preconditioner.model.problem
    if not (problem.linear and problem.automatic) or problem.constraints:
        return None
    if model.part(Parts).obstacle is not None:
        return None
    price = (sketching := model.part(Sketching)).curve_price()
    if sketching.offered or price > model.costs.gsvd:
        return None
    sketching.offered = _buys(preconditioner, "whole sketch", price, scans)
    return sketching.whole() if sketching.offered else None


def decomposition(preconditioner: Preconditioner, scans: float) -> GSVD | None:
    model = preconditioner.model
    price = model.costs.gsvd if model.problem.linear else math.inf
    return gsvd(model) if _buys(preconditioner, "gsvd", price, scans) else None


def small(preconditioner: Preconditioner, scans: float) -> bool:
    """Whether to solve at each λ of a scan by the kernel for small problems."""
    model = preconditioner.model
    price = math.inf if model.problem.linear else _SAMPLES * whole_price(model)
    return _buys(preconditioner, "small", price, scans)
