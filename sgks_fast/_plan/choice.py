"""The choice of method, and of the sizes that fit in memory."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._objective import Objective
from .._operators import Operator, Ramp
from .._options import CG, GKS, RLSQR, SGKS, Discrepancy, HybridLSQR, Options
from .._preconditioners.costs import IN_A_BLOCK
from .._runtime import memory
from .holdings import Holdings
from .plan import MAXITER, NO_SKETCH, SMALL, Algorithm, Choice, Plan

_MAXITER_UNBOUNDED = 1000  # The default for methods that keep every column.
# A basis may add this share to the cost of a pass over A. Staying orthogonal saves iterations only
# over a long stretch, so a shorter basis is not kept.
_BASIS_SHARE, _SHORTEST, _LONGEST = 1 / 8, 64, 200
# CG keeps the starting basis, so that rounding cannot bring back the largest eigenvalues, if A has
# this many entries for each unknown. That saves a sixth of the iterations on seismic rays.
_DEAR = 100
# The columns while λ varies. There are more where they cost little beside A.
_PATH, _PATH_IF_CHEAP, _PATH_OF_GKS = 16, 64, 300
_MM = 6  # The weights of MM-GKS change in every iteration, so old columns soon stop helping.
# A sketch with this many rows a column distorts lengths by about 1/√8.
_SKETCH_FACTOR, _LEAST_SKETCH = 8, 64
# A faster form of A takes three to six passes to make, and its refreshes take more. It pays from
# this many iterations, and multiply-adds in a product.
_WORTH_ITERATIONS, _WORTH_COST = 10, 2**20

_SHARE_OF_FREE = 0.5  # Of the memory, for a basis whose size is left to the plan.
_USES = 30  # The calls that a `Solver` is expected to serve.
_ASKED = "it was asked for"
_EXACT = Choice("with A as it is given", "a copy in single precision would not be faster")


def faster_products(
    options: Options, maxiter: int | None, plain: bool, exact: bool
) -> Callable[[Operator], Operator]:
    """What gives the form of A to iterate with. `plain` is a squared error at one given λ.

    Two kinds of problem are `exact`. A Lasso gets the faster form only if its working set fails.
    And at λ = 0, rounding would move x in the null space of a wide A.
    """
    # GKS and hybrid LSQR then solve from their stored products alone, and never see the error.
    safe = not (plain and isinstance(options, GKS | HybridLSQR))
    wanted = safe and not exact and (maxiter is None or maxiter >= _WORTH_ITERATIONS)
    return faster if wanted else _as_it_is


def faster(A: Operator) -> Operator:
    return A.approximate() if A.cost >= _WORTH_COST or A.dense else A


def _as_it_is(A: Operator) -> Operator:
    return A


def honoured(problem: Objective, options: Options) -> Objective:
    """The paper's methods keep their iterates, so they get no automatic preconditioner."""
    plain = isinstance(options, SGKS) and (options.sketch is None or options.refine != "warm")
    papers = plain or not isinstance(options, SGKS | CG)
    return replace(problem, preconditioner=None) if problem.automatic and papers else problem


def sharing(problem: Objective, lam: Any, reused: bool = False, block: int = 1) -> float:
    """What the solves that share an inverse cost, beside one.

    A rule must take the same steps in a `Solver` as in a single call, to choose the same λ.
    """
    if reused and isinstance(lam, float):
        return _USES
    return max(block * (IN_A_BLOCK if problem.fast.takes_blocks else 1), 1)


def _require(options: Options, purpose: str, *allowed: type) -> None:
    """Refuse a method that is not allowed, or that does not minimise the true objective."""
    if not isinstance(options, allowed) or getattr(options, "refine", "warm") != "warm":
        raise ValueError(f"{purpose} needs another method than {options}: use method='sgks'")


def leaves_it_open(options: Options) -> bool:
    """Whether the options say nothing of a basis or a sketch."""
    return isinstance(options, CG | SGKS) and options._is_default and _starts_as_usual(options)


def _starts_as_usual(options: Any) -> bool:
    return isinstance(options.start, int) and options.start == SGKS.start


