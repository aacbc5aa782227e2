"""The entry points."""

import copy
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from . import _batch, _options
from . import _checks as checks
from ._batch import Results
from ._call import Call, read_lambda
from ._input.system import System
from ._nonlinear import GaussNewton, Nonlinear
from ._objective import Fidelity, Penalty
from ._options import Discrepancy
from ._result import Result, State
from ._runtime import threads
from ._runtime.clock import Clock
from ._runtime.interrupts import carrying
from ._uncertainty import Posterior, posterior


def _nonlinear_path(call: Call, system: System, b: Any, lams: list[Any]) -> Iterator[Result]:
    with Clock() as clock:
        yield from map(GaussNewton(call.checked(system.L), system, b, clock).solve, lams)


def _solve(call: Call, system: System, b: Any, lam: Any) -> Result:
    if not isinstance(system.given, Nonlinear):
        return call.solve(system, b, lam)
    with carrying(Result), threads.scope():
        (result,) = _nonlinear_path(call, system, b, [read_lambda(lam)])
    return result


def solve(
    A: Any,
    b: Any,
    L: Any = None,
    lam: float | str | Discrepancy | None = None,
    *,
    method: str | _options.Options = "sgks",
    x0: Any = None,
    tol: float = 1e-5,
    maxiter: int | None = None,
    rng: Any = 0,
    x_true: Any = None,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    weights: Any = None,
    preconditioner: Any = "auto",
    penalty: Penalty | list[Penalty | None] | None = None,
    fidelity: Fidelity | None = None,
    keep_basis: bool = False,
    bounds: Any = None,
    comm: Any = None,
    split: str = "rows",
    reference: Any = None,
    constraints: Any = None,
) -> Result:
    """Minimise ‖Ax − b‖² + lam·‖Lx‖², for A of shape (m, n) and L of shape (p, n).

    - `A`, `L`: sparse or dense matrices, or objects with `shape`, `matvec` and `rmatvec`. A list of
      those is stacked. None is the identity, in a list of L too. A may be a `Nonlinear` model.
    - `b`: m values in any shape, read in C order; or a list, for a list of A. Masked values are
      dropped.
    - `lam`: a number (0 for plain least squares), a `Discrepancy`, "auto" (the default), "gcv" or
      "lcurve".
    - `method`: "sgks", "gks", "cg", "hybrid-lsqr", "rlsqr", or an object such as `SGKS(...)`.
    - `x0`: the starting point. By default it is `reference`, or the best fit in L's null space, or
      zero. It does not change the minimiser.
    - `tol`: a run converges once `Result.error` is at most √tol. With 0 it goes on until `maxiter`,
      or until nothing more can be gained.
    - `maxiter`: the most iterations. The default is 10,000; or for a basis that never restarts
      1,000, or what fits in half the free memory.
    - `rng`: a seed or generator. A run repeats itself bit for bit on the same machine with the same
      seed, thread count and plan. Free memory can change the plan.
    - `x_true`: gives `history.rre`.
    - `callback`: called with a `State` for each iterate; a true result stops the run.
    - `progress`: show a bar on standard error.
    - `weights`: multiplies each row of Ax − b; zero drops a measurement, which may then be NaN. A
      matrix or operator with m columns multiplies the whole of it. For a list of A it may be a
      list.
    - `preconditioner`: "auto"; None; or a matrix, operator or function like (AᵀA + lam·LᵀL)⁻¹.
    - `penalty`: an `Lp`, `IsotropicTV` or `Groups` in place of ‖Lx‖²; or a list, for a list of L.
    - `fidelity`: an `Lp` or a `Poisson` in place of ‖Ax − b‖².
    - `keep_basis`: return the final basis in `Result.basis`.
    - `bounds`: (lower, upper) on x. Each is None, a number or an array; (0, None) is x ≥ 0.
    - `reference`: a prior model. The penalty is then of L(x − reference), and a run starts there.
    - `constraints`: SciPy's `LinearConstraint(C, low, high)`, or a list of them.
    - `comm`, `split`: an mpi4py communicator, whose ranks each pass their own "rows" of A and b, or
      their own "slabs" of x too.

    Examples:
        >>> result = solve([[2.0, 0.0], [0.0, 1.0]], [5.0, 2.0], lam=1.0)
        >>> result.converged, result.x.round(6)
        (True, array([2., 1.]))
    """
    keywords = {name: value for name, value in locals().items() if name in Call.__annotations__}
    return _solve(Call(**keywords), System(A, L, preconditioner), b, lam)


