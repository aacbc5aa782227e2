"""The flags that set the objective, shared by the commands."""

import argparse
from typing import Any

from .._rules import Discrepancy
from .._terms import IsotropicTV, Lp


def _number_or(*names: str) -> Any:
    def parse(text: str) -> float | str:
        try:
            return text if text in names else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"give a number, or {', '.join(names)}") from None

    return parse


def add_arguments(parser: argparse.ArgumentParser, default: str) -> Any:
    group = parser.add_argument_group("the objective")
    group.add_argument(
        "--lam",
        type=_number_or("auto", "gcv", "lcurve", "discrepancy"),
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
        "--fidelity", type=float, metavar="P", help="an exponent in (0, 2] for Ax - b"
    )
    group.add_argument("--fidelity-eps", type=float, metavar="EPS", help="its smoothing")
    return group


def options(
    arguments: argparse.Namespace, noise_norm: float | None, noise_level: float | None = None
) -> dict[str, Any]:
    """The `lam`, `penalty` and `fidelity` of `solve`."""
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
    if fidelity is not None:
        fidelity = Lp(fidelity, arguments.fidelity_eps)
    elif arguments.fidelity_eps is not None:
        raise ValueError("--fidelity-eps needs --fidelity")
    return {"lam": lam, "penalty": penalty, "fidelity": fidelity}
