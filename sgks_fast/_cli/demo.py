"""sgks demo: the paper's experiments."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import Any

from .. import problems
from .._files import Source
from . import objective
from .experiments import CONVERGE, EXPERIMENTS, Setting

# The generator, the paper's size, the reduced size, and its share of the paper's iterations.
_PROBLEMS: dict[str, tuple[Any, int, int, float]] = {
    "deblur": (problems.deblur, 400, 128, 0.4),
    "ct": (problems.ct, 500, 160, 0.4),
    "seismic": (problems.seismic, 256, 48, 0.5),
    "dynamic-ct": (problems.dynamic_ct, 256, 28, 0.75),
}


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "demo",
        help="run one of the paper's experiments",
        description="Compares the paper's methods, and writes a table and figures. With a flag for "
        "the objective, it compares that objective with the default instead.",
    )
    parser.add_argument("experiment", choices=_PROBLEMS)
    parser.add_argument("--paper", action="store_true", help="the paper's sizes; takes minutes")
    parser.add_argument("--size", type=int, help="pixels across")
    parser.add_argument("--noise", type=float, help="the relative noise level")
    parser.add_argument("--image", metavar="FILE", help="another true image")
    parser.add_argument("--psf", metavar="FILE", help="another PSF, for deblur")
    parser.add_argument("-o", "--output", type=Path, help="the folder (default: sgks-EXPERIMENT)")
    objective.add_arguments(parser, "the paper's, or auto with --penalty or --fidelity")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    name = arguments.experiment
    if (arguments.psf and name != "deblur") or (arguments.image and name == "dynamic-ct"):
        raise ValueError("--psf is for deblur only, and dynamic-ct takes no --image")
    make, full, reduced, share = _PROBLEMS[name]
    given = {
        role: Source.parse(getattr(arguments, role)).read(role)
        for role in ("image", "psf")
        if getattr(arguments, role)
    }
    size = (full if arguments.paper else reduced) if arguments.size is None else arguments.size
    folder = arguments.output or Path(f"sgks-{name}")
    folder.mkdir(parents=True, exist_ok=True)
    share = 1.0 if arguments.paper else share
    setting = Setting(partial(make, size, **given), share, folder, arguments.noise)
    print("The first run on a machine compiles the kernels, and takes longer.", file=sys.stderr)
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
