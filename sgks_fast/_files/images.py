"""Grey, colour and 3-D images, as TIFF, FITS, PNG or .npy."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._runtime import memory
from .._types import Array
from .extras import library
from .read import Source
from .write import atomically, check_destination

_TIFF, _FITS, _PNG = "tifffile", "astropy.io.fits", "imageio.v3"
SUFFIXES = {".tif": _TIFF, ".tiff": _TIFF, ".fits": _FITS, ".fit": _FITS, ".fts": _FITS}
SUFFIXES |= {".png": _PNG, ".npy": "numpy"}
_BY_CONTENT = {b"II*\0": _TIFF, b"MM\0*": _TIFF, b"II+\0": _TIFF, b"MM\0+": _TIFF}
_BY_CONTENT |= {b"SIMP": _FITS, b"\x89PNG": _PNG}
# These describe the numbers in the file that was read, and not those of a result.
_STALE_CARDS = ("BLANK", "BSCALE", "BZERO", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX")
_CLIPPED = 0.1  # The percentage of a preview's pixels that may saturate at each end.


class Image(NamedTuple):
    """`pixels` are in the file's own units. Colour channels are on the first axis."""

    pixels: Array
    colour: bool = False
    alpha: Array | None = None
    header: Any = None  # Of a FITS file.

    def with_samples_last(self) -> Array:
        planes = list(self.pixels) if self.colour else [self.pixels]
        planes += [] if self.alpha is None else [self.alpha]
        return np.stack(planes, axis=-1) if len(planes) > 1 else self.pixels


def _from_samples(samples: Array) -> Image:
    """From grey and alpha, RGB or RGBA on the last axis."""
    planes = np.moveaxis(samples, -1, 0)
    alpha = planes[-1] if len(planes) in (2, 4) else None
    return Image(planes[:3], True, alpha) if len(planes) > 2 else Image(planes[0], False, alpha)


def _afford(shape: tuple[int, ...]) -> None:
    memory.require(8 * math.prod(shape), f"an image of shape {shape}", "crop it")


def _read_tiff(source: Source) -> Image:
    with library(_TIFF).TiffFile(source.file.content) as file:
        series, page = file.series[0], file.pages[0]
        _afford(series.shape)
        pixels = series.asarray()
        if len(file.series) > 1 and {each.shape for each in file.series} == {series.shape}:
            return Image(np.stack([each.asarray() for each in file.series]))  # Saved page by page.
        if page.photometric.name == "PALETTE":
            return Image(page.colormap[:, pixels], True)
        if "S" in series.axes and pixels.shape[series.axes.index("S")] <= 4:
            return _from_samples(np.moveaxis(pixels, series.axes.index("S"), -1))
        return Image(pixels, series.axes.startswith("C"))


def _read_fits(source: Source) -> Image:
    with library(_FITS).open(source.file.content, memmap=False) as file:
        name = source.name
        units = [file[int(name) if name.isdigit() else name]] if name else file
        unit = next((each for each in units if each.is_image and each.shape), None)
        if unit is None:
            raise ValueError("it holds no image")
        _afford(unit.shape)
        blank, pixels = unit.header.get("BLANK"), np.array(unit.data)
        if pixels.dtype.kind == "u" and pixels.itemsize > 1 and blank is not None:
            pixels = np.where(pixels == blank + 2 ** (8 * pixels.itemsize - 1), np.nan, pixels)
        return Image(pixels, header=unit.header.copy())


def _read_png(source: Source) -> Image:
    with source.file.content.open("rb") as stream:
        depth, kind = stream.read(26)[24:]
    if depth == 16 and kind:
        raise ValueError("imageio would cut its 16-bit colour to 8 bits: convert it to TIFF")
    pixels = library(_PNG).imread(source.file.content, index=0, plugin="pillow")
    return _from_samples(pixels) if pixels.ndim == 3 else Image(pixels)


