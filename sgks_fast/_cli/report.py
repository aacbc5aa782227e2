"""Runs the methods of one experiment on one problem, and writes their table and figures."""

import json
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import plots
from .._files import atomically
from .._result import Result
from .._solve import solve
from .._types import Array
from ..problems import Problem


class Report:
    """Collects the runs on a problem. Files go to `folder`, with `suffix` in their names."""

    def __init__(self, problem: Problem, iterations: int, folder: Path, suffix: str = "") -> None:
        self.problem, self.iterations, self.results = problem, iterations, dict[str, Result]()
        self._folder, self._suffix = folder, suffix
        frames = problem.shape[0] if len(problem.shape) == 3 else 0
        self._frames = sorted({round(share * (frames - 1)) for share in (0, 2 / 9, 6 / 9, 1)})

    def rre(self, x: Array) -> float:
        return float(np.linalg.norm(x - self.problem.x_true) / np.linalg.norm(self.problem.x_true))

    def run(
        self, label: str, solver: Callable[..., Result] | None = None, **options: Any
    ) -> Result:
        """Run for the experiment's number of iterations, unless the options say otherwise."""
        p = self.problem
        solver = solver or partial(solve, p.A)
        options = {"L": p.L, "lam": p.lam, "tol": 0, "maxiter": self.iterations} | options
        print(label, file=sys.stderr)
        solver(p.b, **options | {"maxiter": 8, "keep_basis": False})  # Compile off the clock.
        result = self.results[label] = solver(p.b, x_true=p.x_true, progress=True, **options)
        return result

    def save(self, name: str, figure: Figure) -> None:
        path = self._folder / f"{name}{self._suffix}.png"
        atomically(path, lambda stream: figure.savefig(stream, format="png", dpi=110))

    def plot(self, name: str, plot: Callable[..., Any], *arguments: Any) -> None:
        figure = Figure((8, 4.5), layout="constrained")
        plot(*arguments, ax=figure.subplots())
        self.save(name, figure)

    def _show(self, ax: Any, title: str, values: Array, *, data: bool = False) -> None:
        p = self.problem
        image = values.reshape(p.data_shape if data else p.shape)
        image = image[self._frames] if image.ndim == 3 else image
        if data:
            plots.image(
                image, image.shape, ax, aspect="equal" if p.data_shape == p.shape else "auto"
            )
        else:
            plots.image(image, image.shape, ax, vmin=p.x_true.min(), vmax=p.x_true.max())
        frames = f" (frames {', '.join(str(t + 1) for t in self._frames)})" * (image.ndim == 3)
        ax.set_title(title + frames, fontsize="medium")

    def _panels(self, count: int) -> tuple[Figure, list[Any]]:
        """Square panels in rows of up to four, or strips of frames under each other."""
        dynamic = len(self.problem.shape) == 3
        columns = 1 if dynamic else -(-count // -(-count // 4))
        rows = -(-count // columns)
        figure = Figure(
            (9, 2.5 * rows) if dynamic else (3.7 * columns, 3.8 * rows), layout="constrained"
        )
        return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]

    def _pictures(self, featured: str) -> None:
        p, psf = self.problem, getattr(self.problem.A, "psf", None)
        titles = {
            label: f"{label}: RRE {self.rre(run.x):.4f}" for label, run in self.results.items()
        }
        for name, count in (("setup", 2 + (psf is not None)), ("overview", 4)):
            figure, axes = self._panels(count)
            self._show(axes[0], "truth", p.x_true)
            self._show(axes[1], "data", p.b, data=True)
            if name == "overview":
                self._show(axes[2], titles[featured], self.results[featured].x)
                plots.convergence(self.results[featured], axes[3])
            elif psf is not None:
                plots.image(psf, psf.shape, axes[2]).set_title("PSF", fontsize="medium")
            self.save(name, figure)
        figure, axes = self._panels(len(self.results))
        for ax, (label, run) in zip(axes, self.results.items(), strict=True):
            self._show(ax, titles[label], run.x)
        self.save("reconstructions", figure)

    def _row(self, label: str, result: Result) -> dict[str, Any]:
        assert result.history.rre is not None
        return {
            "method": label,
            "lam": result.lam,
            "iterations": result.iterations,
            "stopping_iteration": plots.stopping_iteration(result),
            "seconds": sum(result.timings.values()),
            "rre": self.rre(result.x),
            "last_rre": float(result.history.rre[-1]),
            "objective": result.objective,
            "stop_reason": result.stop_reason.name,
            "timings": result.timings,
        }

    def write(self, featured: str = "default", **extras: Any) -> None:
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
        self._pictures(featured)
        self.plot("convergence", plots.convergence, self.results)
        self.plot("timings", plots.timings, self.results)
        if self.results[featured].criterion:
            self.plot("criterion", plots.criterion, self.results[featured])