def _algorithm(problem: Objective, options: Options, lam: Any, free: bool) -> tuple[Algorithm, str]:
    """`free` says that nothing the caller said needs a basis."""
    small = problem.space.dimension <= SMALL
    if isinstance(lam, str) or (problem.linear and not isinstance(lam, float)):
        _require(options, "choosing or varying lam", SGKS, GKS)
    if problem.constraints and isinstance(options, HybridLSQR | RLSQR):
        raise ValueError("the hybrid methods take no constraints: use method='sgks'")
    if problem.bounds.active or problem.limits:
        _require(options, "bounds" if problem.bounds.active else "an inequality", SGKS, CG)
        if isinstance(options, SGKS) and options._kind is not None:
            raise ValueError("bounds cannot be used with a sketch: use method='sgks' as it is")
        if not _starts_as_usual(options):
            raise ValueError("start cannot be used with bounds, which allow no basis: leave it out")
        return Algorithm.NCG, "a basis would not stay within the bounds"
    if not problem.quadratic:
        _require(options, "a penalty or fidelity", SGKS, GKS, CG)
        if free and problem.orthogonal_gain and problem.automatic:
            return (
                Algorithm.NCG,
                "with an orthogonal L, each step can be soft-thresholded as in FISTA",
            )
        if free:
            return Algorithm.NCG, "the objective is not quadratic, and a basis would not save time"
        return Algorithm.MMGKS, "the objective is not quadratic, and the options ask for a basis"
    if not isinstance(lam, float):
        # The spectrum of a dense kernel mostly falls fast, so a few columns serve every λ.
        if free and (problem.automatic if small else not (problem.A.dense and _stretch(problem))):
            return Algorithm.NCG, "λ varies, and each solve goes on from the last"
        return Algorithm.PATH, "λ varies, and a basis carries over from one value to the next"
    if not isinstance(options, SGKS):
        return {GKS: Algorithm.GKS, CG: Algorithm.CG}.get(type(options), Algorithm.HYBRID), _ASKED
    if not options._is_default:
        return Algorithm.SGKS, _ASKED
    if free and problem.automatic and (small or problem.A.dense):
        return (
            Algorithm.CG,
            "it solves an easy problem quickly, and a hard one gets a factorization",
        )
    if free and problem.automatic and _has_a_ramp(problem):
        return Algorithm.CG, "with a ramp filter as preconditioner, few iterations are needed"
    if small:
        return Algorithm.SGKS, "a full basis solves a small problem however ill-conditioned it is"
    if _stretch(problem):
        return Algorithm.SGKS, "a long basis saves iterations, and costs little beside this A"
    return Algorithm.CG, "it takes the steps of GKS without a long basis"


def _has_a_ramp(problem: Objective) -> bool:
    told = problem.A.structure
    return isinstance(told, Ramp) and told.covered == 1 and bool(problem.null_space.differences)


def _stretch(problem: Objective) -> int:
    """The columns that are worth keeping at one λ."""
    n = problem.space.dimension
    affordable = min(int(_BASIS_SHARE * problem.A.cost / n), _LONGEST)
    return n if n <= SMALL else affordable * (affordable >= _SHORTEST)