def read_image(source: Source, role: str) -> Image:
    """The format is told by the content. Leading axes of length one are dropped."""
    readers = {_TIFF: _read_tiff, _FITS: _read_fits, _PNG: _read_png}
    try:
        kind = _BY_CONTENT.get(source.file.head[:4]) or SUFFIXES.get(source.file.suffix)
        image = readers[kind](source) if kind in readers else None
    except ImportError:
        raise
    except Exception as error:  # Damaged files raise all sorts of errors inside the libraries.
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ValueError(f"cannot read {role} from {source.path}: {cause}") from error
    if image is None:
        array = source.read(role)
        image = Image(array.toarray() if hasattr(array, "toarray") else np.asarray(array))
        if image.pixels.ndim == 3 and image.pixels.shape[-1] == 3:
            image = _from_samples(image.pixels)
    pixels = image.pixels
    if pixels.dtype.kind not in "biuf" or not pixels.size:
        raise ValueError(f"{role} in {source.path} must hold real numbers, not {pixels.dtype}")
    while pixels.ndim > 2 and len(pixels) == 1:
        pixels = pixels[0]
    return image._replace(pixels=pixels)


def check_image_destination(path: Path, inputs: Iterable[Path], png: bool = True) -> None:
    """Refuse, before a long run, a file that could not be written."""
    check_destination(path, tuple(each for each in SUFFIXES if png or each != ".png"), inputs)
    library(SUFFIXES[path.suffix.lower()])


def png_type(image: Image) -> type:
    """The integers in which PNG holds a result for this image at its own scale."""
    dtype, plain = image.pixels.dtype, not image.colour and image.alpha is None
    flat = image.pixels.ndim == 2 + image.colour and (not image.colour or len(image.pixels) == 3)
    if flat and dtype.kind in "iu" and image.pixels.min() >= 0:
        if dtype.itemsize == 1:
            return np.uint8
        if plain and image.pixels.max() < 2**16:
            return np.uint16
    raise ValueError(
        "PNG cannot hold this image at its own scale: write TIFF or FITS, and use --png for a look"
    )


def _write_fits(stream: BinaryIO, image: Image) -> None:
    fits = library(_FITS)
    header = fits.Header() if image.header is None else image.header.copy(strip=True)
    for card in _STALE_CARDS:
        header.remove(card, ignore_missing=True, remove_all=True)
    fits.PrimaryHDU(image.pixels, header).writeto(stream, output_verify="silentfix+ignore")


def _write_tiff(stream: BinaryIO, image: Image) -> None:
    rgb = image.colour and len(image.pixels) == 3
    pixels = image.with_samples_last().astype(image.pixels.dtype) if rgb else image.pixels
    library(_TIFF).imwrite(stream, pixels, photometric="rgb" if rgb else "minisblack")


def _write_png(stream: BinaryIO, pixels: Array) -> None:
    library(_PNG).imwrite(stream, pixels, extension=".png", plugin="pillow")


def write_image(path: Path, x: Array, like: Image | None = None) -> None:
    """Write x whole or not at all, at its own scale, in the manner of the image that was read.

    It is float32, unless that would lose digits that the image had. PNG rounds to its integers.
    """
    kind, like = SUFFIXES[path.suffix.lower()], like or Image(np.empty(0, np.float32))
    if kind == _PNG:
        dtype = png_type(like)
        samples = np.clip(like._replace(pixels=x).with_samples_last(), 0, np.iinfo(dtype).max)
        return atomically(path, lambda stream: _write_png(stream, np.rint(samples).astype(dtype)))
    image = like._replace(pixels=np.asarray(x, np.promote_types(like.pixels.dtype, np.float32)))
    if kind == "numpy":
        array = image._replace(alpha=None).with_samples_last()
        return atomically(path, lambda stream: np.save(stream, array))
    return atomically(path, lambda s: (_write_fits if kind == _FITS else _write_tiff)(s, image))


def write_preview(path: Path, image: Image) -> None:
    """The middle slice as a PNG, stretched over the range of its values."""
    pixels, rgb = image.pixels, image.colour and len(image.pixels) == 3
    pixels = np.moveaxis(pixels, 0, -1) if rgb else pixels
    while pixels.ndim > 2 + rgb:
        pixels = pixels[len(pixels) // 2]
    pixels = np.atleast_2d(pixels)[
        :: 1 if image.header is None else -1
    ]  # FITS counts rows upwards.
    low, high = np.percentile(pixels, [_CLIPPED, 100 - _CLIPPED])
    low, high = (low, high) if high > low else (pixels.min(), pixels.max())
    levels = np.clip((pixels - low) / (high - low or 1.0), 0, 1)
    atomically(path, lambda stream: _write_png(stream, np.rint(255 * levels).astype(np.uint8)))
