"""sgks solve: a problem from files."""

import argparse
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as checks
from .._files import Source, check_destination, vector_writer, write_all
from .._files.file import reading
from .._files.write import Writer
from .._operators import Gradient
from .._options import NAMES
from .._result import Result, StopReason
from .._runtime.interrupts import salvaged
from .._solve import Solver, solve
from . import objective

_ANSWERS = {"yes": True, "no": False}


def _shape(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"[1-9]\d*([x,][1-9]\d*)*", text):
        raise argparse.ArgumentTypeError("give the lengths of the axes, as in 256x256")
    return tuple(map(int, re.split("[x,]", text)))


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a problem stored in files",
        description="Files are .mat, .npz, .npy, Matrix Market or text; FILE:NAME picks an array "
        "or a column. The status is 0 if the run converged, 1 if not, and 2 on bad input.",
    )
    parser.add_argument("A", help="the matrix; given alone, its file also holds b and perhaps L")
    parser.add_argument("b", nargs="?", help="the data")
    parser.add_argument("L", nargs="?", help="the regularizer (default: see --shape)")
    parser.add_argument("-o", "--output", type=Path, default="x.npy", help=".npy or .mat (x.npy)")
    parser.add_argument(
        "--std", type=Path, metavar="FILE", help="also write the standard deviation of each unknown"
    )
    parser.add_argument("--png", type=Path, help="also write x as a picture")
    parser.add_argument(
        "--shape",
        type=_shape,
        help="x as an image, e.g. 256x256; makes L the gradient, not the identity",
    )
    parser.add_argument(
        "--identity", action="store_true", help="L is the identity, even with --shape"
    )
    parser.add_argument(
        "--order", choices="CF", help="of x's pixels (F if A is from MATLAB, else C)"
    )
    parser.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark in text")
    for name, what in (("header", "row"), ("index", "column")):
        parser.add_argument(
            f"--{name}",
            choices=_ANSWERS,
            help=f"whether a first {what} of 0, 1, 2 in text is no data",
        )
    parser.add_argument("--weights", metavar="FILE", help="a factor for each measurement")
    parser.add_argument("--x0", metavar="FILE", help="the starting point")
    parser.add_argument("--method", choices=NAMES, default="sgks")
    objective.add_run_arguments(parser)
    parser.set_defaults(run=run)


def _vector(source: Source, role: str, size: int | None, exact: bool = False) -> Any:
    value = source.read(role, exact=exact, size=size)
    if value is None:
        raise ValueError(f"{source.path} holds no {role}: give its file as the second argument")
    return checks.numeric(value, role).ravel("F" if source.file.is_matlab else "C")


def _picture(x: Any, shape: tuple[int, ...], order: Any) -> Writer:
    from matplotlib.image import imsave

    image = (np.abs(x) if np.iscomplexobj(x) else x).reshape(shape, order=order)
    if image.ndim == 3:  # Frames run along the slowest axis.
        image = np.hstack(list(image if order == "C" else np.moveaxis(image, 2, 0)))
    return lambda stream: imsave(stream, image, cmap="gray", format="png")


def _error_bars(
    path: Path, A: Any, b: Any, L: Any, options: dict[str, Any], result: Result
) -> tuple[Writer | None, str]:
    """And a sentence on them. x is worth writing without them."""
    if not result.converged:
        return None, f"Did not write {path}, since x has not converged."
    try:
        terms = {"penalty": result.penalty, "fidelity": result.fidelity, "x0": result.x}
        solver = Solver(A, L, weights=options.get("weights"), bounds=options["bounds"], **terms)
        posterior = solver.posterior(b, result.lam)
        std = posterior.std()
    except (ValueError, MemoryError) as error:
        return None, f"Did not write {path}, since {error}."
    return vector_writer(path, std, "std"), (
        f"Wrote {path}, for a noise of {posterior.noise:.3g} as the residual shows it, "
        "and for the prior that L and lam state."
    )


def _may_be_replaced(x0: Source) -> bool:
    """A run may go on from its own output, but not from one of several arrays in a file."""
    with reading(f"x0 from {x0.path}"):
        return x0.file.is_table or len(x0.file.loaders) == 1


def run(arguments: argparse.Namespace) -> int:
    files: dict[Path, Any] = {}
    hints = {"header": _ANSWERS.get(arguments.header), "numbered": _ANSWERS.get(arguments.index)}
    sources = {
        role: Source.parse(getattr(arguments, role), files, decimal=arguments.decimal, **hints)
        for role in ("A", "b", "L", "weights", "x0")
        if getattr(arguments, role) is not None
    }
    inputs = [source.file.origin for source in sources.values()]
    kept = (s.file.origin for role, s in sources.items() if role != "x0" or not _may_be_replaced(s))
    check_destination(arguments.output, (".npy", ".mat"), kept)
    if arguments.std:
        check_destination(arguments.std, (".npy", ".mat"), inputs)
        if arguments.std.resolve() == arguments.output.resolve():
            raise ValueError("--std and --output name the same file")
    if arguments.png:
        from .. import plots  # noqa: F401  # Fail now, not after the run, if matplotlib is missing.

        check_destination(arguments.png, (".png",), inputs)
        if len(arguments.shape or ()) not in (2, 3):
            raise ValueError("--png needs --shape with two or three axes")
    if arguments.identity and "L" in sources:
        raise ValueError("give either a file for L or --identity")
    options = objective.run_options(arguments)

    A, bundle = sources["A"].read("A"), Source(sources["A"].file)
    m, n = A.shape if A.ndim == 2 else (None, None)
    b = _vector(sources["b"], "b", m) if "b" in sources else _vector(bundle, "b", m, exact=True)
    L = sources["L"].read("L") if "L" in sources else None
    if "b" not in sources and not arguments.identity:
        L = bundle.read("L", exact=True)
    order, regularizer = arguments.order or "CF"[sources["A"].file.is_matlab], "from the file"
    if arguments.shape and A.ndim == 2 and math.prod(arguments.shape) != A.shape[1]:
        raise ValueError(f"--shape has {math.prod(arguments.shape)} pixels, but A is {A.shape}")
    if L is None and arguments.shape and not arguments.identity:
        L, regularizer = Gradient(arguments.shape[:: 1 if order == "C" else -1]), "the gradient"
    options |= {
        role: _vector(sources[role], role, size)
        for role, size in (("weights", m), ("x0", n))
        if role in sources
    }

    result = salvaged(solve, A, b, L, method=arguments.method, **options)
    outputs, remarks = {arguments.output: vector_writer(arguments.output, result.x)}, []
    if arguments.png:
        outputs[arguments.png] = _picture(result.x, arguments.shape, order)
    if arguments.std:
        try:
            writer, remark = _error_bars(arguments.std, A, b, L, options, result)
        except KeyboardInterrupt:
            writer, remark = None, f"Did not write {arguments.std}."
            result = replace(result, stop_reason=StopReason.INTERRUPTED)
        outputs |= {arguments.std: writer} if writer else {}
        remarks.append(remark)
    write_all(outputs)
    subject = f"L is {'the identity' if L is None else regularizer}"
    lacking = bool(arguments.std) and arguments.std not in outputs
    return objective.conclude(result, subject, arguments.output, *remarks, lacking=lacking)
