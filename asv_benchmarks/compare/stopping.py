"""Whether runs stop when they should, and whether `result.error` tells the truth."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm

from sgks_fast import solve

from .timing import note, print_table, timed
from .varied import minimiser, varied

PROMISE = 1e-5**0.5
_COUNT, _SIZES = 300, (5000, 50_000)
_RESOLVED = 1e-5  # The reference is known to this share of the size of x.
# A plan says this of a run that ends on a factor of the whole Hessian.
_FACTORIZED = r"Newton|(dense|banded) Cholesky factor,|of AᵀA \+ λLᵀL, with|LU factors|SVD"


class Outcome(NamedTuple):
    objective: str
    iterated: bool
    converged: bool
    said: float
    proven: bool
    error: float  # NaN without a reference.
    lateness: float  # The steps taken, over those that first reach 0.3%.


def _size(case, x):
    """‖x‖, or its distance from the best fit in L's null space if that is less."""
    L = case.arguments["L"]
    if L is None:
        return norm(x)
    rows = np.ones((1, x.size))
    if getattr(L, "order", 1) == 2:
        for axis in np.indices(L.grid).reshape(len(L.grid), -1):
            rows = np.vstack([rows, rows * axis])
    images, roots = case.A @ rows.T, np.ones(case.b.size)
    for _ in range(60 if "fidelity" in case.arguments else 1):  # In the 1-norm, for a robust fit.
        fit = np.linalg.lstsq(roots[:, None] * images, roots * case.b)[0]
        rest = np.abs(case.b - images @ fit)
        roots = np.maximum(rest, 1e-3 * np.median(rest)) ** -0.5
    return min(norm(x), norm(x - fit @ rows))


def outcome(seed, scale):
    case, seen = varied(seed, *(round(n * scale**2) for n in _SIZES)), []
    sample = sp.csr_array((np.ones(0), ([], [])), (0, 0))

    def watch(state):  # A sparse sign sketch keeps every distance to about 3%, in little memory.
        nonlocal sample
        if not seen:
            rng, n = np.random.default_rng(0), state.x.size
            places = rng.integers(2000, size=n), np.arange(n)
            sample = sp.csr_array((rng.choice([-1.0, 1.0], n), places), (2000, n))
        seen.append(sample @ state.x)

    seconds, result = timed(lambda: solve(**case.arguments, callback=watch), 0)
    last = [line for line in str(result.plan).splitlines() if line.startswith("precond")][-1]
    iterated, size = not re.search(_FACTORIZED, last), _size(case, result.x)
    want = minimiser(case, result, size, 12)
    if want is None and result.converged:
        want = minimiser(case, solve(**case.arguments, x0=result.x, tol=1e-9), size)
    error = lateness = np.nan
    if want is not None:
        error, near = norm(result.x - want) / size, norm(seen - sample @ want, axis=1) / size
        if result.converged and near.min() <= 3e-3:
            lateness = max(result.iterations, 1) / max(np.argmax(near <= 3e-3), 1)
    said = f"{'proven' if result.proven else 'estimated'} {result.error:.1e}"
    ending = (
        f"{result.stop_reason.name}{'' if iterated else ' by factors'} after {result.iterations}"
    )
    note(f"{case.label} | {ending}, {seconds:.1f} s, {said}, true {error:.1e}, late {lateness:.2f}")
    return Outcome(
        case.objective, iterated, result.converged, result.error, result.proven, error, lateness
    )


def _row(name, runs):
    checked = [run for run in runs if not np.isnan(run.error)]
    proven, estimated = ([run for run in checked if run.proven == kind] for kind in (True, False))
    return [
        name,
        len(runs),
        sum(run.converged for run in runs),
        sum(run.converged and np.isnan(run.error) for run in runs),
        sum(run.converged and run.error > PROMISE for run in checked),
        f"{sum(run.error > run.said + _RESOLVED for run in proven)} of {len(proven)}",
        f"{sum(run.error > 3 * run.said + _RESOLVED for run in estimated)} of {len(estimated)}",
        f"{np.nanmedian([run.lateness for run in runs]):.2f}",
    ]


def table(runs):
    iterated = [run for run in runs if run.iterated]
    kinds = dict.fromkeys(sorted((run.objective for run in iterated), reverse=True))
    rows = [_row(kind, [run for run in iterated if run.objective == kind]) for kind in kinds]
    rows.append(_row("all that iterate", iterated))
    rows.append(
        _row(
            "those that end on a factor or Newton's method",
            [run for run in runs if not run.iterated],
        )
    )
    header = ["", "runs", "converged", "unchecked", "falsely", "proofs exceeded"]
    print_table([*header, "estimates exceeded threefold", "median lateness"], rows)


def race(arguments):
    """Seeded problems of every kind, until 300 have been solved by iterating."""
    runs = []
    for seed in itertools.count(4000):  # The constants were chosen on seeds below this.
        runs.append(outcome(seed, arguments.scale))
        if sum(run.iterated for run in runs) >= _COUNT * arguments.scale**2:
            return table(runs)