def _basis(
    problem: Objective, options: Options, algorithm: Algorithm, start: int
) -> tuple[int | None, int, int]:
    """The columns before a restart, or None for none; the fewest; and the numbers for each."""
    n, m, p = problem.space.size, problem.A.range.size, problem.L.range.size
    if isinstance(options, SGKS) and algorithm is Algorithm.SGKS:
        printed = options._kind is not None and options.refine != "warm"  # These store W alone.
        columns = max(_stretch(problem), start + 3)
        if options._kind is not None and options.sketch_size is not None:
            columns = min(columns, int(np.min(options.sketch_size)) // 2)
        restarts = not printed or options.max_basis is not None
        return columns if restarts else None, start + 2, n if printed else 2 * n
    path = _PATH_IF_CHEAP if _stretch(problem) else _PATH
    return {
        Algorithm.GKS: (None, 0, n + m + p),
        Algorithm.HYBRID: (None, 0, n + m),
        Algorithm.CG: (start and start + 3, 0, 2 * n),
        Algorithm.NCG: (0, 0, 0),
        Algorithm.MMGKS: (_MM, 2, 2 * n + m + p),
        Algorithm.PATH: (_PATH_OF_GKS if isinstance(options, GKS) else path, start + 2, 2 * n),
    }[algorithm]


def _sizes(
    problem: Objective,
    options: Options,
    algorithm: Algorithm,
    start: int,
    maxiter: int | None,
    searching: bool,
) -> tuple[int, int, tuple[int, ...]]:
    """The columns, maxiter and the rows of the sketches. Refuses a run that cannot fit."""
    default, least, numbers = _basis(problem, options, algorithm, start)
    n, team = problem.space.dimension, problem.split.team
    asked, holdings = getattr(options, "max_basis", None), Holdings(problem, numbers, searching)
    if asked is not None and default is not None and asked < min(least, n):
        raise ValueError(
            f"max_basis must be at least {least} here, to hold what a restart keeps and a new "
            f"column, not {asked}"
        )
    if maxiter is None:
        maxiter = _MAXITER_UNBOUNDED if default is None else MAXITER
    elif default is None:
        asked = start + maxiter
    wanted = start + maxiter if default is None else max(default, least, start)
    columns = min(asked or wanted, start + maxiter + (default is not None), n)
    if asked is None and any(team.gather(holdings.bytes(columns) > memory.NEGLIGIBLE)):
        room = _SHARE_OF_FREE * min(team.free_memory, memory.allowance.get())
        fitting = min(team.gather(holdings.most_columns(room)))
        if fitting < columns:  # Nobody asked for this many.
            columns = min(columns, max(fitting, least, start + 1))
            maxiter = max(columns - start, 1) if default is None else maxiter
    sizes = _sketch_sizes(options, columns)
    rows = sum(map(min, sizes, (problem.A.shape[0], problem.L.shape[0])))
    holdings.require(columns, rows, start, restarts=default is not None)
    return columns, maxiter, sizes


def _sketch_sizes(options: Options, columns: int) -> tuple[int, ...]:
    if isinstance(options, RLSQR):
        columns += 1
    elif not (isinstance(options, SGKS) and options._kind is not None):
        return ()
    size = options.sketch_size or max(_SKETCH_FACTOR * columns, _LEAST_SKETCH)
    return tuple(map(int, np.broadcast_to(size, 2)))


def choose(
    problem: Objective,
    options: Options,
    lam: float | str | Discrepancy | list[float],
    start: int,
    maxiter: int | None,
    keep_basis: bool,
) -> Plan:
    """The plan for a run whose starting basis has `start` columns."""
    n = problem.space.dimension
    free = leaves_it_open(options) and not keep_basis
    algorithm, why = _algorithm(problem, options, lam, free)
    if algorithm is Algorithm.CG and isinstance(options, SGKS) and keep_basis:
        algorithm, why = Algorithm.SGKS, "keep_basis asks for a basis"
    cheap = problem.fast.cost < _DEAR * n or problem.A.dense or n <= SMALL or _has_a_ramp(problem)
    cheap = cheap or (problem.L.has_entries and not problem.null_space.differences)  # A mesh.
    if algorithm is Algorithm.NCG or (
        algorithm is Algorithm.CG and free and problem.automatic and cheap
    ):
        start = 0
    searching = isinstance(lam, str)
    columns, maxiter, sizes = _sizes(problem, options, algorithm, start, maxiter, searching)

    one_pass = problem.fit.quadratic and not (sizes and getattr(options, "refine", "") != "warm")
    if algorithm is Algorithm.GKS:  # Where a pass over AᵀAV costs less than a second over A.
        one_pass = columns * n < 2 * problem.A.cost and n > SMALL
    sketch = f" and sketches of {sizes[0]} and {sizes[1]} rows" if sizes else NO_SKETCH
    basis = f"a basis of up to {columns} columns" if columns else "no basis"
    method = Choice(f"{algorithm.value}, with {basis}{sketch}", why)
    return Plan(algorithm, columns, maxiter, one_pass, sizes, method, *_helpers(problem))


def _helpers(problem: Objective) -> tuple[Choice, Choice]:
    """The preconditioner and the products. An automatic preconditioner reports for itself."""
    given = Choice("the one given", _ASKED)
    none = Choice("none", "the method, or the caller, asks for the plain iterates")
    unused = Choice("none", "the run needed no step beyond its starting basis")
    fast = Choice(
        "with a copy of A in single precision", "that is faster; A itself checks the result"
    )
    preconditioner = unused if problem.automatic else given if problem.preconditioner else none
    return preconditioner, _EXACT if problem.fast is problem.A else fast
