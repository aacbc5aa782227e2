"""An image, and what its file says of it."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._runtime import memory
from .._types import Array

TIFF_MAGIC = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"


class Image(NamedTuple):
    """`pixels` are in the file's own units, and in its order of axes.

    `axes` has a letter for each, as `imaging.deblur` takes them. `alpha` has the places along S of
    any samples that are no light. `described` is for the writer of the same format. `spacing` has
    the width of a pixel and its unit, for each letter of which the file states that.
    """

    pixels: Array
    axes: str
    alpha: tuple[int, ...] = ()
    described: Any = None
    spacing: tuple[tuple[str, float, str], ...] = ()
    files: tuple[Path, ...] = ()  # All that it, or the series that it belongs to, lies in.

    @property
    def light(self) -> tuple[Any, ...]:
        """The index of all but the alpha."""
        if not self.alpha or "S" not in self.axes:
            return (...,)
        axis = self.axes.index("S")
        return *[slice(None)] * axis, np.delete(np.arange(self.pixels.shape[axis]), self.alpha)

    def with_samples_at(self, place: int) -> Array:
        """Without the alpha; and without an axis of samples, if only one is left."""
        if "S" not in self.axes:
            return self.pixels
        pixels = np.moveaxis(self.pixels[self.light], self.axes.index("S"), place)
        return pixels.squeeze(place) if pixels.shape[place] == 1 else pixels


def afford(shape: tuple[int, ...]) -> None:
    memory.require(8 * math.prod(shape), f"an image of shape {shape}", "crop it")
