"""The output flags of the commands that write an image."""

import argparse
from pathlib import Path

from .._files import check_destination
from .._files.extras import library


def add_arguments(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("-o", "--output", type=Path, help=formats)
    parser.add_argument("--png", type=Path, help="also write a preview of the middle slice")


def check_preview(arguments: argparse.Namespace, inputs: list[Path]) -> None:
    """Fail now, and not after the run."""
    if arguments.png:
        check_destination(arguments.png, (".png",), inputs)
        if arguments.png.resolve() == arguments.output.resolve():
            raise ValueError("--png and --output name the same file")
        library("imageio.v3")
