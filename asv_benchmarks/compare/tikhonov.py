"""Races for a fixed λ."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np

from sgks_fast import SGKS, Gradient, problems, solve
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
OURS = {"default": {}, "`preconditioner=None`": {"preconditioner": None}}
PAPER = {"ct": (300, 606), "dynamic-ct": (400, 806)}  # Its iterations and s.
RACED = ("deblur", "deblur-csr", "halo", "ct", "seismic", "dynamic-ct")


def build(name, scale, **options):
    make, size, _ = PROBLEMS[name]
    return make(round(size * scale), **options)


def halo(scale):
    """A 512² image under a 201² PSF with a sharp core and a wide halo, as a telescope has.

    The core is slanted and the halo off centre. Cosine modes would solve a symmetric one at once.
    """
    half = round(100 * scale)
    y, x = np.mgrid[-half : half + 1, -half : half + 1]
    core = np.exp(-(x**2 + y**2 + 0.4 * x * y) / 4.5)
    wings = (1 + (np.hypot(x - 0.03 * half, y + 0.02 * half) / (0.2 * half)) ** 2) ** -2
    psf = 0.15 * core / core.sum() + 0.85 * wings / wings.sum()
    return replace(problems.deblur(round(512 * scale), psf=psf), lam=1e-4)


def raced(name, scale):
    """The problem, and the steps of LSQR that set its accuracy."""
    if name == "halo":  # No paper gives its steps, so LSQR runs to four digits of the objective.
        p = halo(scale)
        least = solve(p.A, p.b, p.L, p.lam).objective
        return p, _lsqr_steps(peers.setting(p, 100), objective_of(p), least * (1 + 1e-4))
    if name == "deblur-csr":
        p, steps = raced("deblur", scale)
        return replace(p, A=p.A.tocsr()), steps
    return build(name, scale), PROBLEMS[name][2]


def _lsqr_steps(setting, objective, target):
    operator, data = setting.stacked()
    watch = Watch(objective, target).run(
        lambda watch: peers.sla.lsqr(peers.spying(operator, "lsqr", watch), data, atol=0, btol=0)
    )
    return watch.count - 1


def objective_of(problem):
    """The objective on compiled kernels, which leave no BLAS thread spinning."""
    A, L = as_operator(problem.A, "A"), as_operator(problem.L, "L")

    def objective(x):
        residual = A @ x
        misfit = A.range.combine(1, residual, -1, problem.b, residual) ** 2
        return misfit + problem.lam * L.range.norm(L @ x) ** 2

    return objective


def ours(problem, target, **options):
    """A function that runs `solve` for just the iterations that reach the target, and those."""
    run = partial(solve, problem.A, problem.b, problem.L, problem.lam, tol=0, **options)
    count = run(callback=lambda state: state.objective <= target).iterations
    return partial(run, maxiter=count), count


def race(problem, steps, rounds, budget, only=None):
    """Entries of the peers and of our methods. Only the contenders run after the first round."""
    setting, objective = peers.setting(problem, steps), objective_of(problem)
    fixed = {"SciPy LSQR": partial(peers.lsqr, setting, steps)}
    watched = {"SciPy LSMR": peers.lsmr, "SciPy CG": peers.normal_cg, "NumPy GKS": peers.numpy_gks}
    if find_spec("pylops"):  # The same iterates as LSQR.
        peers.pylops_lsqr(setting, 1)
        fixed["PyLops"] = partial(peers.pylops_lsqr, setting, steps)
    if find_spec("trips"):
        watched["TRIPs-Py GKS"] = partial(peers.trips, "GKS")
    if peers.mkl_product() and setting.matrix is not None:
        watched["SciPy CG on MKL"] = peers.mkl_cg
    if only:
        watched = {name: solver for name, solver in watched.items() if name.endswith(tuple(only))}
        fixed.pop("PyLops", None)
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
            mine = {name: ours(problem, target, **options) for name, options in OURS.items()}
        for name, (function, count) in mine.items():
            seconds, result = timed(function)
            record(name, seconds, count, objective(result.x) <= target * (1 + 1e-12))
        for name, solver in watched.items():
            # Our threads, which take the objective, would compete with a peer's if woken early.
            expected = round(steps * (0.97 if "CG" in name else 0.5))
            watch = Watch(objective, target, limit, (entries[name].count or expected) - 3)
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
    for name in arguments.problems or RACED:
        note(name)
        factor = 3 if name.startswith("deblur") else 1  # It takes only a moment.
        rounds, budget = factor * arguments.rounds, factor * arguments.budget
        theirs, mine = race(*raced(name, arguments.scale), rounds, budget, arguments.peers)
        fastest = min(entry.median for entry in theirs.values() if entry.reached)
        columns[name] = {solver: str(entry) for solver, entry in theirs.items()} | {
            f"sgks-fast, {solver}": f"**{fastest / entry.median:.1f}×** {entry}"
            for solver, entry in mine.items()
        }
    solvers = dict.fromkeys(solver for column in columns.values() for solver in column)
    print_table(["", *columns], [[s, *(c.get(s, "") for c in columns.values())] for s in solvers])


def probing(arguments):
    """What `preconditioner="auto"` costs where it stands down.

    The two take turns with no peer between them: the first run after a pause waits longer for its
    memory, on a virtual machine that has given its free pages back.
    """
    rows = []
    for name in arguments.problems or ("seismic", "dynamic-ct"):
        p = build(name, arguments.scale)
        run = partial(solve, p.A, p.b, p.L, p.lam, tol=0, maxiter=PROBLEMS[name][2])
        races = {label: partial(run, **options) for label, options in OURS.items()}
        automatic, plain = interleaved(races, arguments.rounds).values()
        rows.append([name, f"{automatic:.3g} s", f"{plain:.3g} s", f"{automatic / plain - 1:+.0%}"])
    print_table(["", *OURS, "cost"], rows)


def gks(arguments):
    """Algorithm 2 at the paper's s against plain-NumPy GKS, for the paper's iterations."""
    rows = []
    for name, (steps, size) in PAPER.items():
        if name not in (arguments.problems or PAPER):
            continue
        p, method = build(name, arguments.scale), SGKS(refine=None, sketch_size=size)
        run = partial(solve, p.A, p.b, p.L, p.lam, method=method, tol=0)
        run(maxiter=20)
        theirs, mine, setting = Entry(), Entry(), peers.setting(p, steps)
        for _ in range(arguments.rounds):
            seconds, x = timed(partial(peers.numpy_gks, setting, steps))
            theirs.seconds.append(seconds)
            seconds, result = timed(partial(run, maxiter=steps))
            mine.seconds.append(seconds)
            note(name, theirs.seconds, mine.seconds)
        times = f"{theirs.median:.3g} s", f"{mine.median:.3g} s"
        ratios = (
            f"{theirs.median / mine.median:.1f}×",
            f"{result.objective / objective_of(p)(x):.3f}",
        )
        rows.append([name, f"{steps} ({result.iterations})", size, *times, *ratios])
        note(*rows[-1])
    print_table(["", "iterations", "s", "NumPy GKS", "Algorithm 2", "ratio", "objective"], rows)


def tooth_problem(path):
    from examples.data_exchange import load

    A, b = load(path, size=400, centre=296.2)
    return problems.Problem(A, b, Gradient((400, 400)), 100.0, np.ones(400**2), (), (), 0.0)


def tooth(arguments):
    """The measured scan, with the default settings, against LSQR run to five digits."""
    problem = tooth_problem(arguments.tooth)
    setting, objective, target = peers.setting(problem, 100), objective_of(problem), 13.47655
    steps, (equal, count) = _lsqr_steps(setting, objective, target), ours(problem, target)
    default = partial(solve, problem.A, problem.b, problem.L, problem.lam)
    result = default()
    races = {
        f"SciPy LSQR, {steps} steps to five digits": partial(peers.lsqr, setting, steps),
        f"default, {count} iterations to five digits": equal,
        f"default, converged after {result.iterations} at {result.objective:.5f}": default,
    }
    times = interleaved(races, arguments.rounds, warm=False, pause=0.15)
    print_table(["tooth", "time"], [[name, f"{seconds:.3g} s"] for name, seconds in times.items()])
