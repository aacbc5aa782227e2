"""How good the answers are with no option set."""

import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import scipy.ndimage

from sgks_fast import Discrepancy, Gradient, IsotropicTV, problems, solve

from .beyond import STATIC
from .tikhonov import build
from .timing import note, print_table, timed
from .trials import trial

TEXTBOOK = ("shaw", "baart", "phillips", "heat", "deriv2", "gravity", "foxgood")


def _rre(problem, x):
    return np.linalg.norm(x - problem.x_true) / np.linalg.norm(problem.x_true)


def least_rre(p, lam, **options):
    """The least RRE on a grid of factors of √2, walking from `lam` until it has risen by 2%."""
    least = np.inf
    for factor in (2**0.5, 2**-0.5):
        x = None
        for k in range(40):
            x = solve(p.A, p.b, p.L, lam * factor**k, x0=x, tol=1e-4, maxiter=1000, **options).x
            before, least = least, min(least, _rre(p, x))
            if _rre(p, x) > 1.02 * least or (k > 4 and 0 <= before - _rre(p, x) < 1e-4 * least):
                break
    return least


def _row(p, choices, **options):
    """The least RRE, and each rule's over it. A * marks a warning."""
    results, marks = [], []
    for choice in choices:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(solve(p.A, p.b, p.L, choice, **options))
        reason = "" if results[-1].converged else f" ({results[-1].stop_reason.name})"
        marks.append("*" * bool(caught) + reason)
    errors = [_rre(p, result.x) for result in results]
    least = min(least_rre(p, results[np.argmin(errors)].lam, **options), *errors)
    cells = [f"{error / least:.2f}{mark}" for error, mark in zip(errors, marks, strict=True)]
    note(f"{least:.4f}", *cells, [(f"{r.lam:.2g}", r.iterations) for r in results])
    return [f"{least:.4f}", *cells]


def rules(arguments):
    """Each rule's RRE over the least RRE of any λ."""
    rows = []
    for name, noise in product(arguments.problems or STATIC, (0.001, 0.01, 0.05)):
        p = build(name, arguments.scale, noise=noise)
        rows.append(
            [name, f"{noise:.1%}", *_row(p, ("auto", "gcv", Discrepancy(p.noise_norm), "lcurve"))]
        )
    print_table(["", "noise", "least RRE", "auto", "gcv", "discrepancy", "lcurve"], rows)


def noisy_blurs(scale):
    """Deblurring with noise that is not white: the PSF's name, the noise's, and the problem."""
    radius = np.hypot(*np.mgrid[-12:13, -12:13])
    gaussian = np.exp(-(radius**2) / 8)
    for blur, psf in {"motion": None, "Gaussian, σ = 2": gaussian / gaussian.sum()}.items():
        p, rng = build("deblur", scale, noise=0, psf=psf), np.random.default_rng(1)
        for peak in (100, 10_000):
            counts = rng.poisson(np.maximum(p.b, 0) * peak / p.b.max())
            yield blur, f"Poisson, peak {peak:,}", replace(p, b=counts * p.b.max() / peak)
        filters = {
            "σ = 1": partial(scipy.ndimage.gaussian_filter, sigma=1),
            "2 × 2": partial(scipy.ndimage.uniform_filter, size=2),
        }
        for (label, smooth), level in product(filters.items(), (0.01, 0.05)):
            e = smooth(rng.standard_normal(p.shape)).ravel()
            b = p.b + e * level * np.linalg.norm(p.b) / np.linalg.norm(e)
            yield blur, f"{level:.0%}, smoothed {label}", replace(p, b=b)


def real_noise(arguments):
    """The same for deblurring with Poisson noise, and with noise that neighbours share."""
    rows = [[*labels, *_row(p, ("auto", "gcv"))] for *labels, p in noisy_blurs(arguments.scale)]
    print_table(["blur", "noise", "least RRE", "auto", "gcv"], rows)


