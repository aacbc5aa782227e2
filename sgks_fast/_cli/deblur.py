"""sgks deblur: an image and its point-spread function."""

import argparse
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._files import Source, images
from .._operators import Convolution, Gradient, Slices
from .._types import Array
from . import objective, pictures


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "deblur",
        help="sharpen a grey, colour or 3-D image",
        description="Files are TIFF, FITS, PNG, or arrays as for solve. Colour channels, and the "
        "planes of a stack under a 2-D PSF, are sharpened apart. NaN pixels are filled in.",
    )
    parser.add_argument("image")
    parser.add_argument("--psf", required=True, help="it is normalised, and centred on its peak")
    pictures.add_arguments(parser, ".tif, .fits, .png or .npy (default: IMAGE-sharp)")
    parser.add_argument("--boundary", choices=("reflect", "zero", "periodic"), default="reflect")
    objective.add_run_arguments(parser)
    parser.set_defaults(run=run)


def _psf(source: Source, axes: int) -> Array:
    image = images.read_image(source, "psf")
    psf = image.pixels.astype(float)
    psf = psf.mean(0) if image.colour else psf
    psf = np.squeeze(psf) if psf.ndim > axes else psf
    if not 0 < psf.ndim <= axes:
        raise ValueError(f"the PSF has shape {psf.shape}, but the image has {axes} axes in space")
    if not np.isfinite(psf).all() or not psf.sum() > 0:
        raise ValueError(f"the PSF in {source.path} must be finite, with a positive sum")
    return np.asarray(psf / psf.sum())


def run(arguments: argparse.Namespace) -> int:
    source, psf_source = Source.parse(arguments.image), Source.parse(arguments.psf)
    if arguments.output is None:
        suffix = source.file.suffix if source.file.suffix in images.SUFFIXES else ".npy"
        arguments.output = Path(f"{Path(source.path.name.removesuffix('.gz')).stem}-sharp{suffix}")
    pictures.check(arguments, [source.path, psf_source.path], png=True)
    options, image = objective.run_options(arguments), images.read_image(source, "image")
    if arguments.output.suffix.lower() == ".png":
        images.png_type(image)
    shape, psf = image.pixels.shape, _psf(psf_source, image.pixels.ndim - image.colour)
    known = np.isfinite(image.pixels)
    if not known.any():
        raise ValueError(f"no pixel of {source.path} is finite")

    grid, count = shape[-psf.ndim :], math.prod(shape[: -psf.ndim])
    A: Any = Convolution(psf, grid, arguments.boundary, centre="peak")
    subject, L = f"The PSF is centred at {A.centre}", Gradient(grid)
    if count > 1:
        A, L = Slices(A, count), Gradient((count, *grid), (0, *L.weights))
    result = objective.solve(A, image.pixels, L, weights=None if known.all() else known, **options)
    pictures.write(arguments, result.x.reshape(shape), image)
    return objective.conclude(result, subject, arguments.output)
