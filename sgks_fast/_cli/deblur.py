"""sgks deblur: an image and its point-spread function."""

import argparse
from functools import partial
from typing import Any

from .._files import Source, images
from .._runtime.interrupts import salvaged
from ..imaging import deblur
from . import objective, pictures


def _centre(text: str) -> str | tuple[int, ...]:
    try:
        return (
            text if text in ("peak", "middle") else tuple(map(int, text.strip("()[]").split(",")))
        )
    except ValueError:
        raise argparse.ArgumentTypeError("give peak, middle, or an index as in 12,15") from None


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
        "--boundary",
        choices=("reflect", "unknown", "zero", "periodic"),
        help="default: reflect if that fits the data, or else unknown",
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
    inputs = [source.path, psf_source.path]
    images.check_image_destination(arguments.output, inputs, image)
    pictures.check_preview(arguments, inputs)
    psf, say = images.read_image(psf_source, "psf"), partial(print, flush=True)
    if (light := image.pixels[image.light]).shape != image.pixels.shape:
        say("The alpha channel is left as it is.")
    options |= {
        key: getattr(arguments, key) for key in ("psf_centre", "boundary", "gain", "relative")
    }
    options |= {"axes": image.axes, "psf_axes": psf.axes, "report": say}
    result = salvaged(deblur, light, psf.pixels[psf.light], **options)
    whole = image.pixels.astype(float)
    whole[image.light] = result.image
    images.write_image(arguments.output, whole, image := image._replace(axes=result.axes))
    if arguments.png:
        images.write_preview(arguments.png, image._replace(pixels=whole))
    return objective.conclude(
        result, " × ".join(map(str, whole.shape)) + " pixels", arguments.output
    )
