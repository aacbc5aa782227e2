"""Pictures of results. They need matplotlib, which the `plot` extra installs.

Each function draws on `ax`, or on a new figure, and returns the axes. `results` is one `Result`
or a dictionary of them by label.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import diagnostics
from ._nonlinear.model import Model, Nonlinear
from ._objective import read_bounds
from ._operators import as_operator, complexified
from ._operators.base import join, split
from ._result import LCurve, Result
from ._types import Array
from ._uncertainty import Posterior
from .diagnostics import stopping_iteration

try:
    import matplotlib.pyplot as plt
except ImportError:
    raise ImportError("pictures need matplotlib: install sgks-fast[plot]") from None

__all__ = [
    "band",
    "convergence",
    "criterion",
    "cross_gram",
    "fit",
    "image",
    "lcurve",
    "singular_values",
    "timings",
    "uncertainty",
]

Results = Result | Mapping[str, Result]

_DECADES = 3  # Of λ, on either side of the choice.
_TALL = 10  # Values that span more than this factor would hide their least.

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
    "forward",
    "jacobian",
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


def _around(lams: Array, lam: float) -> Array:
    """Which of the values lie within a few decades of that one; and its neighbours, in any case."""
    distance = np.abs(np.log10(lams / lam))
    return np.asarray(distance <= max(_DECADES, np.sort(distance)[:3].max()))


def criterion(result: Result, ax: Any = None) -> Any:
    """The function that chose λ, in the decades around the choice, which is marked."""
    if result.criterion is None:
        raise ValueError("the result has no criterion: solve with a rule for lam")
    ax, (name, lams, values) = _axes(ax), result.criterion
    near = _around(lams, result.lam)
    ax.semilogx(lams[near], values[near], ".-")
    if values[near].max() > _TALL * values[near].min() > 0 and "curvature" not in name:
        ax.set_yscale("log")
    ax.axvline(result.lam, color="C1", label=f"λ = {result.lam:.3g}")
    ax.set(xlabel="λ", ylabel=name)
    return _legend(ax)


def lcurve(result: Result | Sequence[Result], ax: Any = None) -> Any:
    """‖Lx‖ against ‖Ax − b‖: from a rule, with its choice marked, or from `solve_path`."""
    if not isinstance(result, Result):
        runs = sorted((run for run in result if run.lam), key=lambda run: run.lam)
        lams, misfits, values = np.array(
            [(r.lam, r.history.residual_norm[-1], r.objective) for r in runs]
        ).T
        curve = LCurve(lams, misfits, np.sqrt(np.maximum(values - misfits**2, 0) / lams))
    elif result.lcurve is None:
        raise ValueError("the result has no L-curve: solve with a rule for lam, or use solve_path")
    else:
        curve = LCurve(*(each[_around(result.lcurve.lam, result.lam)] for each in result.lcurve))
    ax = _axes(ax)
    ax.loglog(curve.residual_norm, curve.penalty_norm, ".-")
    if isinstance(result, Result):
        at = (np.interp(np.log(result.lam), np.log(curve.lam), np.log(v)) for v in curve[1:])
        ax.plot(*map(np.exp, at), "o", color="C1", label=f"λ = {result.lam:.3g}")
    for axis, norms in zip((ax.xaxis, ax.yaxis), curve[1:], strict=True):
        if norms.max() < _TALL * norms.min():  # Powers of ten would crowd so short an axis.
            axis.set(major_locator=plt.MaxNLocator(4), major_formatter="{x:.4g}")
            axis.set_minor_locator(plt.NullLocator())
    ax.set(xlabel="‖Ax − b‖", ylabel="‖Lx‖")
    return _legend(ax)


def _predicted(A: Any, x: Array) -> Array:
    if isinstance(A, Nonlinear):
        values = Model(A, x, read_bounds(None, 0)).at(x).values  # type: ignore[union-attr]
    elif (operator := as_operator(A, "A")).is_complex or np.iscomplexobj(x):
        values = join(complexified(operator) @ split(x))
    else:
        values = operator @ x
    return np.abs(values) if np.iscomplexobj(values) else values


def fit(
    result: Result, A: Any, b: Any, ax: Any = None, *, errors: Any = None, at: Any = None
) -> Any:
    """The data b with their `errors` as bars, and Ax as a line: at the places `at`, or in order.

    A and b are as they were given to `solve`, or one data set of a joint inversion.
    """
    model = _predicted(A, result.x)
    pieces = b if isinstance(b, list | tuple) and np.ndim(b[0]) else [b]
    data = np.ma.concatenate([np.ma.ravel(piece) for piece in pieces])
    if data.size != model.size:
        raise ValueError(f"b has {data.size} entries, but A has {model.size} rows")
    ax, places = _axes(ax), np.arange(data.size) if at is None else np.ravel(at)
    bars = errors if errors is None or np.ndim(errors) == 0 else np.ravel(errors)
    data, order = abs(data) if np.iscomplexobj(data) else data, np.argsort(places, kind="stable")
    ax.errorbar(places, data, bars, fmt=".", color="0.3", elinewidth=0.7, label="data")
    ax.plot(places[order], model[order], color="C1", zorder=3, label="fit")
    ax.set(xlabel="datum" if at is None else "", ylabel="b")
    return _legend(ax)


def _title(posterior: Posterior, text: str) -> str:
    return text + ", linearized" * posterior.linearized


def band(
    posterior: Posterior, ax: Any = None, *, at: Any = None, entries: Any = slice(None)
) -> Any:
    """x as a curve, in a band that holds 95% of the posterior at each of the places `at`.

    `entries` picks a line of a larger x, by its places in the flat one.
    """
    mean, (low, high) = posterior.result.x[entries], np.array(posterior.interval())[:, entries]
    if np.iscomplexobj(mean):
        mean, reach = abs(mean), abs(high - low) / 2
        low, high = np.maximum(mean - reach, 0), mean + reach
    places = np.arange(mean.size) if at is None else np.ravel(at)
    if places.size != mean.size:
        raise ValueError(f"at has {places.size} entries, but the curve has {mean.size}")
    (line,) = (ax := _axes(ax)).plot(places, mean, label="x")
    style = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}
    ax.fill_between(places, low, high, label=_title(posterior, "95%"), **style)
    return _legend(ax)


def uncertainty(posterior: Posterior, shape: tuple[int, ...], axes: Any = None) -> Any:
    """x as an image, beside a map of its standard deviation. It draws on two axes."""
    if len(shape) < 2:
        raise ValueError(f"shape must have two or three axes, not {shape}: use band for a curve")
    if axes is None:
        axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")[1]
    maps = {"x": posterior.result.x, _title(posterior, "standard deviation"): posterior.std()}
    for ax, (title, values), colours in zip(axes, maps.items(), ("gray", "viridis"), strict=True):
        image(values, shape, ax, cmap=colours).set_title(title)
        ax.figure.colorbar(ax.images[-1], ax=ax, shrink=0.8)
    return axes
