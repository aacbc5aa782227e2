"""The races for error bars and for blocks of right-hand sides."""

from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.spatial import Delaunay

from sgks_fast import Convolution, Gradient, Solver, problems, solve

from ..benchmarks.mesh_problems import mesh_differences
from .timing import interleaved, print_table, timed

_NOISE = 0.1


def _problems(scale):
    """A, L and λ. Each L has a small multiple of the identity, so that its prior can be drawn."""
    rng, side = np.random.default_rng(0), round(72 * scale)
    places, stations = rng.random((side**2, 2)), rng.random((300, 1, 2))
    kernel = (np.sum((stations - places) ** 2, axis=2) + 0.05**2) ** -1.5 / side**2
    line = np.exp(-(np.linspace(-2, 2, 9) ** 2))
    blur = Convolution(np.outer(line, line) / line.sum() ** 2, (side, side))
    return {
        "a mesh": (kernel, mesh_differences(Delaunay(places).simplices), 1.0),
        "a blur": (blur, Gradient((side, side)), 0.01),
        "CT": (problems.ct(side, angles=30).A, Gradient((side, side)), 1.0),
    }


def _dense(B):
    return B if isinstance(B, np.ndarray) else B.tocsr().toarray()


def _row(A, L, lam):
    rng, a, D = np.random.default_rng(1), _dense(A), sp.csr_array(L.tocsr())
    prior, fit, n = lam * (D.T @ D).toarray(), a.T @ a, a.shape[1]
    inverse = scipy.linalg.inv(fit + prior)
    # The prior says nothing of a constant, which the data must then find.
    truths = scipy.linalg.solve_triangular(
        scipy.linalg.cholesky(prior + prior.max() / n), rng.standard_normal((n, 40))
    )
    truths = _NOISE * truths.T + 1
    data = rng.normal(truths @ a.T, _NOISE)
    seconds, (posterior, std) = timed(
        lambda: (found := Solver(A, L).posterior(data[0], lam, _NOISE), found.std())
    )
    of = np.vstack([np.eye(3, n, n // 2), rng.random((3, n)) < 0.1, rng.standard_normal((3, n))])
    exact = _NOISE * np.sqrt(np.einsum("ij,ij->i", of @ inverse, of))
    spikes = [(posterior.resolution(i), inverse @ fit[i]) for i in (n // 3, n // 2 + 7)]
    means = np.array([each.x for each in Solver(A, L).solve_many(data, lam)])
    errors = [
        np.median(np.abs(std / (_NOISE * np.sqrt(inverse.diagonal())) - 1)),
        np.abs(posterior.std(of) / exact - 1).max(),
        max(np.linalg.norm(found - want) / np.linalg.norm(want) for found, want in spikes),
        abs(posterior.dof / np.sum(inverse * fit) - 1),
    ]
    within = np.mean(np.abs(means - truths) < 1.96 * std)
    return [n, *(f"{error:.2%}" for error in errors), f"{within:.1%}", f"{seconds:.2g} s"]


def accuracy(arguments):
    """Error bars against the dense inverse, and how many truths from the prior lie within them."""
    rows = [[name, *_row(*problem)] for name, problem in _problems(arguments.scale).items()]
    errors = ["std(), median", "std(of)", "resolution", "dof"]
    print_table(["", "unknowns", *errors, "within 1.96", "time for std()"], rows)


def speed(arguments):
    """100 right-hand sides and 100 samples, over one solve. Each counts its own set-up."""
    scale, rows = arguments.scale, []
    ct = problems.ct(round(128 * scale))
    for name, p in {"gravity": problems.gravity_survey(round(40 * scale)), "CT": ct}.items():
        B = np.random.default_rng(0).normal(p.b, p.noise_norm / p.b.size**0.5, (100, p.b.size))
        runs = {
            "one solve": partial(solve, p.A, p.b, p.L, p.lam),
            "100 right-hand sides": lambda p=p, B=B: Solver(p.A, p.L).solve_many(B, p.lam),
            "100 samples": lambda p=p: Solver(p.A, p.L).posterior(p.b, p.lam).samples(100),
        }
        one, *others = interleaved(runs, arguments.rounds).values()
        rows.append([name, f"{one:.2g} s", *(f"{t:.2g} s, {t / one:.1f}×" for t in others)])
    print_table(["", *runs], rows)
