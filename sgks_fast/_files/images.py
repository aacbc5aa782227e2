"""Images in any of the formats, which is told by the content."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from . import fits, photos, tiff
from .extras import library
from .file import reading
from .image import TIFF_MAGIC, Image
from .provenance import Made
from .read import Source
from .write import Writer, check_destination

_TIFF, _FITS, _PNG = "tifffile", "astropy.io.fits", "imageio.v3"
_WRITTEN = {".tif": _TIFF, ".tiff": _TIFF, ".fits": _FITS, ".fit": _FITS, ".fts": _FITS}
_WRITTEN |= {".png": _PNG, ".npy": "numpy"}
_BY_CONTENT = dict.fromkeys(TIFF_MAGIC, _TIFF) | {b"SIMP": _FITS}
_BY_CONTENT |= {b"\x89PNG": _PNG, b"\xff\xd8\xff": _PNG}
_READERS: dict[str | None, Any] = {_TIFF: tiff, _FITS: fits, _PNG: photos}
_CLIPPED = 0.1  # The percentage of a preview's pixels that may saturate at each end.


def _kind(source: Source) -> str | None:
    found = (kind for magic, kind in _BY_CONTENT.items() if source.file.head.startswith(magic))
    return next(found, _WRITTEN.get(source.file.suffix))


def read_image(source: Source, role: str) -> Image:
    with reading(f"{role} from {source.path}"):
        reader = _READERS.get(_kind(source))
        image = reader and reader.read(source.file.content, source.name)
    if image is None:
        array = source.read(role)
        array = array.toarray() if hasattr(array, "toarray") else np.asarray(array)
        colour = role == "image" and array.ndim == 3 == array.shape[-1]  # A PSF may be so narrow.
        image = Image(array, "YXS" if colour else "Q" * array.ndim)
    if (dtype := image.pixels.dtype).kind not in "biuf" or not image.pixels.size:
        raise ValueError(f"{role} in {source.path} must hold real numbers, not {dtype}")
    return Image(*image)._replace(files=(source.file.origin, *image.files))


def sharp_name(source: Source) -> Path:
    """Of a result in the same format, or in the nearest one that is written."""
    name, kind = Path(source.path.name.removesuffix(".gz").removesuffix(".fz")), _kind(source)
    suffixes = [suffix for suffix, each in _WRITTEN.items() if each == (kind or "numpy")]
    own = name.suffix.lower()
    return derived_name(name.stem, f"-sharp{own if own in suffixes else suffixes[0]}")


def derived_name(stem: str, ending: str) -> Path:
    """Readers take every PREFIX_MMStack*.tif for a part of Micro-Manager's data set."""
    return Path(stem.replace("_MMStack", "-MMStack") + ending)


def check_image_destination(path: Path, inputs: Iterable[Path], like: Image) -> None:
    """Refuse, before a long run, a file that could not be written."""
    check_destination(path, tuple(_WRITTEN), inputs)
    library(kind := _WRITTEN[path.suffix.lower()])
    if kind == _PNG:
        photos.png_type(like)


def image_writer(path: Path, x: Array, like: Image, made: Made) -> Writer:
    """Of x at its own scale, in the manner of the image that was read.

    It is float32, unless that would lose digits that the image had. PNG rounds to its integers.
    """
    kind = _WRITTEN[path.suffix.lower()]
    if kind == _PNG:
        dtype = photos.png_type(like)
        samples = like._replace(pixels=x, alpha=()).with_samples_at(-1)
        samples = np.atleast_2d(np.rint(samples.clip(0, np.iinfo(dtype).max)).squeeze())
        return lambda stream: photos.write(stream, samples.astype(dtype))
    image = like._replace(pixels=np.asarray(x, np.promote_types(like.pixels.dtype, np.float32)))
    if kind == "numpy":
        return lambda stream: np.save(stream, image.with_samples_at(-1))
    return lambda stream: _READERS[kind].write(stream, image, made)


def preview_writer(image: Image) -> Writer:
    """Of the middle slice as a PNG, stretched over the range of its values."""
    middle = (
        slice(None) if c in "YXS" else n // 2
        for c, n in zip(image.axes, image.pixels.shape, strict=True)
    )
    axes = "".join(letter for letter in image.axes if letter in "YXS")
    pixels = np.atleast_2d(
        Image(image.pixels[tuple(middle)], axes, image.alpha).with_samples_at(-1)
    )
    pixels = pixels[..., 0] if pixels.ndim == 3 != pixels.shape[-1] else pixels
    pixels = pixels[
        :: -1 if isinstance(image.described, fits.Described) else 1
    ]  # It counts upwards.
    pixels = np.nan_to_num(pixels)
    low, high = np.percentile(pixels, [_CLIPPED, 100 - _CLIPPED])
    low, high = (low, high) if high > low else (pixels.min(), pixels.max())
    levels = np.clip((pixels - low) / (high - low or 1.0), 0, 1)
    return lambda stream: photos.write(stream, np.rint(255 * levels).astype(np.uint8))
