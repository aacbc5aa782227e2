"""Races for an unknown λ and for total variation."""

from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
import scipy.sparse.linalg as sla

from sgks_fast import Discrepancy, Lp, solve

from . import peers
from .meshes import NEAR, distance
from .tikhonov import PROBLEMS, build
from .timing import Watch, interleaved, note, print_table, timed

STATIC = ("deblur", "ct", "seismic")
_PATIENCE = 30  # A peer is stopped at this many times our own time.
TV_LAMBDA = {"deblur": 3e-4, "ct": 3.0}  # Near the least RRE at full size.


def _sweep(setting, lams, steps):
    """LSQR at each λ, from the largest down, each started at the solution before."""
    x = None
    for lam in lams[::-1]:
        x = sla.lsqr(*replace(setting, lam=lam).stacked(), x0=x, atol=0, btol=0, iter_lim=steps)[0]


def choice(arguments):
    """The cost of choosing λ, against a sweep with LSQR."""
    rows = []
    for name in arguments.problems or STATIC:
        p, steps = build(name, arguments.scale), PROBLEMS[name][2]
        run = partial(solve, p.A, p.b, p.L)
        rules = {"auto": "auto", "discrepancy": Discrepancy(p.noise_norm)}
        results = {label: run(rule) for label, rule in rules.items()}
        races = {label: partial(run, rule) for label, rule in rules.items()}
        lams = p.lam * np.geomspace(1e-2, 1e2, 15)
        races["sweep"] = partial(_sweep, peers.setting(p, 15 * steps), lams, steps)
        times = interleaved(races, arguments.rounds, warm=False, pause=0.15)
        sweep = times.pop("sweep")
        rows.append(
            [name, f"{sweep:.3g} s", *(f"{t:.3g} s, {sweep / t:.1f}×" for t in times.values())]
        )
        note(*rows[-1], *((r.lam, r.iterations, r.timings) for r in results.values()))
    print_table(["", "sweep", "auto", "discrepancy"], rows)


def _split_bregman(setting, limit, watch, split, inner):
    import pylops

    # It minimises mu/2·‖Ax − b‖² + split·‖Lx‖₁·split: the shrinkage threshold is `split` too.
    pylops.optimization.sparsity.splitbregman(
        pylops.aslinearoperator(setting.make_A()),
        setting.b,
        [pylops.MatrixMult(setting.L)],
        niter_outer=limit,
        niter_inner=1,
        mu=split**2 / setting.lam,
        epsRL1s=[split],
        tol=0,
        callback=watch,
        iter_lim=inner,
    )


def _primal_dual(setting, limit, watch, norms, ratio):
    import pylops
    import pyproximal

    # Both blocks are scaled to norm one, which preconditions the iteration.
    (a, d), (p, n) = norms, setting.L.shape
    K = pylops.VStack(
        [pylops.aslinearoperator(setting.make_A()) * (1 / a), pylops.MatrixMult(setting.L / d)]
    )
    terms = [pyproximal.L2(b=setting.b / a), pyproximal.L1(sigma=setting.lam * d / a**2)]
    pyproximal.optimization.primaldual.PrimalDual(
        pyproximal.Quadratic(),
        pyproximal.VStack(terms, nn=[setting.b.size, p]),
        K,
        np.zeros(n),
        tau=0.95 * ratio,
        mu=0.95 / ratio,
        niter=limit,
        callback=watch,
    )


def _tv_peers(problem, setting):
    """Each peer with its candidate settings. The power iteration for ‖A‖ is not charged."""
    A, v = setting.make_A(), np.ones(problem.x_true.size)
    for _ in range(8):
        v = A.rmatvec(A.matvec(v / np.linalg.norm(v)))
    norms, candidates = (np.sqrt(np.linalg.norm(v)), np.sqrt(8)), {}
    if find_spec("pylops"):
        candidates["PyLops split Bregman"] = {
            f"threshold {split}, {inner} LSQR steps": partial(
                _split_bregman, split=split, inner=inner
            )
            for split in (0.01, 0.03, 0.1, 0.3)
            for inner in (3, 8)
        }
    if find_spec("pyproximal"):
        candidates["PyProximal primal–dual"] = {
            f"τ/μ = {ratio}²": partial(_primal_dual, norms=norms, ratio=ratio)
            for ratio in (3, 10, 30, 100, 300, 1000)
        }
    if find_spec("trips"):  # It squares its weights, so qnorm = 1.5 gives those of TV.
        candidates["TRIPs-Py MMGKS"] = {
            f"qnorm {q}": partial(peers.trips, "MMGKS", qnorm=q, epsilon=0.005) for q in (1, 1.5)
        }
    return candidates


def _tv_problem(name, scale):
    """The problem, the distance from its minimiser, and our default run."""
    p = build(name, scale)
    p = replace(p, lam=TV_LAMBDA[name] * (scale**2 if name == "ct" else 1))
    run = partial(solve, p.A, p.b, p.L, p.lam, penalty=Lp(1))
    return p, partial(distance, want=run(tol=2e-6).x), run


def _fastest(candidates, setting, objective, target, budget):
    """The setting that reaches the target first, or gets nearest, and its watch."""
    watches = {}
    for label, solver in candidates.items():
        watch = watches[label] = Watch(objective, target, budget).run(
            partial(solver, setting, 5000)
        )
        budget = min(budget, watch.seconds) if watch.reached else budget
        note(f"  {label}: {watch.seconds:.3g} s, {watch.best / target:.4f} of the target")
    return min(watches.items(), key=lambda item: (max(item[1].best, target), item[1].seconds))


def tv(arguments):
    """Anisotropic TV: our default run, and each peer's time to come within 0.3% of the minimiser.

    Every peer's settings are tuned on a problem 0.4 times the size.
    """
    rows = []
    for name in arguments.problems or TV_LAMBDA:
        p, error, ours = _tv_problem(name, 0.4 * arguments.scale)
        setting, tuned, limit = peers.setting(p, 200), {}, _PATIENCE * timed(ours)[0]
        for peer, candidates in _tv_peers(p, setting).items():
            labels = list(candidates)
            best = labels.index(_fastest(candidates, setting, error, NEAR, limit)[0])
            tuned[peer] = labels[best : best + 2]  # The best step grows with the problem.

        p, error, ours = _tv_problem(name, arguments.scale)
        setting, (mine, result) = peers.setting(p, 200), timed(ours)
        assert error(result.x) < NEAR
        rows.append([name, "sgks-fast", f"{mine:.3g} s ({result.iterations} it.)", ""])
        for peer, candidates in _tv_peers(p, setting).items():
            finalists = {label: candidates[label] for label in tuned[peer]}
            label, watch = _fastest(finalists, setting, error, NEAR, _PATIENCE * mine)
            short = f", stopped {watch.best:.1%} away" * (not watch.reached)
            ratio = f"{'' if watch.reached else '> '}{watch.seconds / timed(ours)[0]:.0f}×"
            time = f"{watch.seconds:.3g} s ({watch.count} it.{short})"
            rows.append([name, f"{peer}, {label}", time, ratio])
            note(*rows[-1])
    print_table(["", "solver", "time", "over ours"], rows)
