"""Every feature, through every way to call it, beside a specialist that is given its best settings.

Each feature yields rows of (name, ours, the peer's name, theirs). Both are functions that return
the same array, and the race checks that they agree.
"""

import contextlib
import io
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numba
import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy import fft, ndimage, optimize
from scipy.sparse.linalg import lsqr

import sgks_kernels as kernels
from sgks_fast import (
    Convolution,
    Gradient,
    IsotropicTV,
    Lp,
    Nonlinear,
    Solver,
    compat,
    problems,
    solve_path,
)
from sgks_fast import solve as _solve
from sgks_fast._cli import main

from ..benchmarks import specialists as make
from .meshes import NEAR, distance
from .timing import interleaved, note, print_table

_PAUSE = 0.1  # Seconds before each call, in which the other's threads stop spinning.
_TOLERANCES = 10.0 ** -np.arange(1, 15)


def solve(*arguments, **options):
    result = _solve(*arguments, **options)
    assert result.converged, result
    return result.x


def tuned(peer, want, settings=_TOLERANCES, near=NEAR):
    """With the first setting that is as accurate as we promise."""
    return partial(
        peer, next((s for s in settings if distance(peer(s), want) < near), settings[-1])
    )


def stacked(A, L, lam):
    return sp.vstack([sp.csr_array(A), lam**0.5 * L.tocsr()], "csr")


def tikhonov(rng, large):
    p = problems.ct(128 if large else 24, rng=rng)
    M, b = stacked(p.A, p.L, p.lam), np.pad(p.b, (0, p.L.shape[0]))
    ours = partial(solve, p.A, p.b, p.L, p.lam)
    theirs = tuned(lambda tol: lsqr(M, b, 0, tol, tol)[0], want := ours(tol=1e-10))
    yield "CT, `solve`", ours, "`lsqr`", theirs
    solver = Solver(p.A, p.L, lam=p.lam)
    yield "CT, a further call of a `Solver`", lambda: solver.solve(p.b).x, "`lsqr`", theirs
    yield "CT, `compat.lsqr`", lambda: compat.lsqr(M, b)[0], "`lsqr`", lambda: lsqr(M, b)[0]
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("A.npz", "b.npy", "x.npy")]
        sp.save_npz(files[0], p.A, compressed=False)
        np.save(files[1], p.b)

        def command():
            flags = f"--lam {p.lam} --shape {p.shape[0]}x{p.shape[1]}"
            with contextlib.redirect_stdout(io.StringIO()):
                main(["solve", *map(str, files[:2]), *flags.split(), "-o", str(files[2])])
            return np.load(files[2])

        def script(tol):
            M, data = stacked(sp.load_npz(files[0]), p.L, p.lam), np.load(files[1])
            np.save(files[2], lsqr(M, np.pad(data, (0, p.L.shape[0])), 0, tol, tol)[0])
            return np.load(files[2])

        yield "CT, `sgks solve`", command, "a script with `lsqr`", tuned(script, want)


def dense(rng, large):
    p, lams = problems.shaw(1000 if large else 64), np.geomspace(1e-4, 1e2, 100)
    (A, b), L = (p.A, rng.normal(p.b, 1e-3)), Gradient(p.A.shape[1])
    DD = (L.tocsr().T @ L.tocsr()).toarray()
    ours = partial(solve, A, b, L, 1e-2)
    yield (
        "shaw, `solve`",
        ours,
        "`numpy.linalg.solve`",
        lambda: np.linalg.solve(A.T @ A + 1e-2 * DD, b @ A),
    )
    B = rng.normal(b, 1e-3, (2000, b.size))

    def errors():
        return np.linalg.inv(A.T @ A + 1e-2 * DD).diagonal() ** 0.5

    yield "shaw, `posterior`", lambda: Solver(A, L).posterior(b, 1e-2, 1.0).std(), "`inv`", errors
    many = partial(Solver(A, L).solve_many, B, 1e-2)
    yield (
        "shaw, 2,000 b",
        lambda: many().x,
        "one matrix",
        lambda: B @ np.linalg.solve(A.T @ A + 1e-2 * DD, A.T).T,
    )
    C = rng.standard_normal((3000, 800) if large else (100, 30))
    d = rng.standard_normal(len(C))

    def by_eigh():
        values, V = np.linalg.eigh(C.T @ C)
        return (d @ C @ V / (values + lams[:, None])) @ V.T

    yield "100 λ, `solve_path`", lambda: solve_path(C, d, None, lams).x, "`eigh`", by_eigh


