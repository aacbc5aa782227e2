"""The output flags of the commands that write an image."""

import argparse
from pathlib import Path

from .._files import check_destination, images
from .._files.extras import library
from .._types import Array


def add_arguments(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("-o", "--output", type=Path, help=formats)
    parser.add_argument("--png", type=Path, help="also write a preview of the middle slice")


def check(arguments: argparse.Namespace, inputs: list[Path], png: bool) -> None:
    """Fail now, and not after the run. `png` says whether the output may be one."""
    images.check_image_destination(arguments.output, inputs, png)
    if arguments.png:
        check_destination(arguments.png, (".png",), inputs)
        if arguments.png.resolve() == arguments.output.resolve():
            raise ValueError("--png and --output name the same file")
        library("imageio.v3")


def write(arguments: argparse.Namespace, x: Array, like: images.Image | None = None) -> None:
    images.write_image(arguments.output, x, like)
    if arguments.png:
        images.write_preview(arguments.png, like._replace(pixels=x) if like else images.Image(x))
