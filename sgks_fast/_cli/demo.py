"""sgks demo: the paper's experiments, and a gravity survey."""

import argparse
import math
from functools import partial
from pathlib import Path
from typing import Any

from .. import problems
from .._files import Source
from .._runtime import memory
from . import objective
from .experiments import CONVERGE, EXPERIMENTS, Setting

# The generator, the paper's size, the reduced size, and its share of the paper's iterations.
_PROBLEMS: dict[str, tuple[Any, int, int, float]] = {
    "deblur": (problems.deblur, 400, 128, 0.4),
    "ct": (problems.ct, 500, 160, 0.4),
    "seismic": (problems.seismic, 256, 48, 0.5),
    "dynamic-ct": (problems.dynamic_ct, 256, 28, 0.75),
    "gravity": (problems.gravity_survey, 40, 40, 1.0),
}
_PROCESS = 4e8  # Bytes, for the compiler and the figures.
_ENTRY = 24  # Bytes for an entry of A, with its packed copy.
_VECTORS = 20  # Beside the basis: the starting columns, the results and the work.


def _bytes(name: str, size: int, share: float) -> float:
    """The most that a demo holds: A, and the largest of its runs, which is that of GKS."""
    pixels = size**2
    if name == "gravity":  # A is dense, and has a copy in single precision.
        return _PROCESS + 14 * (0.64 * pixels) * (0.4 * size**3)
    n, m, p, entries, iterations = {
        "deblur": (pixels, pixels, 2 * pixels, 0, 400),
        "ct": (
            pixels,
            0.24 * pixels,
            2 * pixels,
            0.29 * size**3,
            300 if share == 1 else 1000 / share,
        ),
        "seismic": (2 * pixels, 6 * pixels, 2 * pixels, 7 * size**3, 300),  # It stores AᵀAV too.
        "dynamic-ct": (10 * pixels, 600 * size, 29 * pixels, 385 * pixels, 400),
    }[name]
    return _PROCESS + _ENTRY * entries + 8 * (share * iterations + _VECTORS) * (n + m + p)


def _require(name: str, size: int, share: float) -> None:
    needs, free = partial(_bytes, name, share=share), memory.free()
    if needs(size) > free:
        fitting = memory.largest(needs, size, free)
        advice = f"--size {fitting} would fit" if fitting > 1 else "no --size would fit"
        raise memory.refusal(needs(size), free, f"this demo at size {size}", advice)


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="run one of the paper's experiments, or invert a gravity survey",
        description="Compares the paper's methods, and writes a table and figures. With a flag for "
        "the objective, it compares that objective with the default instead.",
    )
    parser.add_argument("experiment", choices=_PROBLEMS)
    needs = ", ".join(
        f"{name} {_bytes(name, p[1], 1.0) / 1e9:.1f}" for name, p in _PROBLEMS.items()
    )
    parser.add_argument(
        "--paper",
        action="store_true",
        help=f"the paper's sizes; takes minutes, and this many GB of memory, as counted from the "
        f"sizes of the matrix and the bases: {needs}",
    )
    parser.add_argument("--quiet", action="store_true", help="print only the results")
    parser.add_argument("--size", type=int, help="pixels across")
    parser.add_argument("--noise", type=float, help="the relative noise level")
    parser.add_argument("--image", metavar="FILE", help="another true image")
    parser.add_argument("--psf", metavar="FILE", help="another PSF, for deblur")
    parser.add_argument("-o", "--output", type=Path, help="the folder (default: sgks-EXPERIMENT)")
    objective.add_arguments(parser, "the paper's, or auto with --penalty or --fidelity")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    name = arguments.experiment
    if (arguments.psf and name != "deblur") or (
        arguments.image and name in ("dynamic-ct", "gravity")
    ):
        raise ValueError("--psf is for deblur only, and dynamic-ct and gravity take no --image")
    make, full, reduced, share = _PROBLEMS[name]
    given = {
        role: Source.parse(getattr(arguments, role)).read(role)
        for role in ("image", "psf")
        if getattr(arguments, role)
    }
    size = (full if arguments.paper else reduced) if arguments.size is None else arguments.size
    share = 1.0 if arguments.paper else share
    _require(name, math.isqrt(given["image"].size) if "image" in given else size, share)
    folder = arguments.output or Path(f"sgks-{name}")
    folder.mkdir(parents=True, exist_ok=True)
    setting = Setting(partial(make, size, **given), share, folder, arguments.noise, arguments.quiet)
    if all(value is None for value in objective.options(arguments, 1.0).values()):
        EXPERIMENTS[name](setting)
    else:
        report = setting.report(0)
        report.run("default", **CONVERGE)
        report.run(
            "as asked", **CONVERGE, **objective.options(arguments, report.problem.noise_norm)
        )
        report.write("as asked")
    print(f"\nThe results are in {folder}.")
    return 0