def undamped(rng, large):
    """At the accuracy that we reach, since we do not stop while a singular value could hide."""
    m, n = (1000, 5000) if large else (100, 300)
    for kind, A in (
        ("dense", rng.standard_normal((m, n))),
        ("sparse", make.scattered(rng, 10 * m, 10 * n, 3 / n)),
    ):
        for shape, B in ("wide", A), ("tall", A.T.tocsr() if kind == "sparse" else A.T.copy()):
            ours = partial(solve, B, b := rng.standard_normal(B.shape[0]), lam=0)
            theirs = tuned(lambda tol, B=B, b=b: lsqr(B, b, 0, tol, tol)[0], ours(), near=1e-10)
            yield f"λ = 0, {shape} and {kind}", ours, "`lsqr`", theirs


def spectra(rng, large):
    B = rng.standard_normal((1000 if large else 10, n := 2000)).cumsum(1)
    D = (L := Gradient(n, order=2)).tocsr()

    def banded():
        M = sp.eye_array(n) + 1e4 * D.T @ D
        band = [np.pad(M.diagonal(-k), (0, k)) for k in range(3)]
        return scipy.linalg.solveh_banded(band, B.T, lower=True, check_finite=False).T

    yield (
        "spectra, `solve_many`",
        lambda: Solver(sp.eye_array(n), L).solve_many(B, 1e4).x,
        "`solveh_banded`",
        banded,
    )


def not_negative(rng, large):
    for name, problem in ("unmixing", make.mixtures), ("relaxation", make.decays):
        A, B, lam = problem(rng, 100_000 if large else 100)
        n, count = A.shape[1], len(B)
        M, padded = (
            np.vstack([A, lam**0.5 * np.eye(n)][: 1 + bool(lam)]),
            np.pad(B, ((0, 0), (0, n * bool(lam)))),
        )

        def loop(rows=padded, M=M):
            return np.array([optimize.nnls(M, b)[0] for b in rows])

        def many(A=A, B=B, lam=lam):
            return Solver(A, bounds=(0, None)).solve_many(B, lam).x

        def kernel(A=A, B=B, lam=lam, n=n, count=count):
            plan, X = kernels.active_plan(A, np.eye(n)[: n * bool(lam)]), np.zeros((count, n))
            box = np.zeros(n), np.zeros(n), np.full(n, np.inf)
            kernels.active_solve(plan, *box, B, np.full(count, lam), X, np.empty((count, 6)))
            return X

        yield f"{name}, `solve_many`", many, "`nnls`", loop
        if not large:
            yield f"{name}, `active_solve`", kernel, "`nnls`", loop
            yield (
                f"{name}, one `solve`",
                partial(solve, A, B[0], None, lam, bounds=(0, None)),
                "`nnls`",
                partial(loop, padded[:1]),
            )


def _lassos(A, b, lam, want):
    """The faster of scikit-learn and celer, each with A in the layout that it likes."""
    import celer
    from sklearn.linear_model import Lasso

    A, common = A.tocsc() if sp.issparse(A) else np.asfortranarray(A), {"fit_intercept": False}
    models = {"celer": celer.Lasso, "scikit-learn": partial(Lasso, copy_X=False, max_iter=20_000)}
    peers = {
        name: tuned(
            lambda tol, f=f: f(lam / len(b), tol=tol, **common).fit(A, b).coef_,
            want,
            _TOLERANCES[:10],
        )
        for name, f in models.items()
    }
    times = interleaved(peers, 1, warm=False)
    return (name := min(times, key=times.get)), peers[name]