class Solver:
    """`solve` for many b: A and L are checked, packed and factorized once.

    The options are the keywords of `solve`, and `lam`. Matrices and arrays are copied, so you may
    change or drop your own. No call depends on the one before.

    Examples:
        >>> solver = Solver([[2.0, 0.0], [0.0, 1.0]])
        >>> [solver.solve(b, 1.0).x.round(6) for b in ([5.0, 2.0], [10.0, 0.0])]
        [array([2., 1.]), array([4., 0.])]
    """

    def __init__(self, A: Any, L: Any = None, **options: Any) -> None:
        A, L, preconditioner = _private([A, L, options.pop("preconditioner", "auto")])
        self._lam, self._lock = options.pop("lam", None), threading.RLock()
        self._call = _with(Call(), {name: _private(v) for name, v in options.items()}).checked(L)
        self._system = System(A, L, preconditioner, reused=True)
        if self._call.comm is None and not isinstance(A, Nonlinear):
            self._system.check()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments. Whatever was computed from them is computed again."""
        system = self._system
        options = vars(self._call) | {"lam": self._lam, "preconditioner": system.preconditioner}
        return partial(type(self), **options), (system.given, system.L)

    def _with(self, options: dict[str, Any], lam: Any) -> tuple[Call, Any]:
        call = _with(self._call, {"rng": copy.deepcopy(self._call.rng)} | options)
        return call, self._lam if lam is None else lam

    def solve(self, b: Any, lam: float | str | Discrepancy | None = None, **options: Any) -> Result:
        """What `solve` gives for this b. Any option but the preconditioner may be given anew."""
        call, lam = self._with(options, lam)
        with self._lock:  # Operators have buffers.
            return _solve(call, self._system, b, lam)

    def solve_many(
        self, B: Any, lam: float | str | Discrepancy | None = None, **options: Any
    ) -> Results:
        """A result for each b in B: a list, or an array with one in each row.

        They are solved together where they can be. A rule chooses lam for each b. A bad b raises
        an error that names it, once the others are solved; they are in its `results`.

        Examples:
            >>> Solver([[2.0]]).solve_many([[5.0], [10.0]], 1.0).x.round(6).tolist()
            [[2.0], [4.0]]
        """
        call, lam = self._with(options, lam)
        with self._lock:
            alone = partial(self.solve, lam=lam, **options)
            return _batch.solve_many(call, self._system, B, lam, alone, self._lock)

    def posterior(
        self,
        b: Any,
        lam: float | str | Discrepancy | None = None,
        noise: float | None = None,
        **options: Any,
    ) -> Posterior:
        """The solution for b, with its error bars. They assume the prior that L and lam state.

        `noise` is the standard deviation of a weighted datum, and is estimated if not given.

        Examples:
            >>> solver = Solver([[1.0, 0.0], [0.0, 2.0]])
            >>> solver.posterior([1.0, 1.0], lam=0, noise=0.5).std().round(6)
            array([0.5 , 0.25])
        """
        call, lam = self._with({name: _private(value) for name, value in options.items()}, lam)
        with self._lock:
            return posterior(call, self._system, _private(b), lam, noise, self._lock)


def _with(call: Call, options: dict[str, Any]) -> Call:
    if unknown := sorted(options.keys() - vars(call).keys()):
        raise TypeError(f"{unknown[0]!r} is no option here; they are {', '.join(vars(call))}")
    return replace(call, **options)


def _private(value: Any) -> Any:
    """A copy of whatever holds entries. Operators and functions are left as they are."""
    if type(value) in (list, tuple):
        return type(value)(map(_private, value))
    holds_entries = (hasattr(value, "shape") or hasattr(value, "lb")) and not hasattr(
        value, "matvec"
    )
    return copy.deepcopy(value) if holds_entries else value


def solve_path(
    A: Any,
    b: Any,
    L: Any,
    lams: Iterable[float],
    *,
    method: str | _options.Options = "sgks",
    tol: float = 1e-5,
    maxiter: int | None = None,
    x_true: Any = None,
    weights: Any = None,
    preconditioner: Any = "auto",
    bounds: Any = None,
    reference: Any = None,
    constraints: Any = None,
    penalty: Penalty | list[Penalty | None] | None = None,
) -> Results:
    """Solve for each λ in `lams`, each to `tol`. They share their work.

    The results are in the order of `lams`. `maxiter` applies to each; the other arguments are as
    in `solve`.

    Examples:
        >>> [result.x.round(6) for result in solve_path([[1.0]], [6.0], None, [1, 2])]
        [array([3.]), array([2.])]
    """
    call = Call(method, tol=tol, maxiter=maxiter, x_true=x_true, weights=weights, bounds=bounds)
    call = replace(call, reference=reference, constraints=constraints, penalty=penalty)
    if not np.iterable(lams):
        raise TypeError(f"lams must be a sequence of numbers, not {lams!r}")
    values = np.array([checks.real(lam, "each of lams") for lam in lams])
    path = _nonlinear_path if isinstance(A, Nonlinear) else Call.solve_path
    return _batch.solve_path(call, System(A, L, preconditioner), b, values, path)
