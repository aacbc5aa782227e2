"""SciPy's `lsqr`, and TRIPs-Py's `GKS` and `MMGKS`: a script changes only its import.

In the last two, for `regparam` "gcv" and "l_curve", and "dp" in `MMGKS`, λ is first chosen on the
true problem, and the `n_iter` iterations then run at that λ. Other keywords of TRIPs-Py are
accepted, and only `delta` and `eta` (and in `MMGKS` `epsilon`, `isoTV`, `GS` and `prob_dims`) have
an effect.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from . import _checks as checks
from . import _options
from ._linalg.space import Space
from ._methods import lsqr as _lsqr
from ._objective import IsotropicTV, Lp, Term
from ._operators import External, Gradient, as_operator, complexified
from ._operators.base import join, split
from ._operators.native import Native
from ._options import Discrepancy
from ._result import StopReason
from ._runtime import threads
from ._solve import solve
from ._types import Array
from ._warn import warn

__all__ = ["GKS", "MMGKS", "lsqr"]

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

    Examples:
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


_ITERATION_LIMIT = 7  # Its code among the reasons to stop.


def lsqr(
    A: Any,
    b: Any,
    damp: float = 0.0,
    atol: float = 1e-6,
    btol: float = 1e-6,
    conlim: float = 1e8,
    iter_lim: int | None = None,
    show: bool = False,
    calc_var: bool = False,
    x0: Any = None,
) -> tuple[Any, ...]:
    """LSQR for ‖Ax − b‖² + damp²·‖x − x0‖², with the arguments and iterates of SciPy's.

    Returns (x, istop, itn, r1norm, r2norm, anorm, acond, arnorm, xnorm, var), as that does.

    Examples:
        >>> x, istop = lsqr(np.array([[1.0, 0.0], [1.0, 1.0], [0.0, 1.0]]), [1.0, 0.0, -1.0])[:2]
        >>> x.round(6), istop
        (array([ 1., -1.]), 1)
    """
    with threads.scope():
        B = (
            External(A, "A")
            if hasattr(A, "matvec") and not isinstance(A, Native)
            else as_operator(A, "A")
        )
        m, n = (size // (1 + B.is_complex) for size in B.shape)
        b = checks.finite(checks.flat(b, "b", m, f"A has {m} rows"), "b")
        x = (
            np.zeros(n)
            if x0 is None
            else checks.finite(checks.flat(x0, "x0", n, f"A has {n} columns"), "x0")
        )
        if is_complex := B.is_complex or np.iscomplexobj(b) or np.iscomplexobj(x):
            B, b, x = complexified(B), split(b), split(x)
        damp, limit = checks.real(abs(damp), "damp"), 2 * n if iter_lim is None else iter_lim
        variances, size = np.zeros(x.size), B.range.norm(b)
        steps = _lsqr.lsqr(
            B, b if x0 is None else b - B @ x, damp, x, variances if calc_var else None
        )
        state, reason, count = next(steps), 0, 0
        while not reason and count < limit and (count or state.gradient):
            state, count = next(steps), count + 1
            reason = state.reason(size or state.residual + 1e-300, atol, btol, conlim)
            reason = reason or _ITERATION_LIMIT * (count >= limit)
            if show:
                print(
                    f"{count:6} {state.misfit:12.5e} {state.gradient:10.3e} {state.condition:10.3e}"
                )
    if is_complex:
        x, variances = join(x), variances[:n] + variances[n:]
    return x, reason, count, *state, variances
