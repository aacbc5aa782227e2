"""Races for a fixed λ."""

from collections import defaultdict
from functools import partial
from importlib.util import find_spec

import numpy as np

from sgks_fast import SGKS, Convolution, Gradient, problems, solve
from sgks_fast._operators import as_operator

from . import peers
from .timing import Entry, Watch, interleaved, note, print_table, timed

# The generator, its full size, and the steps of LSQR that set the accuracy.
PROBLEMS = {
    "deblur": (problems.deblur, 400, 30),
    "ct": (problems.ct, 500, 150),
    "seismic": (problems.seismic, 256, 100),
    "dynamic-ct": (problems.dynamic_ct, 256, 400),
}
OURS = {"default": "sgks", "sparse sketch": SGKS(sketch="sparse"), "cg": "cg"}


def build(name, scale, **options):
    make, size, _ = PROBLEMS[name]
    return make(round(size * scale), **options)


def objective_of(problem):
    """The objective on compiled kernels, which leave no BLAS thread spinning."""
    A, L = as_operator(problem.A, "A"), as_operator(problem.L, "L")

    def objective(x):
        residual = A @ x
        misfit = A.range.combine(1, residual, -1, problem.b, residual) ** 2
        return misfit + problem.lam * L.range.norm(L @ x) ** 2

    return objective


def ours(problem, A, target, **options):
    """A function that runs `solve` for just the iterations that reach the target, and those."""
    run = partial(solve, A, problem.b, problem.L, problem.lam, tol=0, **options)
    count = run(callback=lambda state: state.objective <= target).iterations
    return partial(run, maxiter=count), count


def race(problem, steps, rounds, budget):
    """Entries of the peers and of our methods. Only the contenders run after the first round."""
    setting, objective = peers.setting(problem, steps), objective_of(problem)
    fixed = {"SciPy LSQR": partial(peers.lsqr, setting, steps)}
    watched = {"SciPy LSMR": peers.lsmr, "SciPy CG": peers.normal_cg, "NumPy GKS": peers.numpy_gks}
    if find_spec("pylops"):  # The same iterates as LSQR.
        peers.pylops_lsqr(setting, 1)
        fixed["PyLops"] = partial(peers.pylops_lsqr, setting, steps)
    if find_spec("trips"):
        watched["TRIPs-Py GKS"] = partial(peers.trips, "GKS")
    entries, mine = defaultdict(Entry), {}

    def record(name, seconds, count, reached=True):
        entry = entries[name]
        entry.seconds.append(seconds)
        entry.count, entry.reached = count, reached
        note(f"  {name}: {seconds:.3g} s, {count} iterations, reached: {reached}")

    for _ in range(rounds):
        for name, function in fixed.items():
            seconds, x = timed(function)
            record(name, seconds, steps)
            if len(entries) == 1:
                target, limit = objective(x), budget * seconds
        if not mine:
            mine = {name: ours(problem, problem.A, target, method=m) for name, m in OURS.items()}
            if isinstance(problem.A, Convolution):
                matrix = problem.A.tocsr()
                for name in ("default", "cg"):
                    mine[f"{name}, A as CSR"] = ours(problem, matrix, target, method=OURS[name])
        for name, (function, count) in mine.items():
            seconds, result = timed(function)
            record(name, seconds, count, objective(result.x) <= target * (1 + 1e-12))
        for name, solver in watched.items():
            watch = Watch(objective, target, limit, (entries[name].count or steps // 2) - 3)
            capacity = steps + 50 if "GKS" in name else 10 * steps
            watch.run(partial(solver, setting, capacity))
            record(name, watch.seconds, watch.count, watch.reached)
        fastest = min(entries[name].median for name in (*fixed, *watched) if entries[name].reached)
        fixed, watched = (
            {name: f for name, f in group.items() if entries[name].median <= 1.15 * fastest}
            for group in (fixed, watched)
        )
    return {name: entries[name] for name in entries if name not in mine}, {
        name: entries[name] for name in mine
    }


def table(arguments):
    """Time to LSQR's objective, for every solver on the paper's problems."""
    columns = {}
    for name in arguments.problems or PROBLEMS:
        note(name)
        rounds = arguments.rounds * (5 if name == "deblur" else 1)  # It takes only a moment.
        budget = arguments.budget * (5 if name == "deblur" else 1)
        theirs, mine = race(build(name, arguments.scale), PROBLEMS[name][2], rounds, budget)
        fastest = min(entry.median for entry in theirs.values() if entry.reached)
        columns[name] = {solver: str(entry) for solver, entry in theirs.items()} | {
            f"sgks-fast, {solver}": f"**{fastest / entry.median:.1f}×** {entry}"
            for solver, entry in mine.items()
        }
    solvers = dict.fromkeys(solver for column in columns.values() for solver in column)
    print_table(["", *columns], [[s, *(c.get(s, "") for c in columns.values())] for s in solvers])


def gks(arguments):
    """The default against other codes of GKS, for the same number of iterations."""
    rows, cases = [], [("ct", "NumPy GKS", 300), ("dynamic-ct", "NumPy GKS", 400)]
    for name, peer, steps in cases + [("ct", "TRIPs-Py GKS", 60)] * bool(find_spec("trips")):
        if name not in (arguments.problems or PROBLEMS):
            continue
        problem = build(name, arguments.scale)
        solver = peers.numpy_gks if peer == "NumPy GKS" else partial(peers.trips, "GKS")
        run = partial(solve, problem.A, problem.b, problem.L, problem.lam, tol=0)
        run(maxiter=min(steps, 20))
        before, _ = timed(partial(run, maxiter=steps))
        theirs, x = timed(partial(solver, peers.setting(problem, steps), steps))
        after, result = timed(partial(run, maxiter=steps))
        mine, objective = (before + after) / 2, objective_of(problem)
        gap = result.objective / objective(x.ravel()) - 1
        times = f"{theirs:.3g} s", f"{mine:.3g} s", f"{theirs / mine:.1f}×"
        rows.append([name, f"{peer}, {steps} ({result.iterations})", *times, f"{gap:+.0e}"])
        note(*rows[-1])
    print_table(["", "peer, iterations (ours)", "peer", "default", "ratio", "objective"], rows)


def tooth(arguments):
    """The measured scan, with the default settings, against LSQR run to five digits."""
    from examples.data_exchange import load

    A, b = load(arguments.tooth, size=400, centre=296.2)
    problem = problems.Problem(A, b, Gradient((400, 400)), 100.0, np.ones(400**2), (), (), 0.0)
    setting, objective, target = peers.setting(problem, 100), objective_of(problem), 13.47655
    operator, data = setting.stacked()
    watch = Watch(objective, target)
    watch.run(
        lambda watch: peers.sla.lsqr(peers.spying(operator, "lsqr", watch), data, atol=0, btol=0)
    )
    equal, count = ours(problem, A, target)
    default = partial(solve, A, b, problem.L, problem.lam)
    result = default()
    races = {
        f"SciPy LSQR, {watch.count - 1} steps to five digits": partial(
            peers.lsqr, setting, watch.count - 1
        ),
        f"default, {count} iterations to five digits": equal,
        f"default, converged after {result.iterations} at {result.objective:.5f}": default,
    }
    times = interleaved(races, arguments.rounds, warm=False)
    print_table(["tooth", "time"], [[name, f"{seconds:.3g} s"] for name, seconds in times.items()])
