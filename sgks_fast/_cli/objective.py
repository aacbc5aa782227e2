"""The flags that set the objective and the run, shared by the commands."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._objective import IsotropicTV, Lp, Poisson
from .._options import Discrepancy
from .._result import StopReason
from .._runtime.progress import spelt_error
from . import messages


def _number_or(*names: str, several: bool = False) -> Any:
    def parse(text: str) -> float | str | tuple[float, ...]:
        try:
            if several and "," in text:
                return tuple(map(float, text.split(",")))
            return text if text in names else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give a number, or {', '.join(names)}") from None

    return parse


def _bound(text: str) -> float | None:
    return None if text.strip().lower() in ("", "none") else float(text)


def spell_out_bounds(words: Sequence[str]) -> list[str]:
    """Splits `--bounds LOW,HIGH`, and keeps argparse from taking -inf or -1e3 for a flag."""
    before, after = list[str](), list(words)
    while after:
        word = after.pop(0)
        flag, equals, value = word.partition("=")
        if flag != "--bounds":
            before.append(word)
            continue
        after[:0] = [value] if equals else []
        after[:1] = after[0].split(",") if after else []
        before += [flag, *(f" {side}" for side in after[:2])]
        del after[:2]
    return before


def add_arguments(parser: argparse.ArgumentParser, default: str) -> Any:
    group = parser.add_argument_group("the objective")
    group.add_argument(
        "--lam",
        type=_number_or("auto", "gcv", "lcurve", "discrepancy", several=True),
        help=f"a number, auto, gcv, lcurve or discrepancy (default: {default})",
    )
    group.add_argument("--safety", type=float, default=1.01, help="the discrepancy's factor")
    group.add_argument(
        "--penalty",
        type=_number_or("tv", "isotropic-tv"),
        help="tv, isotropic-tv, or an exponent q in (0, 2] for Lx",
    )
    group.add_argument("--eps", type=float, help="the smoothing of the penalty")
    group.add_argument(
        "--fidelity",
        type=_number_or("poisson"),
        metavar="P",
        help="poisson for photon counts, or an exponent in (0, 2] for Ax - b",
    )
    group.add_argument("--background", type=float, help="the counts that Poisson adds to Ax")
    group.add_argument("--fidelity-eps", type=float, metavar="EPS", help="its smoothing")
    box = group.add_mutually_exclusive_group()
    box.add_argument(
        "--bounds", nargs=2, type=_bound, metavar=("LOW", "HIGH"), help="on x; either may be none"
    )
    box.add_argument("--nonnegative", action="store_true", help="x >= 0")
    return group


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """All that a command on the user's own data takes."""
    parser.add_argument("--tol", type=float, default=1e-5)
    parser.add_argument("--maxiter", type=int)
    parser.add_argument("--rng", type=int, default=0, help="the seed")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    group = add_arguments(parser, "discrepancy if the noise is given, else auto")
    noise = group.add_mutually_exclusive_group()
    noise.add_argument("--noise-norm", type=float, help="the norm of the noise in b")
    noise.add_argument("--noise-level", type=float, help="the same, relative to the clean data")


def run_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` for those."""
    if arguments.noise_norm is not None or arguments.noise_level is not None:
        if arguments.lam not in (None, "discrepancy"):
            raise ValueError("--noise-norm and --noise-level are only for --lam discrepancy")
        arguments.lam = "discrepancy"
    run = {name: getattr(arguments, name) for name in ("tol", "maxiter", "rng")}
    run["progress"] = not arguments.quiet
    return run | options(arguments, arguments.noise_norm, arguments.noise_level)


def status(result: Any) -> int:
    """Of a command whose run has ended so."""
    return 130 if result.stop_reason is StopReason.INTERRUPTED else int(not result.converged)


def conclude(result: Any, subject: str, output: Path, *remarks: str, lacking: bool = False) -> int:
    """Print how the run ended, and return the status. `lacking` is for a file that is missing."""
    value = "" if result.objective is None else f"objective {result.objective:.8g}, "
    lams = ",".join(f"{lam:.6g}" for lam in np.ravel(result.lam))
    ending = f"{result.iterations} iterations, {spelt_error(result.error, result.proven)}"
    last = f"{subject}, lam = {lams}, {value}{ending}. Wrote {output}.{messages.caveat()}"
    with suppress(OSError):  # The output is written, so this is no cause for status 2.
        print(*map(messages.in_flags, (*remarks, result.stop_reason.message)), last, sep="\n")
    return status(result) or int(lacking)


def options(
    arguments: argparse.Namespace, noise_norm: float | None, noise_level: float | None = None
) -> dict[str, Any]:
    """The `lam`, `penalty`, `fidelity` and `bounds` of `solve`."""
    lam, penalty, fidelity = arguments.lam, arguments.penalty, arguments.fidelity
    if lam == "discrepancy":
        if noise_norm is None and noise_level is None:
            raise ValueError("--lam discrepancy needs --noise-norm or --noise-level")
        lam = Discrepancy(noise_norm, arguments.safety, noise_level=noise_level)
    if penalty == "isotropic-tv":
        penalty = IsotropicTV(arguments.eps)
    elif penalty is not None:
        penalty = Lp(1 if penalty == "tv" else penalty, arguments.eps)
    elif arguments.eps is not None:
        raise ValueError("--eps needs --penalty")
    if arguments.fidelity_eps is not None and not isinstance(fidelity, float):
        raise ValueError("--fidelity-eps needs --fidelity with an exponent")
    if fidelity == "poisson":
        fidelity = Poisson(arguments.background or 0.0)
    elif arguments.background is not None:
        raise ValueError("--background needs --fidelity poisson")
    elif fidelity is not None:
        fidelity = Lp(fidelity, arguments.fidelity_eps)
    bounds = (0.0, None) if arguments.nonnegative else arguments.bounds
    return {"lam": lam, "penalty": penalty, "fidelity": fidelity, "bounds": bounds}
