"""`GKS` and `MMGKS` with TRIPs-Py's arguments and results: a script changes only its import.

For `regparam` "gcv" and "l_curve", and "dp" in `MMGKS`, λ is first chosen on the true problem, and
the `n_iter` iterations then run at that λ. Other keywords of TRIPs-Py are accepted, and only
`delta` and `eta` (and in `MMGKS` `epsilon`, `isoTV`, `GS` and `prob_dims`) have an effect.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _checks as checks
from . import _options
from ._linalg.space import Space
from ._objective import IsotropicTV, Lp, Term
from ._operators import External, Gradient, as_operator
from ._operators.native import Native
from ._options import Discrepancy
from ._result import StopReason
from ._solve import solve
from ._types import Array
from ._warn import warn

__all__ = ["GKS", "MMGKS"]

_FINE = (StopReason.CONVERGED, StopReason.MAXITER, StopReason.STALLED)


def _rule(regparam: Any, keywords: dict[str, Any]) -> Any:
    if not isinstance(regparam, str):
        return checks.real(regparam, "regparam")
    if checks.choice(regparam, "regparam", ("gcv", "l_curve", "dp")) != "dp":
        return regparam.replace("_", "")
    if keywords.get("delta") is None:
        raise ValueError("regparam='dp' needs delta, the norm of the noise")
    return Discrepancy(keywords["delta"], keywords.get("eta", 1.01))


def _lenient(value: Any, name: str) -> Any:
    """TRIPs-Py's own examples use operators whose adjoint is inexact."""
    foreign = hasattr(value, "matvec") and not isinstance(value, Native)
    return External(value, name).verified(lenient=True) if foreign else value


def _checked(*problem: Any, **options: Any) -> Any:
    result = solve(*problem, **options)
    if result.stop_reason not in _FINE:
        warn(result.stop_reason.message)
    return result


def _on_the_projection(problem: tuple[Any, Any, Any], rule: Any, size: int, terms: Any) -> float:
    """Choose λ as TRIPs-Py does, on AV and LV for a basis V. They have exact adjoints."""
    A, L, lam = as_operator(problem[0], "A"), as_operator(problem[2], "L"), 0.0
    if isinstance(terms.get("penalty"), IsotropicTV):
        terms = terms | {"penalty": Lp(1, terms["penalty"].eps)}
    for _ in range(2):  # The second basis suits the first λ.
        V: Any = solve(*problem, lam, method="gks", tol=0, maxiter=size, keep_basis=True).basis
        AV, LV = (np.transpose([B @ np.ascontiguousarray(v) for v in V.T]) for B in (A, L))
        lam = solve(AV, problem[1], LV, rule, tol=1e-3, **terms).lam
    return lam


def _iterate(
    problem: tuple[Any, Any, Any], lam: Any, n_iter: int, method: Any, x_true: Any, **terms: Any
) -> tuple[Array, dict[str, Any]]:
    problem = _lenient(problem[0], "A"), problem[1], _lenient(problem[2], "L")
    if not all(getattr(operator, "has_adjoint", True) for operator in problem):
        # GKS and MM-GKS take only their directions from rmatvec, and so still descend.
        method = method if terms else _options.GKS(method.start)
        if not isinstance(lam, float):
            lam = _on_the_projection(problem, lam, n_iter, terms)
    elif isinstance(lam, str) or (terms and isinstance(lam, Discrepancy)):
        lam = _checked(*problem, lam, tol=1e-3, **terms).lam
    iterates: list[Array] = []
    options = {"tol": 0, "maxiter": n_iter - 1, "x_true": x_true, "method": method, **terms}
    options["preconditioner"] = None
    result = _checked(*problem, lam, callback=lambda s: iterates.append(s.x[:, None]), **options)

    def padded(values: Any) -> list[Any]:
        """A run that reaches rounding level early stays at its last iterate."""
        return [*values, *[values[-1]] * (n_iter - len(values))]

    info = {
        "xHistory": padded(iterates),
        "regParam": result.lam,
        "regParam_history": padded(result.history.lam.tolist()),
        "Residual": padded(result.history.gradient_norm.tolist()),
        "its": n_iter - 1,
    }
    if x_true is not None:
        info["relError"] = padded(result.history.rre.tolist())
    return result.x[:, None], info


def GKS(
    A: Any,
    b: Any,
    L: Any,
    projection_dim: int = 3,
    n_iter: int = 50,
    regparam: Any = "gcv",
    x_true: Any = None,
    **kwargs: Any,
) -> tuple[Array, dict[str, Any]]:
    """`n_iter` iterates of GKS for ‖Ax − b‖² + regparam·‖Lx‖². Returns x as a column, and `info`.

    >>> x, info = GKS([[1, 0], [0, 1]], [[2], [4]], [[1, 0], [0, 1]], n_iter=5, regparam=1)
    >>> x.ravel().round(6), len(info["xHistory"])
    (array([1., 2.]), 5)
    """
    start = checks.integer(projection_dim, "projection_dim", 1)
    n_iter = checks.integer(n_iter, "n_iter", 1)
    method = _options.SGKS(sketch=None, start=start, max_basis=start + max(n_iter, 16))
    return _iterate((A, b, L), _rule(regparam, kwargs), n_iter, method, x_true)


@dataclass(frozen=True)
class _GroupedLp(Lp):
    """`Lp` of the norms across `groups` equal blocks of Lx: group sparsity."""

    groups: int = 1

    def _term(self, space: Space, eps: float, groups: int) -> Term:
        return super()._term(space, eps, groups * self.groups)


def _penalty(L: Any, q: float, eps: float, keywords: dict[str, Any]) -> tuple[Any, Any]:
    isotropic = str(keywords.get("isoTV")).lower() == "isotv"
    if not isotropic and str(keywords.get("GS")).lower() != "gs":
        return L, Lp(q, eps)
    if not keywords.get("prob_dims"):
        raise TypeError("isoTV and GS need prob_dims=(nx, ny, nt)")
    nx, ny, nt = (*keywords["prob_dims"], 1)[:3]
    if not isotropic:
        frames = sp.kron(sp.eye_array(nt), Gradient((nx, ny)).tocsr(), format="csr")
        return frames, _GroupedLp(q, eps, nt)
    if q != 1:
        raise ValueError(f"isoTV needs qnorm=1, not {q}")
    return Gradient((nt, nx, ny)), IsotropicTV(eps)


def MMGKS(
    A: Any,
    b: Any,
    L: Any,
    pnorm: float = 2,
    qnorm: float = 1,
    projection_dim: int = 3,
    n_iter: int = 5,
    regparam: Any = "gcv",
    x_true: Any = None,
    **kwargs: Any,
) -> tuple[Array, dict[str, Any]]:
    """`n_iter` iterates for Lp(pnorm, epsilon) of Ax − b plus regparam·Lp(qnorm, epsilon) of Lx.

    They are not TRIPs-Py's iterates: it squares the weights in its projected problem, and so does
    not minimise this objective.
    """
    eps = kwargs.get("epsilon", 0.1)
    L, penalty = _penalty(L, qnorm, eps, kwargs)
    method = _options.SGKS(start=checks.integer(projection_dim, "projection_dim", 1))
    terms = {"penalty": penalty, "fidelity": None if pnorm == 2 else Lp(pnorm, eps)}
    n_iter = checks.integer(n_iter, "n_iter", 1)
    return _iterate((A, b, L), _rule(regparam, kwargs), n_iter, method, x_true, **terms)
