"""Races for bounds and for whole volumes."""

import tempfile
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from sgks_fast import Gradient, Lp, Slices, problems, solve

from . import peers
from .limits import peak_memory
from .tikhonov import PROBLEMS, build, objective_of, ours
from .timing import Entry, Watch, interleaved, note, print_table, timed

GAP = 1e-4  # Above the least objective: about where LSQR ends in the races for a fixed λ.


def _lbfgsb(setting, memory, threads, watch):
    from threadpoolctl import threadpool_limits

    A, penalty = setting.make_A(), (setting.lam * (setting.L.T @ setting.L)).tocsr()

    def value_and_gradient(x):
        residual, smoothing = A.matvec(x) - setting.b, penalty @ x
        return (residual @ residual + x @ smoothing) / 2, A.rmatvec(residual) + smoothing

    with threadpool_limits(threads, "blas"):
        scipy.optimize.minimize(
            value_and_gradient,
            np.zeros(A.shape[1]),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0, np.inf),
            callback=lambda x: watch(x),
            options={"maxcor": memory, "ftol": 0, "gtol": 0},
        )


def bounds(arguments):
    """x ≥ 0 against L-BFGS-B at its best memory and threads, and against our unbounded run."""
    rows = []
    for name in arguments.problems or ("ct", "deblur"):
        # The photograph has no black, so a bound would hardly act.
        p = build(name, arguments.scale)
        p = problems.deblur(image=problems.shepp_logan(p.shape[0])) if name == "deblur" else p
        setting, objective = peers.setting(p, PROBLEMS[name][2]), objective_of(p)
        run = partial(solve, p.A, p.b, p.L, p.lam)
        target = run(bounds=(0, None)).objective * (1 + GAP)
        equal, count = ours(p, target, bounds=(0, None))
        candidates = (partial(_lbfgsb, setting, *pair) for pair in product((3, 10), (1, None)))
        trials = {peer: Watch(objective, target).run(peer) for peer in candidates}
        best = min(trials, key=lambda peer: trials[peer].seconds)
        theirs, mine = Entry(count=trials[best].count), Entry(count=count)
        for _ in range(arguments.rounds):
            watch = Watch(objective, target, skip=theirs.count - 1)
            theirs.seconds.append(watch.run(best).seconds)
            mine.seconds.append(timed(equal)[0])
        pair = interleaved({0: run, 1: partial(run, bounds=(0, None))}, arguments.rounds)
        ratios = f"{theirs.median / mine.median:.1f}×", f"{pair[1] / pair[0]:.2f}"
        rows.append([name, theirs, mine, *ratios])
        note(*rows[-1])
    print_table(["", "L-BFGS-B", "default", "ratio", "converged, over no bounds"], rows)


