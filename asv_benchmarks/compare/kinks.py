"""Exact ℓ1, total variation and inequalities, against Clarabel and scikit-image."""

from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

from sgks_fast import Gradient, IsotropicTV, Lp, problems, solve
from tests.support import kinked

from .meshes import NEAR, distance
from .stopping import PROMISE
from .timing import interleaved, note, print_table, timed

_COUNT = 300


def seeded(arguments):
    """Seeded problems with kinks and inequalities, against their minimisers by Clarabel."""
    runs = []
    for seed in range(2000, 2000 + round(_COUNT * arguments.scale)):  # Those below were tuned on.
        result = solve(**(case := kinked.case(seed)).arguments)
        runs.append((result.converged, kinked.distance(case, result)))
        note(case.label, result.stop_reason.name, f"said {result.error:.1e}, is {runs[-1][1]:.1e}")
    converged, errors = np.transpose(runs)
    counts = converged.sum(), np.isnan(errors).sum(), converged @ (errors > PROMISE)
    print_table(["runs", "converged", "unchecked", "falsely"], [[len(runs), *map(int, counts)]])


def curve_problems(n):
    t, noise = np.linspace(0, 1, n), np.random.default_rng(0).normal(0, 0.1, n)
    first, second = (Gradient(n, order=order) for order in (1, 2))
    bends = np.interp(t, [0, 0.3, 0.5, 1], [0, 3, 1, 2])
    rising, convex = (LinearConstraint(L.tocsr(), 0) for L in (first, second))
    return {
        "TV": (np.floor(7 * t) % 3 + noise, first, 0.1 * n**0.5, {"penalty": Lp(1)}),
        "trend": (bends + noise, second, 50 * (n / 2000) ** 1.5, {"penalty": Lp(1)}),
        "monotone": (t**2 + noise, None, 0.0, {"constraints": rising}),
        "convex": ((2 * t - 1) ** 2 + noise, None, 0.0, {"constraints": convex}),
    }


def curves(arguments):
    """Fits of a curve: Clarabel's own solve time over our whole call."""
    import cvxpy as cp

    rows = []
    for n in 2000, 30_000, round(1e6 * arguments.scale):
        rows.append([f"{n:,}"])
        for b, L, lam, options in (cases := curve_problems(n)).values():
            value = cp.sum_squares((x := cp.Variable(n)) - b)
            value += 0 if L is None else 2 * lam * cp.norm1(L.tocsr() @ x)
            limits = [options["constraints"].A @ x >= 0] if L is None else []
            (problem := cp.Problem(cp.Minimize(value), limits)).solve("CLARABEL")
            seconds, result = timed(partial(solve, sp.eye_array(n), b, L, lam, **options))
            assert result.converged
            rows[-1].append(f"{problem.solver_stats.solve_time / seconds:.1f}× ({seconds:.2g} s)")
        note(*rows[-1])
    print_table(["samples", *cases], rows)


def denoising(arguments):
    """Total variation of a noisy picture, against Chambolle's method, both to 0.3%."""
    from skimage.restoration import denoise_tv_chambolle

    rows = []
    for side in (round(n * arguments.scale) for n in (512, 2048)):
        clean = problems.deblur(side).x_true.reshape(side, side)
        noisy = np.random.default_rng(0).normal(clean, 0.1)
        ours = partial(solve, sp.eye_array(side**2), noisy, Gradient(noisy.shape), 0.1)
        ours = partial(ours, penalty=IsotropicTV())
        theirs, want, steps = partial(denoise_tv_chambolle, noisy, 0.1, 0), ours(tol=5e-5).x, 10
        while distance(theirs(steps).ravel(), want) > NEAR:
            steps = round(1.3 * steps)
        result = ours()
        assert distance(result.x, want) < NEAR
        times = interleaved({0: partial(theirs, steps), 1: ours}, arguments.rounds, warm=False)
        cells = f"{times[0]:.2f} s ({steps})", f"{times[1]:.2f} s ({result.iterations})"
        rows.append([f"{side}²", *cells, f"{times[0] / times[1]:.1f}×"])
    print_table(["", "scikit-image", "default", "ratio"], rows)
