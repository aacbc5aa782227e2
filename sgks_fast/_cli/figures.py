"""The figures of a demo. They need matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .. import plots
from .._files import atomically
from .._result import Result
from .._types import Array
from ..problems import Problem
from ..problems._survey import layer_edges


class Figures:
    """Files go to `folder`, with `suffix` in their names."""

    def __init__(self, problem: Problem, folder: Path, suffix: str) -> None:
        self.problem, self._folder, self._suffix = problem, folder, suffix
        frames = problem.shape[0] if len(problem.shape) == 3 else 0
        self._frames = sorted({round(share * (frames - 1)) for share in (0, 2 / 9, 6 / 9, 1)})

    def save(self, name: str, figure: Figure) -> None:
        path = self._folder / f"{name}{self._suffix}.png"
        atomically(path, lambda stream: figure.savefig(stream, format="png", dpi=110))

    def plot(self, name: str, *arguments: Any) -> None:
        """Draw the function of `plots` that has this name."""
        figure = Figure((8, 4.5), layout="constrained")
        getattr(plots, name.replace("-", "_"))(*arguments, ax=figure.subplots())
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

    def pictures(self, runs: dict[str, tuple[str, Result]], featured: list[str]) -> None:
        """`runs` has the title and result for each label. The overview shows one or two."""
        p, psf = self.problem, getattr(self.problem.A, "psf", None)
        for name, count in (("setup", 2 + (psf is not None)), ("overview", 4)):
            figure, axes = self._panels(count)
            self._show(axes[0], "truth", p.x_true)
            self._show(axes[1], "data", p.b, data=True)
            if name == "overview":
                for ax, label in zip(axes[2:], featured, strict=False):
                    self._show(ax, runs[label][0], runs[label][1].x)
                if len(featured) == 1:
                    plots.convergence(runs[featured[0]][1], axes[3])
            elif psf is not None:
                plots.image(psf, psf.shape, axes[2]).set_title("PSF", fontsize="medium")
            self.save(name, figure)
        figure, axes = self._panels(len(runs))
        for ax, (title, run) in zip(axes, runs.values(), strict=True):
            self._show(ax, title, run.x)
        self.save("reconstructions", figure)


class Sections(Figures):
    """For a survey: the data as a map, and each model cut upright through its bodies."""

    def _show(self, ax: Any, title: str, values: Array, *, data: bool = False) -> None:
        (layers, rows, columns), limit = self.problem.shape, np.abs(values).max()
        colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
        if data:
            shown = ax.imshow(values.reshape(self.problem.data_shape), origin="lower", **colours)
            ax.set(xticks=[], yticks=[], xlabel="east", ylabel="north")
        else:
            section = values.reshape(self.problem.shape)[:, rows // 2]
            shown = ax.pcolormesh(np.arange(columns + 1), layer_edges(layers), section, **colours)
            ax.set(xlabel="east", ylabel="depth", aspect="equal", ylim=(layer_edges(layers)[-1], 0))
        ax.figure.colorbar(shown, ax=ax, shrink=0.7, label="pull" if data else "density")
        ax.set_title(title, fontsize="medium")

    def _panels(self, count: int) -> tuple[Figure, list[Any]]:
        rows = -(-count // 2)
        figure = Figure((9, 3 * rows), layout="constrained")
        return figure, [figure.add_subplot(rows, 2, i + 1) for i in range(count)]
