"""The race for photon counts."""

from functools import partial

import numpy as np
import scipy.optimize
from scipy.special import xlogy

from sgks_fast import Convolution, Gradient, IsotropicTV, Poisson, problems, solve

from . import peers
from .timing import Entry, Watch, interleaved, note, print_table, timed
from .volumes import GAP

PEAK, SKY = 20.0, 0.1  # Photons in the brightest pixel, and in the background.


def _blobs(size):
    """Blobs of all sizes and brightnesses on an empty sky."""
    rng, (y, x) = np.random.default_rng(0), np.ogrid[:size, :size]
    blobs = zip(*rng.uniform(0, size, (2, 60)), *rng.uniform(0, 1, (2, 60)), strict=True)
    image = sum(
        h**3 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (3 + 60 * w**3)) for a, b, w, h in blobs
    )
    return PEAK * image / image.max()


def _counted(image):
    p = problems.deblur(image=image)
    return p, np.random.default_rng(0).poisson((p.A @ p.x_true).clip(0) + SKY).astype(float)


def _errors(p, b, penalty):
    """The least RRE of any λ: with Poisson, and with the squared error and x ≥ 0."""
    run = partial(solve, p.A, L=p.L, penalty=penalty, x_true=p.x_true, tol=1e-3)
    fits = partial(run, b, fidelity=Poisson(SKY)), partial(run, b - SKY, bounds=(0, None))
    return [min(fit(lam=lam).history.rre[-1] for lam in np.geomspace(3e-3, 10, 15)) for fit in fits]


def poisson(arguments):
    """Blurred images with few photons: Poisson against the squared error, and against L-BFGS-B."""
    from threadpoolctl import threadpool_limits

    size = round(256 * arguments.scale)
    images = {"head": PEAK * problems.shepp_logan(size).clip(0), "blobs": _blobs(size)}
    rows = [
        [f"{name}, {label}", *(f"{error:.3f}" for error in _errors(*_counted(image), penalty))]
        for name, image in images.items()
        for label, penalty in (("quadratic", None), ("TV", IsotropicTV(PEAK / 400)))
    ]
    print_table(["least RRE", "Poisson", "squared error, x ≥ 0"], rows)

    (p, b), L = _counted(images["head"]), Gradient((size, size))
    lam, A = solve(p.A, b, L, fidelity=Poisson(SKY)).lam, peers.setting(p, 100).make_A()
    penalty = (lam * L.tocsr().T @ L.tocsr()).tocsr()

    def objective(x):
        means, smoothing = np.maximum(A.matvec(x), 0) + SKY, penalty @ x
        value = 2 * np.sum(means - b + xlogy(b, b / means)) + np.einsum("i,i", x, smoothing)
        return value, 2 * (A.rmatvec(1 - b / means) + smoothing)

    def lbfgsb(memory, watch):
        options, start = {"maxcor": memory, "ftol": 0, "gtol": 0}, np.full(b.size, b.mean())
        box, show = scipy.optimize.Bounds(0, np.inf), lambda x: watch(x)
        with threadpool_limits(1, "blas"):
            scipy.optimize.minimize(
                objective, start, jac=True, bounds=box, callback=show, options=options
            )

    run = partial(solve, p.A, b, L, lam, fidelity=Poisson(SKY))
    target = run().objective * (1 + GAP)
    mine = Entry(count=run(callback=lambda state: state.objective <= target).iterations)
    theirs = {memory: Entry() for memory in (3, 10)}
    for _ in range(arguments.rounds):
        mine.seconds.append(timed(partial(run, maxiter=mine.count))[0])
        for memory, entry in theirs.items():
            watch = Watch(lambda x: objective(x)[0], target).run(partial(lbfgsb, memory))
            entry.seconds.append(watch.seconds)
            entry.count = watch.count
    peer = min(theirs.values(), key=lambda entry: entry.median)
    print_table(
        ["L-BFGS-B", "default", "ratio"], [[peer, mine, f"{peer.median / mine.median:.1f}×"]]
    )


def choosing(arguments):
    """Under Poisson, the time to choose λ over that to solve with that λ."""
    rows, peaks, line = [], (1e2, 1e3, 1e5, 1e7), np.exp(-(np.linspace(-2, 2, 7) ** 2))
    for side in 37, round(256 * arguments.scale):
        A = Convolution(np.outer(line, line) / line.sum() ** 2, (side, side))
        clean, cells = (A @ problems.shepp_logan(side).ravel()).clip(0), []
        for peak in peaks:
            counts = np.random.default_rng(0).poisson(peak * clean)
            run = partial(solve, A, counts, Gradient((side, side)), fidelity=Poisson())
            runs = {"chosen": run, "given": partial(run, lam=run().lam)}
            chosen, given = interleaved(runs, arguments.rounds, warm=False).values()
            cells.append(f"{chosen / given:.1f} ({chosen:.2g} s)")
            note(side, peak, cells[-1])
        rows.append([f"{side}²", *cells])
    print_table(["pixels", *(f"{peak:.0e} photons" for peak in peaks)], rows)