def lasso(rng, large):
    for name, (A, b, lam) in {
        "dense": make.regression(rng, *((1000, 10_000, 50) if large else (100, 200, 10))),
        "sparse": make.regression(
            rng, *((20_000, 100_000, 300, 1e-3) if large else (500, 2000, 20, 0.02))
        ),
        "spikes": make.reflectors(rng, 20_000 if large else 1500),
    }.items():
        ours = partial(solve, A, b, None, lam, penalty=Lp(1))
        yield f"Lasso, {name}", ours, *_lassos(A, b, lam, ours())


def lasso_with_a_rule(rng, large):
    """The two choose λ differently, so they need only agree roughly."""
    from sklearn.linear_model import LassoCV, lasso_path

    A, b, lam = make.regression(rng, *((1000, 10_000, 50) if large else (100, 200, 10)))
    F, lams = np.asfortranarray(A), lam * np.geomspace(10, 1, 20)
    theirs = partial(LassoCV(fit_intercept=False, n_jobs=-1).fit, F, b)
    yield (
        "Lasso, λ chosen",
        partial(solve, A, b, penalty=Lp(1)),
        "`LassoCV`",
        lambda: theirs().coef_,
        0.2,
    )

    def ours():
        return solve_path(A, b, None, lams, penalty=Lp(1)).x

    path = tuned(
        lambda tol: lasso_path(F, b, alphas=lams / len(b), tol=tol, copy_X=False)[1].T, ours()
    )
    yield "Lasso, 20 λ", ours, "`lasso_path`", path


def wavelets(rng, large):
    """Undersampled MRI. FISTA restarts itself, and is told its step and when to stop."""
    import pylops
    from pylops.signalprocessing import DWT2D, FFT2D

    n, lam = 256 if large else 64, 0.01
    radius = np.hypot(*np.meshgrid(*[np.fft.fftfreq(n)] * 2)) + 1e-9
    kept = np.flatnonzero(rng.random((n, n)) < 0.012 / radius**1.5 + 0.08)
    M = pylops.Restriction(n * n, kept, dtype=complex) @ FFT2D((n, n), norm="ortho", engine="scipy")
    A = M @ DWT2D((n, n), wavelet="db4", level=3, dtype=complex).H
    b = M @ problems.shepp_logan(n).ravel() + rng.normal(0, 0.01, (kept.size, 2)) @ [1, 1j]

    def fista(steps):
        x, t = (z := np.zeros(n * n, complex)), 1.0
        for _ in range(steps):
            v = z - A.rmatvec(A.matvec(z) - b)
            new = v * np.maximum(1 - lam / np.maximum(abs(v), lam), 0)
            t = 1.0 if np.vdot(z - new, new - x).real > 0 else t
            z, x, t = new + (t - 1) / (t := (1 + (1 + 4 * t * t) ** 0.5) / 2) * (new - x), new, t
        return x

    ours = partial(solve, A, b, None, lam, penalty=Lp(1))
    yield (
        "MRI with wavelets",
        ours,
        "FISTA",
        tuned(fista, ours(tol=1e-7), np.geomspace(50, 800, 20, dtype=int)),
    )


