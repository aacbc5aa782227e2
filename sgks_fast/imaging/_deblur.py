"""The entry point."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _checks as checks
from .._call import read_lambda
from .._objective import Fidelity, IsotropicTV, Lp, Penalty, Poisson
from .._options import Discrepancy
from .._result import StopReason
from .._runtime.interrupts import carrying, hand_back
from .._types import Array
from .._warn import warn
from ._axes import lay_out
from ._channel import Channel
from ._frames import Sharpened
from ._psf import kernel, rescaled

MOST_SCALE = 20  # No PSF is sampled that much more finely or coarsely than its image.


@dataclass(frozen=True, eq=False)
class Deblurred:
    """The outcome of `deblur`. NumPy takes it for its `image`.

    - `image`: float64, of the input's shape and scale.
    - `axes`: a letter for each; Q is an axis whose meaning did not matter.
    - `lam`, `boundary`: one value; or a tuple, if channels were sharpened apart.
    - `stop_reason`, `iterations`: those of the solve that did worst.
    - `objective`: the sum over all solves.
    - `error`, `proven`: the largest `Result.error` of any solve, and whether all are proven.
    - `notes`: what was decided, in sentences.
    - `relative`: whether `lam` is for differences over the brightness.
    """

    image: Array = field(repr=False)
    axes: str
    lam: float | tuple[float, ...]
    boundary: str | tuple[str, ...]
    stop_reason: StopReason
    iterations: int
    objective: float
    notes: tuple[str, ...]
    error: float = math.inf
    proven: bool = False
    relative: bool = False

    @property
    def converged(self) -> bool:
        """Whether every solve did."""
        return self.stop_reason is StopReason.CONVERGED

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype, copy=copy)


def _pixels(image: Any) -> Array:
    """With NaN for a gap."""
    array, missing = checks.with_gaps(image, "image")
    if np.iscomplexobj(array) or not array.ndim or not array.size:
        raise ValueError(f"image must hold real numbers, not {array.dtype} of shape {array.shape}")
    if (gaps := missing | ~np.isfinite(array)).all():
        raise ValueError("no pixel of the image is finite")
    return np.where(gaps, np.nan, array) if gaps.any() else array


def _each(value: Any, name: str, count: int) -> list[Any]:
    """For each channel."""
    values = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(values) not in (1, count):
        raise ValueError(
            f"{name} has {len(values)} values, for {count} channels that are solved apart"
        )
    return values * (count // len(values))


def _scales(given: Any, axes: int) -> Array:
    scales = checks.reals(1.0 if given is None else given, "--psf-scale").ravel()
    if (
        scales.size not in (1, axes)
        or not ((scales > 1 / MOST_SCALE) & (scales < MOST_SCALE)).all()
    ):
        raise ValueError(
            f"--psf-scale needs a number between 1/{MOST_SCALE} and {MOST_SCALE}, or one for each "
            f"of the PSF's {axes} axes"
        )
    return np.broadcast_to(scales, axes)


def _in_counts(options: dict[str, Any], gain: float) -> dict[str, Any]:
    """The options for the image times the gain."""
    fidelity, penalty, lam, bounds = map(options.get, ("fidelity", "penalty", "lam", "bounds"))
    if not isinstance(fidelity, Poisson):
        raise ValueError("--gain needs --fidelity poisson")
    changes: dict[str, Any] = {"fidelity": Poisson(gain * fidelity.background)}
    if bounds is not None:
        changes["bounds"] = tuple(side if side is None else gain * side for side in bounds)
    if isinstance(penalty, Lp | IsotropicTV) and penalty.eps:
        changes["penalty"] = replace(penalty, eps=gain * penalty.eps)
    if isinstance(lam, Discrepancy) and lam.noise_norm:
        changes["lam"] = replace(lam, noise_norm=gain * lam.noise_norm)
    return options | changes


@carrying(Deblurred)
def deblur(
    image: Any,
    psf: Any,
    *,
    axes: str | None = None,
    psf_axes: str | None = None,
    psf_centre: Any = None,
    psf_scale: Any = None,
    saturation: float | None = None,
    boundary: str | tuple[str, ...] | None = None,
    gain: float | None = None,
    relative: bool | None = None,
    weights: Any = None,
    lam: float | str | Discrepancy | tuple[float, ...] | None = None,
    penalty: Penalty | None = None,
    fidelity: Fidelity | None = None,
    bounds: Any = None,
    tol: float = 1e-5,
    maxiter: int | None = None,
    rng: Any = 0,
    progress: bool = False,
    report: Callable[[str], Any] | None = None,
) -> Deblurred:
    """Sharpen an image, as `sgks deblur` does. Messages name each keyword as that command's flag.

    - `image`: NaN and masked pixels are filled in; and so are hot pixels, unless `fidelity` is an
      `Lp`.
    - `psf`: over the last axes in space; or a stack of such, one for each channel. It is
      normalised, and any offset of the camera is taken off.
    - `axes`: a letter for each axis of the image: X, Y and Z in space, C for channels, S for
      colours and T for time. Only space is blurred. It is needed where the shapes leave a doubt.
    - `psf_axes`: the same for the PSF, if its channels are not on its first axis.
    - `psf_centre`: "peak", "middle" or an index. By default it depends on the PSF's shape.
    - `psf_scale`: the width of the PSF's pixels over the image's: one, or one for each of its axes.
    - `saturation`: the level at which the camera clips. By default it is found; infinity is for
      none.
    - `boundary`: as in `Convolution`. By default "reflect" if that fits the data, and else
      "unknown".
    - `gain`: for `Poisson`, the photons in one unit of the image.
    - `relative`: divide each difference in L by the brightness there, over the median. By default
      that is done for `Poisson` if a rule chooses λ and there is no `penalty`.
    - `weights`: for each pixel, such as one over its noise.
    - `lam`, `penalty`, `fidelity`, `bounds`, `tol`, `maxiter`, `rng`, `progress`: as in `solve`; L
      is a gradient. Each channel gets its own λ, and colours and frames share one. `lam` and
      `boundary` may have a value for each channel.
    - `report`: called with each of the notes, as soon as it is known.

    Examples:
        >>> blurred = np.pad(np.outer([1, 2, 1], [1, 2, 1]), 3)
        >>> result = deblur(blurred, blurred, lam=1e-9)
        >>> result.converged, result.axes, float(result.image[4, 4].round())
        (True, 'YX', 16.0)
    """
    pixels, notes = _pixels(image), list[str]()
    if np.iscomplexobj(psf := checks.numeric(psf, "psf")):
        raise ValueError("psf must be real")
    layout = lay_out(pixels.shape, psf, axes, psf_axes)
    scales = _scales(psf_scale, len(layout.blurred))
    kernels = [rescaled(kernel(each, psf_centre), scales) for each in layout.psfs]
    if saturation is not None and saturation != math.inf:
        saturation = checks.reals(saturation, "--saturation").item()
    # A discrepancy describes the whole image, so channels with one PSF then share λ.
    apart = None if isinstance(lam, Discrepancy) and len(kernels) == 1 else layout.apart
    count, out, done = (
        1 if apart is None else pixels.shape[apart],
        pixels.copy(),
        dict[int, Sharpened](),
    )
    lams, borders = (
        list(map(read_lambda, _each(lam, "--lam", count))),
        _each(boundary, "--boundary", count),
    )
    options = {"lam": lams[0], "penalty": penalty, "fidelity": fidelity, "bounds": bounds}
    options |= {"tol": tol, "maxiter": maxiter, "rng": rng, "progress": progress}
    if gain is not None:
        options = _in_counts(options, gain := checks.real(gain, "--gain", positive=True))
    counted = isinstance(fidelity, Poisson) and penalty is None
    if relative and not counted:
        raise ValueError("--relative needs --fidelity poisson, and takes no --penalty")
    chosen = counted and not isinstance(options["lam"], float)
    options["relative"] = chosen if relative is None else relative
    if weights is not None:
        weights = np.broadcast_to(checks.reals(weights, "weights"), pixels.shape)

    def tell(sentence: str) -> None:
        notes.append(sentence)
        if report:
            report(sentence)

    if isinstance(rule := options["lam"], Discrepancy) and rule.noise_norm:
        options["lam"] = replace(rule, noise_norm=rule.noise_norm / count**0.5)
    along = "".join(layout.axes[axis] for axis in layout.blurred)
    tell(f"The axes are {layout.axes}, of shape {pixels.shape}, and the blur is along {along}.")

    if (scales != 1).any():
        widths = " × ".join(f"{scale:.4g}" for scale in scales)
        tell(f"The PSF is resampled from pixels {widths} times as wide as the image's.")
    if options["relative"]:
        tell("Differences count against the brightness, so lam is that of --relative.")

    def part(array: Array, k: int) -> Array:
        """A view, with the blurred axes last."""
        some = array if apart is None else array[(slice(None),) * apart + (slice(k, k + 1),)]
        return np.moveaxis(some, layout.blurred, range(-len(layout.blurred), 0))

    def sharpen(k: int) -> None:
        name = "" if apart is None else f" in {layout.axes[apart]} = {k}"
        own, target = kernels[k % len(kernels)], part(out, k)
        if k < len(kernels):
            tell(f"The PSF{name * (len(kernels) > 1)} is centred at {own.said}.")
            if own.offset:
                tell(f"It sits on an offset of {own.offset:.4g}, which is taken off.")
        shape = -1, *target.shape[-own.psf.ndim :]
        if np.isnan(frames := part(pixels, k).reshape(shape)).all():
            return
        its = None if weights is None else part(weights, k).reshape(shape)
        channel = Channel(frames, own, its, saturation, name)
        if not isinstance(fidelity, Lp):
            channel.drop_spikes()
        for sentence in channel.notes:
            tell(sentence)
        chosen_by = options if isinstance(lam, Discrepancy) else options | {"lam": lams[k]}
        found = channel.sharpened(borders[k], gain or 1.0, chosen_by)
        target[...], done[k] = found.frames.reshape(target.shape), found
        if found.results[-1].stop_reason is StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        tell(f"The border{name} is {found.boundary!r}, and lam = {found.results[0].lam:.6g}.")
        for doubt in channel.doubts(found.frames, fidelity):
            warn(doubt)

    def outcome() -> Deblurred:
        results = [result for each in done.values() for result in each.results]
        worst = max(results, key=lambda r: (not r.converged, r.iterations))
        every = [done.get(k) or next(iter(done.values())) for k in range(count)]  # Empty ones too.
        chosen = tuple(each.results[0].lam for each in every)
        return Deblurred(
            out,
            layout.axes,
            chosen[0] if apart is None else chosen,
            every[0].boundary if apart is None else tuple(each.boundary for each in every),
            worst.stop_reason,
            worst.iterations,
            sum(result.objective for result in results),
            tuple(notes),
            max(result.error for result in results),
            all(result.proven for result in results),
            bool(options["relative"]),
        )

    try:
        for k in range(count):
            sharpen(k)
    except BaseException as error:
        if done:
            notes.append("The run was interrupted. What it had not begun is left as it was given.")
            cut = {"stop_reason": StopReason.INTERRUPTED, "error": math.inf, "proven": False}
            hand_back(error, result=replace(outcome(), **cut))  # type: ignore[arg-type]
        raise
    return outcome()
