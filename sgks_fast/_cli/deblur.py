"""sgks deblur: an image and its point-spread function."""

import argparse
import math
from functools import partial
from typing import Any

from .. import __version__
from .._files import Source, images, write_all
from .._files.image import Image
from .._files.provenance import record
from .._runtime.interrupts import salvaged
from ..imaging import deblur
from ..imaging._axes import lay_out
from ..imaging._deblur import MOST_SCALE
from . import objective, pictures

_BORDERS = "reflect", "unknown", "zero", "periodic"
_SAME = 0.01  # Pixels whose widths differ by less than this share need no resampling.


def _centre(text: str) -> str | tuple[int, ...]:
    try:
        return (
            text if text in ("peak", "middle") else tuple(map(int, text.strip("()[]").split(",")))
        )
    except ValueError:
        raise argparse.ArgumentTypeError("give peak, middle, or an index as in 12,15") from None


def _numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give a number, or one for each axis as in 2,1,1"
        ) from None


def _borders(text: str) -> tuple[str, ...]:
    if set(names := tuple(text.split(","))) - set(_BORDERS):
        raise argparse.ArgumentTypeError(f"choose from {', '.join(_BORDERS)}")
    return names


def _stated_scales(image: Image, psf: Image) -> list[float] | None:
    """Of the PSF's pixels over the image's, along the blurred axes, where both files state them."""
    ours = {(letter, unit): width for letter, width, unit in image.spacing}
    ratios = {c: width / ours[c, unit] for c, width, unit in psf.spacing if (c, unit) in ours}
    if not (ratios := {c: ratio for c, ratio in ratios.items() if abs(ratio - 1) > _SAME}):
        return None
    layout = lay_out(
        image.pixels[image.light].shape, psf.pixels[psf.light].astype(float), image.axes, psf.axes
    )
    scales = [ratios.get(layout.axes[axis], 1.0) for axis in layout.blurred]
    if not all(1 / MOST_SCALE < scale < MOST_SCALE for scale in scales):
        worst = max(scales, key=lambda scale: abs(math.log(scale)))
        raise ValueError(
            f"the files say that the PSF's pixels are {worst:.3g} times as wide as the "
            "image's. If they are the same, give --psf-scale 1"
        )
    return scales


def add_parser(commands: Any) -> None:
    parser = commands.add_parser(
        "deblur",
        help="sharpen a grey, colour or 3-D image",
        description="Files are TIFF, FITS, PNG, JPEG, or arrays as for solve. Channels, colours "
        "and frames are sharpened apart. NaN pixels are filled in.",
    )
    parser.add_argument("image")
    parser.add_argument("--psf", required=True, help="one, or a stack with one for each channel")
    pictures.add_arguments(parser, ".tif, .fits, .png or .npy (default: IMAGE-sharp)")
    parser.add_argument("--axes", help="as in ZCYX, from Z, Y, X, C, S and T (default: the file's)")
    parser.add_argument(
        "--psf-centre", "--psf-center", type=_centre, help="peak, middle, or an index as in 12,15"
    )
    parser.add_argument(
        "--psf-scale",
        type=_numbers,
        help="the width of the PSF's pixels over the image's (default: as their files state)",
    )
    parser.add_argument(
        "--saturation", type=float, help="the level at which the camera clips, or inf for none"
    )
    parser.add_argument(
        "--boundary",
        type=_borders,
        help=f"{', '.join(_BORDERS)} (default: reflect if that fits the data, or else unknown)",
    )
    parser.add_argument("--gain", type=float, help="for poisson: photons in a unit of the image")
    parser.add_argument(
        "--relative",
        action=argparse.BooleanOptionalAction,
        help="for poisson: weigh differences against the brightness (default: if lam is chosen)",
    )
    objective.add_run_arguments(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    source, psf_source = Source.parse(arguments.image), Source.parse(arguments.psf)
    options, image = objective.run_options(arguments), images.read_image(source, "image")
    if arguments.axes is not None:
        if len(arguments.axes) != image.pixels.ndim:
            raise ValueError(f"--axes needs a letter for each axis of {image.pixels.shape}")
        image = image._replace(axes=arguments.axes.upper())
    arguments.output = arguments.output or images.sharp_name(source)
    psf, say = images.read_image(psf_source, "psf"), partial(print, flush=True)
    inputs = [*image.files, *psf.files]
    images.check_image_destination(arguments.output, inputs, image)
    pictures.check_preview(arguments, inputs)
    if (light := image.pixels[image.light]).shape != image.pixels.shape:
        say("The alpha channel is left as it is.")
    options |= {
        key: getattr(arguments, key)
        for key in ("psf_centre", "boundary", "gain", "relative", "saturation")
    }
    options["psf_scale"] = arguments.psf_scale or _stated_scales(image, psf)
    options |= {"axes": image.axes, "psf_axes": psf.axes, "report": say}
    result = salvaged(deblur, light, psf.pixels[psf.light], **options)
    whole = image.pixels.astype(float)
    whole[image.light] = result.image
    made = record(__version__, "", lam=result.lam, boundary=result.boundary)
    made |= {"relative": 1.0} if result.relative else {}
    image = image._replace(axes=result.axes)
    files = {arguments.output: images.image_writer(arguments.output, whole, image, made)}
    if arguments.png:
        files[arguments.png] = images.preview_writer(image._replace(pixels=whole))
    write_all(files)
    return objective.conclude(
        result, " × ".join(map(str, whole.shape)) + " pixels", arguments.output
    )