def head(count, size, fine=1):
    """A slab of heads that shrink from slice to slice, as near the top of a skull."""
    sides = 2 * np.rint(np.linspace(0.98, 0.92, count) * size * fine / 2).astype(int)
    return np.array([np.pad(problems.shepp_logan(s), (size * fine - s) // 2) for s in sides])


def _noisy(clean, level=0.01):
    error = np.random.default_rng(0).standard_normal(clean.shape)
    return clean + error * level * np.linalg.norm(clean) / np.linalg.norm(error)


def slices(arguments):
    """32 independent slices at once, against LSQR and our own solver run slice by slice."""
    size, count = 2 * round(200 * arguments.scale), 32
    p = problems.ct(size)
    B = _noisy((p.A @ head(count, size).reshape(count, -1).T).T)
    each = [replace(p, b=b) for b in B]
    whole = replace(
        p, A=Slices(p.A, count), b=B.ravel(), L=Gradient((count, size, size), (0, 1, 1))
    )
    setting, steps = peers.setting(p, 100 * count), 100
    A = setting.make_A()

    def lsqr():
        return [peers.lsqr(replace(setting, make_A=lambda: A, b=b), steps) for b in B]

    seconds, solutions = timed(lsqr)
    targets = [objective_of(q)(x) for q, x in zip(each, solutions, strict=True)]
    (together, iterations), apart = ours(whole, sum(targets)), list(map(ours, each, targets))
    races = {"together": together, "apart": lambda: [run() for run, _ in apart]}
    times = interleaved(races, arguments.rounds, warm=False)
    memory = peak_memory(partial(solve, whole.A, B, whole.L, p.lam)) / (8 * count * size**2)
    rows = [
        [f"LSQR, {steps} steps a slice", seconds],
        [f"default, {np.mean([n for _, n in apart]):.0f} iterations a slice", times["apart"]],
        [f"`Slices`, {iterations} iterations, {memory:.0f} volumes", times["together"]],
    ]
    rows = [[name, f"{t:.3g} s", f"{t / times['together']:.1f}×"] for name, t in rows]
    print_table(["", "time", "over `Slices`"], rows)

    races = {
        n: partial(
            solve,
            Slices(p.A, n),
            np.resize(B, (n, B.shape[1])),
            Gradient((n, size, size)),
            p.lam,
            maxiter=20,
        )
        for n in (16, 48, 160)
    }
    times = interleaved(races, arguments.rounds, warm=False)
    print_table(["slices", "20 iterations"], [[n, f"{t:.3g} s"] for n, t in times.items()])


def _scan(count, size):
    """The truth, and angles and data that are made on a grid twice as fine."""
    fine, angles = head(count, size, 2), np.linspace(0, 180, round(0.45 * size), endpoint=False)
    rays = problems.parallel_beam(2 * size, angles) @ fine.reshape(count, -1).T / 2
    data = rays.T.reshape(count, angles.size, size, 2).mean(3)
    return fine.reshape(count, size, 2, size, 2).mean((2, 4)), angles, _noisy(data, 0.02)


def _svmbir(angles, data, folder, **options):
    import svmbir

    sinogram, turns = data.swapaxes(0, 1), np.radians(270 - angles)
    return svmbir.recon(sinogram, turns, svmbir_lib_path=folder, verbose=0, **options)


def _strips(size, angles):
    """Each cell as the mean of three rays, since svmbir too models the cells' width."""
    rays = problems.parallel_beam(size, angles, 3 * size, spacing=1 / 3)
    mean = sp.kron(sp.eye(len(angles) * size), np.full((1, 3), 1 / 3), format="csr")
    return sp.csr_array(mean @ rays).sorted_indices()


def _tuned_svmbir(error):
    """The prior of least error, and the loosest threshold that comes within 2% of that."""
    best = {"p": 1.0, "T": 0.1, "sharpness": 1.0}
    least = error(**best)
    for change in ({"sharpness": 0.5}, {"sharpness": 1.5}, {"T": 0.03}, {"T": 0.3}, {"p": 1.1}):
        note(best, least, change, trial := error(**best | change))
        best, least = (best | change, trial) if trial < least else (best, least)
    thresholds = (t for t in (0.25, 0.1, 0.05) if error(**best, stop_threshold=t) <= 1.02 * least)
    return best | {"stop_threshold": next(thresholds, 0.02)}


def mbir(arguments):
    """3-D TV with x ≥ 0 against svmbir: the time to the RRE that svmbir reaches.

    Both are tuned on a slab of 4 slices. Each has its matrix at hand.
    """
    size, count = 2 * round(200 * arguments.scale), 16
    truth, angles, data = _scan(count, size)
    A, slab = _strips(size, angles), slice(6, 10)

    def rre(x, part=slice(None)):
        return np.linalg.norm(np.ravel(x) - truth[part].ravel()) / np.linalg.norm(truth[part])

    def tv(lam, part=slice(None), **options):
        b, L = data[part], Gradient(truth[part].shape)
        return solve(Slices(A, len(b)), b, L, lam, penalty=Lp(1, 3e-3), bounds=(0, None), **options)

    lams = size / 400 * np.array([6.0, 9, 13])
    lam = min(lams, key=lambda lam: rre(tv(lam, slab, maxiter=55).x, slab))
    theirs, mine = Entry(), Entry()
    with tempfile.TemporaryDirectory() as folder:
        peer = partial(_svmbir, angles, folder=folder)
        best = _tuned_svmbir(lambda **options: rre(peer(data[slab], **options), slab))
        for turn in range(arguments.rounds):
            seconds, x = timed(partial(peer, data, **best))
            theirs.seconds.append(seconds)
            if not turn:
                target = rre(x)
                result = tv(lam, maxiter=100, callback=lambda s, t=target: rre(s.x) <= t)
            mine.seconds.append(timed(partial(tv, lam, maxiter=result.iterations))[0])
            note(target, theirs.seconds, mine.seconds)
    rows = [
        [f"svmbir, {best}", f"{theirs.median:.3g} s", f"{target:.4f}"],
        [f"λ = {lam:g}, {result.iterations} it.", f"{mine.median:.3g} s", f"{rre(result.x):.4f}"],
    ]
    print_table(["", "time", "RRE"], rows)