def tv_rules(arguments):
    """The same for total variation."""
    rows, side = [], round(400 * arguments.scale)
    head = problems.shepp_logan(side)
    mild = np.outer([1, 6, 1], [1, 6, 1]) / 64
    cases = {
        "denoising, head": (partial(problems.deblur, image=head, psf=[[1.0]]), (0.1, 0.5)),
        "denoising, photograph": (partial(problems.deblur, side, psf=[[1.0]]), (0.05, 0.2)),
        "mild blur": (partial(problems.deblur, image=head, psf=mild), (0.01, 0.1)),
        "deblurring": (partial(build, "deblur", arguments.scale), (0.001, 0.01, 0.05)),
        "CT": (partial(build, "ct", arguments.scale), (0.001, 0.01, 0.05)),
    }
    for name, (make, levels) in cases.items():
        for noise in levels:
            rows.append(
                [name, f"{noise:.1%}", *_row(make(noise=noise), ["auto"], penalty=IsotropicTV())]
            )
    print_table(["", "noise", "least RRE", "auto"], rows)


def textbook_runs(size, draws=3, names=TEXTBOOK):
    """Each problem with three L, two noise levels and some draws, and the least RRE of any λ."""
    for name, order in product(names, range(3)):
        L = Gradient(size, order=order) if order else None
        A, D = getattr(problems, name)(size).A, np.diff(np.eye(size), order, axis=0)
        balance = np.sum(A**2) / np.sum(D**2)
        Q, R = np.linalg.qr(np.vstack([A, balance**0.5 * D]))
        U, c, Vt = np.linalg.svd(Q[:size])
        X, lams = np.linalg.solve(R, Vt.T), np.geomspace(1e-12, 1e14, 200)[:, None]
        s2 = np.sum((Q[size:] @ Vt.T) ** 2, axis=0)
        for noise, draw in product((0.001, 0.01), range(draws)):
            p = replace(getattr(problems, name)(size, noise=noise, rng=draw), L=L)
            yield p, min(_rre(p, x) for x in (c * (p.b @ U) / (c**2 + lams * s2)) @ X.T)


def textbook(arguments):
    """The seven integral equations with no lam. A run is bad above 3 times the least RRE + 0.03."""
    rows = []
    for size, draws, choices in ((150, 3, ("auto", "gcv", "lcurve")), (2000, 1, ("auto",))):
        runs = list(textbook_runs(size, draws))[:: 1 if size < 1000 else 3]
        for choice in choices:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                timings = [timed(partial(solve, p.A, p.b, p.L, choice), 0) for p, _ in runs]
            seconds, results = zip(*timings, strict=True)
            bad = sum(
                _rre(p, r.x) > 3 * least + 0.03 for (p, least), r in zip(runs, results, strict=True)
            )
            counts = len(runs), bad, sum(not r.converged for r in results), len(caught)
            rows.append(
                [size, choice, *counts, f"{np.median(seconds):.2g} s", f"{max(seconds[1:]):.2g} s"]
            )
            note(*rows[-1])
    print_table(["n", "lam", "runs", "bad", "unconverged", "warned", "median", "slowest"], rows)


def honesty(arguments):
    """Random problems: how often `converged` is said, and whether x is then within 1%."""
    rows = []
    settings = {"default": {}, '"cg"': {"method": "cg"}, '"gks"': {"method": "gks"}}
    settings["`preconditioner=None`"] = {"preconditioner": None}
    for largest, count, labels in ((120, 1000, settings), (1200, 40, ["default"])):
        trials = [trial(seed, largest) for seed in range(count)]
        for label in labels:
            tally, worst = Counter(), 0.0
            for A, b, L, lam, answer, description in trials:
                result = solve(A, b, L, lam, maxiter=3000, **settings[label])
                error = np.linalg.norm(result.x - answer) / np.linalg.norm(answer)
                tally[result.converged, error < 0.01] += 1
                worst = max(worst, error * result.converged)
                if result.converged and error > 0.01:
                    note(label, description, error)
            cells = tally[True, True], tally[True, False], tally[False, True] + tally[False, False]
            rows.append([label, largest, count, *cells, f"{worst:.0e}"])
    header = ["", "n up to", "runs", "converged", "falsely", "not converged", "worst converged"]
    print_table(header, rows)
