"""The methods that each of the paper's experiments compares, with the default beside them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import diagnostics
from .._frames import solve_frames
from .._objective import IsotropicTV, Lp
from .._operators import Gradient
from .._options import RLSQR, SGKS, Discrepancy
from .._solve import solve, solve_path
from ..problems import Problem
from .report import Report

CONVERGE: dict[str, Any] = {"tol": 1e-5, "maxiter": None}


@dataclass
class Setting:
    """`make(noise=...)` builds the problem. `share` scales the paper's iterations and sketches."""

    make: Callable[..., Problem]
    share: float
    folder: Path
    noise: float | None
    quiet: bool

    def scaled(self, count: int) -> int:
        return round(count * self.share)

    def report(self, iterations: int) -> Report:
        problem = self.make() if self.noise is None else self.make(noise=self.noise)
        return Report(problem, self.scaled(iterations), self.folder, self.quiet)

    def compare(self, report: Report, sizes: tuple[int, ...]) -> None:
        report.run("default")
        report.run("GKS", method="gks")
        for size in map(self.scaled, sizes):
            report.run(f"sGKS, s = {size}", method=SGKS(sketch_size=size, refine=None))


def deblur(setting: Setting) -> None:
    for noise in (0.01, 0.05) if setting.noise is None else (setting.noise,):
        p = setting.make(noise=noise)
        path = solve_path(p.A, p.b, p.L, np.geomspace(3e-4, 0.3, 16), tol=1e-4)
        p = replace(p, lam=min(path, key=lambda run, p=p: np.linalg.norm(run.x - p.x_true)).lam)  # type: ignore[misc]
        suffix = f"-{100 * noise:g}-percent"
        report = Report(p, setting.scaled(400), setting.folder, setting.quiet, suffix)
        setting.compare(report, (405, 1000, 5000, 10_000, 15_000))
        report.write()


def ct(setting: Setting) -> None:
    """At full size, the paper's runs. Otherwise each method converges, at a λ that is chosen."""
    report = setting.report(300)
    if setting.share == 1:
        setting.compare(report, (606,))
        return report.write()
    lam = report.run("default", lam="auto", **CONVERGE).lam
    report.run("TV, x >= 0", lam="auto", penalty=IsotropicTV(), bounds=(0, None), **CONVERGE)
    report.run("GKS", lam=lam, method="gks", **CONVERGE)
    report.run("sGKS, s = 606, q = 1", lam=lam, method=SGKS(sketch_size=606, refine=1), **CONVERGE)
    return report.write("default", "TV, x >= 0")


def _best_standard_lambda(report: Report) -> float:
    """The λ of least RRE for hybrid LSQR. Its basis is the same for all λ, so one run tells."""
    p = report.problem
    V: Any = solve(
        p.A, p.b, None, 0, method="hybrid-lsqr", tol=0, maxiter=report.iterations, keep_basis=True
    ).basis
    AV = p.A @ V
    values, vectors = np.linalg.eigh(AV.T @ AV)
    rhs, lams = vectors.T @ (AV.T @ p.b), np.geomspace(0.1, 1000, 15).tolist()
    return float(min(lams, key=lambda lam: report.rre(V @ (vectors @ (rhs / (values + lam))))))


def seismic(setting: Setting) -> None:
    report = setting.report(300)
    setting.compare(report, (300, 1000, 5000, 10_000))
    lam, size = _best_standard_lambda(report), setting.scaled(5000)
    report.run("hybrid LSQR", L=None, lam=lam, method="hybrid-lsqr")
    label = f"rLSQR, s = {size}"
    tries = [
        report.run(label, L=None, lam=lam * f, method=RLSQR(sketch_size=size)) for f in (0.5, 1, 2)
    ]
    report.results[label] = min(tries, key=lambda run: report.rre(run.x))
    report.write()


def dynamic_ct(setting: Setting) -> None:
    report, spectra = setting.report(400), {}
    p, size = report.problem, setting.scaled(806)
    report.run("default")
    for refine, lam in ((None, p.lam * 6.81 / 1.9), (0, p.lam), (1, p.lam)):
        label = f"sGKS, s = {size}" + f", q = {refine}" * (refine is not None)
        method = SGKS(sketch_size=size, refine=refine)
        spectra[label] = diagnostics.singular_values(
            report.run(label, lam=lam, method=method, keep_basis=True)
        )
    report.plot("singular-values", spectra)

    exact, size = report.run("GKS", method="gks", keep_basis=True), setting.scaled(10_000)
    plain = report.run(
        f"sGKS, s = {size}", method=SGKS(sketch_size=size, refine=None), keep_basis=True
    )
    report.plot("cross-gram", plain, exact)
    del plain, exact
    spatial = Gradient(p.shape[1:])
    report.run("OBO", partial(solve_frames, p.frames()), L=spatial, lam=p.lam * 146.8 / 1.9)
    report.write(singular_values={label: values.tolist() for label, values in spectra.items()})


def gravity(setting: Setting) -> None:
    """A survey at a λ that is chosen: smooth, and then compact within bounds."""
    report = setting.report(0)
    lam = report.run("default", lam="auto", **CONVERGE).lam
    report.run("the same, given lam", lam=lam, **CONVERGE)
    p, bounds = report.problem, (report.problem.x_true.min(), report.problem.x_true.max())
    compact: Any = {"penalty": Lp(1), "bounds": bounds, "lam": Discrepancy(p.noise_norm)}
    smallness = p.L[: p.x_true.size].power(2)  # A 1-norm needs the squares of the weights.
    report.run("L1, within bounds", L=smallness, **compact, **CONVERGE)
    report.write("default", "L1, within bounds")


EXPERIMENTS = {
    "deblur": deblur,
    "ct": ct,
    "seismic": seismic,
    "dynamic-ct": dynamic_ct,
    "gravity": gravity,
}
