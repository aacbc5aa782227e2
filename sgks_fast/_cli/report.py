"""Runs the methods of one experiment on one problem, and writes their table and figures."""

import json
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import diagnostics
from .._files import atomically
from .._operators import Gradient
from .._result import Result
from .._solve import solve
from .._types import Array
from ..problems import Problem

# Iterations that compile off the clock. With fewer, a run would take other kernels than a long one.
_WARM_UP = 12


def _figures(problem: Problem, folder: Path, suffix: str) -> Any:
    try:
        from .figures import Figures, Sections
    except ImportError:
        return None
    return (Figures if isinstance(problem.L, Gradient) else Sections)(problem, folder, suffix)


class Report:
    """Collects the runs on a problem. Files go to `folder`, with `suffix` in their names."""

    def __init__(
        self, problem: Problem, iterations: int, folder: Path, quiet: bool, suffix: str = ""
    ) -> None:
        self.problem, self.iterations, self.results = problem, iterations, dict[str, Result]()
        self._folder, self._quiet, self._suffix = folder, quiet, suffix
        self._figures = _figures(problem, folder, suffix)

    def rre(self, x: Array) -> float:
        return float(np.linalg.norm(x - self.problem.x_true) / np.linalg.norm(self.problem.x_true))

    def run(
        self, label: str, solver: Callable[..., Result] | None = None, **options: Any
    ) -> Result:
        """Run for the experiment's number of iterations, unless the options say otherwise."""
        p = self.problem
        solver = solver or partial(solve, p.A)
        options = {"L": p.L, "lam": p.lam, "tol": 0, "maxiter": self.iterations} | options
        if not self._quiet:
            print(label, file=sys.stderr)
        options["x_true"] = p.x_true
        solver(p.b, **options | {"maxiter": _WARM_UP, "keep_basis": False})
        result = solver(p.b, progress=not self._quiet, **options)
        self.results[label] = replace(result, basis=None)
        return result

    def plot(self, name: str, *arguments: Any) -> None:
        if self._figures:
            self._figures.plot(name, *arguments)

    def _row(self, label: str, result: Result) -> dict[str, Any]:
        errors: Any = result.history.rre  # Every run is given x_true.
        return {
            "method": label,
            "lam": result.lam,
            "iterations": result.iterations,
            "stopping_iteration": diagnostics.stopping_iteration(result),
            "seconds": sum(result.timings.values()),
            "rre": self.rre(result.x),
            "last_rre": float(errors[-1]),
            "objective": result.objective,
            "stop_reason": result.stop_reason.name,
            "timings": result.timings,
        }

    def write(self, *featured: str, **extras: Any) -> None:
        """Print the table, and write it with the figures."""
        rows = [self._row(label, result) for label, result in self.results.items()]
        print(
            f"\n{'method':24}{'lam':>10}{'iterations':>12}{'time (s)':>10}"
            f"{'RRE':>9}{'last RRE':>10}  stop"
        )
        for row in rows:
            print(
                f"{row['method']:24}{row['lam']:10.3g}{row['iterations']:12}{row['seconds']:10.2f}"
                f"{row['rre']:9.4f}{row['last_rre']:10.4f}  {row['stop_reason'].lower()}"
            )
        table = json.dumps(
            {"format": 1, "shape": self.problem.shape, "runs": rows, **extras}, indent=1
        )
        atomically(self._folder / f"table{self._suffix}.json", lambda s: s.write(table.encode()))
        if not self._figures:
            print("For the figures too, install sgks-fast[plot].", file=sys.stderr)
            return
        runs = {
            label: (f"{label}: RRE {self.rre(run.x):.4f}", run)
            for label, run in self.results.items()
        }
        self._figures.pictures(runs, list(featured or ["default"]))
        self.plot("convergence", self.results)
        self.plot("timings", self.results)
        if (first := self.results[featured[0] if featured else "default"]).criterion:
            self.plot("criterion", first)
