"""Pictures of results. They need matplotlib, which the `plot` extra installs.

Each function draws on `ax`, or on a new figure, and returns the axes. `results` is one `Result`
or a dictionary of them by label.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from . import diagnostics
from ._result import Result
from ._types import Array
from .diagnostics import stopping_iteration

try:
    import matplotlib.pyplot as plt
except ImportError:
    raise ImportError("pictures need matplotlib: install sgks-fast[plot]") from None

__all__ = ["convergence", "criterion", "cross_gram", "image", "singular_values", "timings"]

Results = Result | Mapping[str, Result]

_COMPONENTS = (
    "products",
    "gradient",
    "basis",
    "qr",
    "orthogonalisation",
    "sketch",
    "projected solve",
    "setup",
    "preconditioner",
    "other",
    "communication",
)


def _axes(ax: Any) -> Any:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _labelled(results: Mapping[str, Any] | Any) -> Mapping[str, Any]:
    return results if isinstance(results, Mapping) else {"": results}


def _legend(ax: Any) -> Any:
    if ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small")
    return ax


def image(result: Result | Array, shape: tuple[int, ...], ax: Any = None, **style: Any) -> Any:
    """The solution, or any flat array, in grey. A third axis is laid out as frames side by side."""
    values = np.reshape(result.x if isinstance(result, Result) else result, shape)
    values = np.abs(values) if np.iscomplexobj(values) else values
    if values.ndim > 3:
        raise ValueError(f"shape must have at most three axes, not {shape}")
    ax = _axes(ax)
    if values.ndim == 1:
        ax.plot(values)
    else:
        ax.imshow(
            np.hstack(list(values)) if values.ndim == 3 else values, **{"cmap": "gray"} | style
        )
        ax.set(xticks=[], yticks=[])
    return ax


def convergence(results: Results, ax: Any = None, *, tol: float = 1e-5) -> Any:
    """RRE by iteration, or the objective without `x_true`.

    A pentagon marks the first relative change below `tol`.
    """
    ax, runs = _axes(ax), _labelled(results)
    name = "rre" if all(run.history.rre is not None for run in runs.values()) else "objective"
    for index, (label, run) in enumerate(runs.items()):
        values = getattr(run.history, name)
        (line,) = ax.plot(values, label=label, linestyle=("-", "--", "-.", ":")[index % 4])
        if (stop := stopping_iteration(run, tol)) is not None:
            ax.plot(stop, values[stop], "p", color=line.get_color(), markersize=9, zorder=3)
    if name == "objective":
        ax.set_yscale("log")
    else:  # The first iterations, or a run that drifts far away, would flatten the rest.
        least = min(run.history.rre.min() for run in runs.values())
        highest = max(run.history.rre[0] for run in runs.values())
        ax.set_ylim(0.95 * least or None, min(1.05 * highest, 2.5 * least) or None)
    ax.set(xlabel="iteration", ylabel="RRE" if name == "rre" else name)
    return _legend(ax)


def timings(results: Results, ax: Any = None) -> Any:
    """Stacked bars of the seconds in each component."""
    ax, runs = _axes(ax), _labelled(results)
    left = np.zeros(len(runs))
    for index, component in enumerate(_COMPONENTS):
        seconds = np.array([run.timings.get(component, 0.0) for run in runs.values()])
        if seconds.any():
            ax.barh(list(runs), seconds, left=left, label=component, color=f"C{index}")
            left += seconds
    ax.invert_yaxis()
    ax.set(xlabel="seconds", xlim=(0, 1.05 * left.max()))
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def singular_values(results: Results | Mapping[str, Array], ax: Any = None) -> Any:
    """The singular values of each basis, from results with `keep_basis=True` or computed before."""
    ax = _axes(ax)
    for index, (label, run) in enumerate(_labelled(results).items()):
        values = diagnostics.singular_values(run) if isinstance(run, Result) else run
        ax.semilogy(np.arange(1, len(values) + 1), values, ("-", "--", ":")[index % 3], label=label)
    ax.set(xlabel="index", ylabel="singular value of the basis")
    return _legend(ax)


def cross_gram(first: Result, second: Result, ax: Any = None) -> Any:
    """The cosines between the orthonormalised columns of two bases."""
    ax = _axes(ax)
    ax.figure.colorbar(ax.imshow(diagnostics.cross_gram(first, second), vmin=0, vmax=1), ax=ax)
    ax.set(ylabel="column of the first basis", xlabel="column of the second basis")
    return ax


def criterion(result: Result, ax: Any = None) -> Any:
    """The function that chose λ, with the choice marked."""
    if result.criterion is None:
        raise ValueError("the result has no criterion: solve with a rule for lam")
    ax = _axes(ax)
    ax.semilogx(result.criterion.lam, result.criterion.value, ".-")
    ax.axvline(result.lam, color="C1", label=f"λ = {result.lam:.3g}")
    ax.set(xlabel="λ", ylabel=result.criterion.name)
    return _legend(ax)