def images(rng, large):
    from skimage.restoration import denoise_tv_chambolle

    n, psf = 512 if large else 64, np.outer(*[np.hanning(7)[1:-1] / 3] * 2)
    noisy, L = rng.normal(problems.shepp_logan(n), 0.1), Gradient((n, n))
    ours = partial(solve, sp.eye_array(n * n), noisy, L, 0.1, penalty=IsotropicTV())
    steps = np.geomspace(50, 3200, 13, dtype=int)
    yield (
        "TV denoising",
        ours,
        "scikit-image",
        tuned(lambda k: denoise_tv_chambolle(noisy, 0.1, 0, k).ravel(), ours(tol=1e-6), steps),
    )

    def by_cosines():
        angles = np.pi * np.arange(n) / n
        blur, rough = (
            np.cos(np.outer(angles, np.arange(-2, 3))) @ psf.sum(0),
            2 - 2 * np.cos(angles),
        )
        gains = np.outer(blur, blur)
        return fft.idctn(fft.dctn(noisy) * gains / (gains**2 + 0.1 * np.add.outer(rough, rough)))

    yield (
        "symmetric blur, `solve`",
        lambda: solve(Convolution(psf, (n, n)), noisy, L, 0.1),
        "two cosine transforms",
        by_cosines,
    )
    blur, cosines = (
        kernels.convolution_plan(psf, (n, n)),
        kernels.cosine_plan(psf, (n, n), (1, 1), 0.1),
    )

    def kernel(function, plan):
        function(plan, noisy.ravel(), out := np.empty(n * n))
        return out

    yield (
        "`convolution_matvec`",
        partial(kernel, kernels.convolution_matvec, blur),
        "`ndimage.convolve`",
        partial(ndimage.convolve, noisy, psf),
    )
    factors, workers = cosines[1].reshape(n, n), numba.get_num_threads()

    def transforms():
        return fft.idctn(fft.dctn(noisy, workers=workers) * factors, workers=workers)

    yield (
        "`cosine_solve`",
        partial(kernel, kernels.cosine_solve, cosines),
        "`scipy.fft`",
        transforms,
    )


def products(rng, large):
    A = problems.ct(256 if large else 32).A
    x, arrays, none = rng.random(A.shape[1]), (A.indptr, A.indices, A.data), np.empty(0)
    work, At = kernels.csr_workspace(*arrays[:2], x.size, numba.get_num_threads()), A.T.tocsr()

    def fused():
        kernels.csr_fused(*arrays, x, none, none, none, out := np.empty(x.size), work)
        return out

    yield "`csr_fused`", fused, "SciPy's products", lambda: At @ (A @ x)


def curve_fit(rng, large):
    t, x0 = np.linspace(0, 10, 100_000 if large else 100), np.array([2.0, 1.5, 1.5, 0.2])

    def forward(p):
        return p[0] * np.exp(-p[1] * t) + p[2] * np.exp(-p[3] * t)

    def jacobian(p):
        fast, slow = np.exp(-p[1] * t), np.exp(-p[3] * t)
        return np.column_stack([fast, -p[0] * t * fast, slow, -p[2] * t * slow])

    b = rng.normal(forward([3, 2, 1, 0.3]), 0.02)
    theirs = partial(optimize.least_squares, lambda p: forward(p) - b, x0, jacobian)
    yield (
        "a fit of two decays",
        partial(solve, Nonlinear(forward, jacobian), b, lam=0, x0=x0),
        "`least_squares`",
        lambda: theirs().x,
    )


FEATURES = [tikhonov, dense, undamped, spectra, not_negative, lasso, lasso_with_a_rule, wavelets]
FEATURES += [images, products, curve_fit]


def race(arguments):
    """Every feature and interface against its specialist, small and large; the worst first."""
    warnings.simplefilter("ignore")
    rows, chosen = [], [f for f in FEATURES if f.__name__ in (arguments.features or f.__name__)]
    for feature in chosen:
        for large in (False, True)[: 1 + (arguments.scale >= 1)]:
            for name, ours, peer, theirs, *near in feature(
                np.random.default_rng(arguments.seed), large
            ):
                apart = distance(np.ravel(ours()), np.ravel(theirs()))
                assert apart < (near[0] if near else 3 * NEAR), (name, apart)
                times = interleaved({0: ours, 1: theirs}, arguments.rounds, False, _PAUSE)
                cells = (
                    f"{1e3 * each:.3g}" if each < 1 else f"{1e3 * each:,.0f}"
                    for each in times.values()
                )
                rows.append(
                    [times[1] / times[0], name, "large" if large else "small", peer, *cells]
                )
                note(*rows[-1])
    header = ["feature", "input", "specialist", "ours, ms", "theirs, ms", "theirs over ours"]
    print_table(header, [[*row, f"{ratio:.2g}"] for ratio, *row in sorted(rows)])
