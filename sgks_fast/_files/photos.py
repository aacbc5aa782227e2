"""Images in PNG and JPEG."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._types import Array
from .extras import library
from .image import Image

_IMAGEIO = "imageio.v3"
_WITH_ALPHA = {"P": "RGBA", "RGB": "RGBA", "L": "LA", "1": "LA"}


def read(path: Path, name: str | None) -> Image:
    """Turned as its Exif orientation says."""
    with path.open("rb") as stream:
        head = stream.read(26)
    if head.startswith(b"\x89PNG") and head[24] == 16 and head[25]:
        raise ValueError("imageio would cut its 16-bit colour to 8 bits: convert it to TIFF")
    with library(_IMAGEIO).imopen(path, "r", plugin="pillow") as file:
        said = file.metadata(index=0)
        if said["mode"] == "CMYK":
            raise ValueError("its colours are CMYK: convert it to grey or RGB")
        mode = _WITH_ALPHA.get(said["mode"]) if "transparency" in said else None
        pixels = file.read(index=0, mode=mode, rotate=True)
    if pixels.ndim == 2:
        return Image(pixels, "YX")
    return Image(pixels, "YXS", () if pixels.shape[2] == 3 else (pixels.shape[2] - 1,))


def png_type(image: Image) -> type:
    """The integers in which PNG holds a result for this image at its own scale."""
    dtype, grey = image.pixels.dtype, image.with_samples_at(-1).squeeze().ndim <= 2
    colour = sorted(image.axes) == list("SXY") and image.with_samples_at(-1).shape[-1] == 3
    if (grey or colour) and dtype.kind in "iu" and image.pixels.min() >= 0:
        if dtype.itemsize == 1:
            return np.uint8
        if grey and not image.alpha and image.pixels.max() < 2**16:
            return np.uint16
    raise ValueError(
        "PNG cannot hold this image at its own scale: write TIFF or FITS, and use --png for a look"
    )


def write(stream: BinaryIO, pixels: Array) -> None:
    """Integers, with any samples last."""
    library(_IMAGEIO).imwrite(stream, pixels, extension=".png", plugin="pillow")
