"""How good the answers are with no option set."""

import warnings
from functools import partial
from itertools import product

import numpy as np

from sgks_fast import Discrepancy, IsotropicTV, problems, solve
from tests.support.quality import least_rre, noisy_blurs, rre, textbook_runs

from .beyond import STATIC
from .tikhonov import build
from .timing import note, print_table, timed


def _row(p, choices, **options):
    """The least RRE, and each rule's over it. A * marks a warning."""
    results, marks = [], []
    for choice in choices:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(solve(p.A, p.b, p.L, choice, **options))
        reason = "" if results[-1].converged else f" ({results[-1].stop_reason.name})"
        marks.append("*" * bool(caught) + reason)
    errors = [rre(p, result.x) for result in results]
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
                rre(p, r.x) > 3 * least + 0.03 for (p, least), r in zip(runs, results, strict=True)
            )
            counts = len(runs), bad, sum(not r.converged for r in results), len(caught)
            rows.append(
                [size, choice, *counts, f"{np.median(seconds):.2g} s", f"{max(seconds[1:]):.2g} s"]
            )
            note(*rows[-1])
    print_table(["n", "lam", "runs", "bad", "unconverged", "warned", "median", "slowest"], rows)
