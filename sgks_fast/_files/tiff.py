"""Images in TIFF, with the descriptions of ImageJ and OME."""

import re
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._warn import warn
from .extras import library
from .image import Image, afford
from .provenance import Made, escaped, micrometres, prefixed
from .tiff_file import calibration, files, opened

_NAMED = "ZYXCST"
_SAME_AS = {"E": "C"}  # tifffile's letter for a wavelength.
# What ImageJ's description says of the layout, or of how the old values were shown.
_STALE = {"ImageJ", "images", "channels", "slices", "frames", "hyperstack", "min", "max", "Ranges"}
_STALE |= {"ROI", "Overlays", "Plot", "shape", "axes", "truncated", "order", "8bitcolor"}
_STALE |= {"cf", "c0", "c1", "c2", "c3", "c4", "zeroclip"}  # The values have been through these.
_UNCALIBRATED = "ImageJ's calibration of the values is no polynomial: they are used as stored"
_OME_PIXELS = re.compile("PhysicalSize[XYZ](Unit)?|TimeIncrement(Unit)?")
_OME_CHANNEL = re.compile("Name|Color|Fluor|(Emission|Excitation)Wavelength(Unit)?")
_OWN_TAG = "Info", "Labels"
_ORIENTATION = 274
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}
_FINEST_PRINT = 20.0  # µm, or 1,270 dpi. A coarser resolution alone says nothing of the optics.


class _Described(NamedTuple):
    kind: str  # "imagej", "ome" or "plain".
    metadata: dict[str, Any]
    tags: dict[str, Any]  # Keywords of `imwrite`.
    photometric: str
    several: bool = False  # Whether the first axis counts the images of an OME file.


def _ome(xml: str, index: int) -> dict[str, Any]:
    """As text. tifffile's own reading would turn a name such as 007 into a number."""
    image = ET.fromstring(xml).findall("{*}Image")[index]
    pixels, date = image.findall("{*}Pixels")[0], image.findtext("{*}AcquisitionDate")
    kept: dict[str, Any] = {k: v for k, v in pixels.items() if _OME_PIXELS.fullmatch(k)}
    kept |= {k: v for k, v in (("Name", image.get("Name")), ("AcquisitionDate", date)) if v}
    channels = [each.attrib for each in pixels.findall("{*}Channel")] or [{}]
    shared = [k for k in channels[0] if _OME_CHANNEL.fullmatch(k) and all(k in c for c in channels)]
    return kept | {"Channel": {key: [each[key] for each in channels] for key in shared}}


def _imagej(file: Any) -> dict[str, Any]:
    """The same for ImageJ, but for the switches that tifffile's writer interprets."""
    lines = (line.partition("=") for line in file.pages.first.description.splitlines())
    said = {key.strip(): value.strip() for key, _, value in lines}
    return {
        key: value if isinstance(value, bool) else said.get(key, value)
        for key, value in (file.imagej_metadata or {}).items()
    }


def _described(file: Any, series: Any, photometric: str) -> _Described:
    page, tags = series.keyframe, dict[str, Any]()
    if "XResolution" in page.tags:
        sides = (page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
        tags = {"resolution": tuple(s if all(s) else (1, 1) for s in sides)}
        tags["resolutionunit"] = page.resolutionunit
    if orientation := page.tags.valueof(_ORIENTATION):
        tags["extratags"] = [(_ORIENTATION, "H", 1, int(orientation), True)]
    if series.kind == "ome":
        return _Described(
            "ome", _ome(file.ome_metadata, file.series.index(series)), tags, photometric
        )
    given = _imagej(file) if file.is_imagej else (file.shaped_metadata or [{}])[0]
    stale = _STALE | {key for key in given or {} if key.startswith("sgks_")}
    if (given or {}).get("order", "czt") not in ("czt", "default"):
        stale.add("Labels")  # They go by the order of the pages.
    if calibration(file) is None:
        stale.add("vunit")
        warn(_UNCALIBRATED)
    metadata = {key: value for key, value in (given or {}).items() if key not in stale}
    if file.is_imagej and page.colormap is not None:  # A float image holds its table elsewhere.
        metadata.setdefault("LUTs", [(page.colormap >> 8).astype("u1")])
    return _Described("imagej" if file.is_imagej else "plain", metadata, tags, photometric)


def _resolved(described: _Described, letter: str) -> float | None:
    """The width in µm that the resolution gives to a pixel, along X or Y."""
    if "resolution" not in described.tags:
        return None
    (pixels, length), said = described.tags["resolution"][letter == "Y"], described.metadata
    tagged = _RESOLUTION_UNITS.get(described.tags["resolutionunit"])
    unit = said.get(f"{letter.lower()}unit", said.get("unit"))
    if unit and (tagged, unit) != ("cm", "um"):  # Which is ImageJ's rule.
        return micrometres(length / pixels, unit)
    width = micrometres(length / pixels, tagged)
    return width if unit or (width and width < _FINEST_PRINT) else None


def _spacing(described: _Described, axes: str) -> Iterator[tuple[str, float, str]]:
    said = described.metadata
    if described.kind == "ome":
        sizes = ((f"PhysicalSize{c}", f"PhysicalSize{c}Unit") for c in "ZYX")
        widths = [micrometres(said.get(size), said.get(unit, "µm")) for size, unit in sizes]
    elif np.shape(said.get("voxel_size", ())) == (3,):  # As `sgks ct` writes it.
        widths = [micrometres(width, said.get("unit")) for width in said["voxel_size"]]
    else:  # ImageJ leaves out a step of 1, and a negative one only runs the other way.
        step = str(said.get("spacing", 1 if described.kind == "imagej" and "Z" in axes else None))
        depth = micrometres(step.removeprefix("-"), said.get("zunit", said.get("unit")))
        widths = [depth, _resolved(described, "Y"), _resolved(described, "X")]
    return ((letter, width, "µm") for letter, width in zip("ZYX", widths, strict=True) if width)


def _series(file: Any, name: str | None) -> list[Any]:
    """The one that is named; or else all, if they are alike, as when saved page by page."""
    found = [each for each in file.series if not each.keyframe.is_reduced] or file.series
    if name is not None:
        if not name.isdigit() or int(name) >= len(found):
            raise ValueError(
                f"it holds {len(found)} images, counted from 0, and none called {name}"
            )
        return [found[int(name)]]
    if len({(each.shape, each.keyframe.photometric) for each in found}) == 1:
        return list(found)
    other = f"of {len(found)} different images the first is read: choose another with FILE:1"
    warn(other)
    return list(found[:1])


def read(path: Path, name: str | None) -> Image:
    with opened(path) as file:
        series, *more = _series(file, name)
        page, kind = series.keyframe, series.keyframe.photometric.name
        kind = "RGB" if kind == "YCBCR" and page.compression.name.endswith("JPEG") else kind
        if kind not in ("MINISBLACK", "MINISWHITE", "RGB", "PALETTE"):
            raise ValueError(f"its colours are {kind}: convert it to grey or RGB")
        if series.dataoffset is None and any(each is None for each in series):
            raise ValueError("some of its planes are missing, or lie in another file that is")
        afford((1 + len(more), *series.shape))
        pixels, axes = series.asarray(), "".join(_SAME_AS.get(c, c) for c in series.axes)
        axes = "".join(letter if letter in _NAMED else "Q" for letter in axes)
        several = bool(more) and series.kind == "ome"
        if more:  # Those of OME are no planes in depth, so they count as frames.
            pixels = np.stack([pixels, *(each.asarray() for each in more)])
            axes = ("T" if several and "T" not in axes else "Q") + axes
        if file.is_imagej and kind != "RGB":  # Its tables only colour the display.
            kind = "MINISBLACK"
        elif kind == "PALETTE":
            pixels, axes, kind = page.colormap.T[pixels.astype(int)], axes + "S", "RGB"
        first = page.samplesperpixel - len(page.extrasamples)
        alpha = tuple(first + k for k, use in enumerate(page.extrasamples) if use)
        if kind != "RGB" and not alpha and "C" not in axes:  # Grey samples: a stack, or bands.
            axes = axes.replace("S", "C" if axes.endswith("S") else "Q")
        if kind == "MINISWHITE" and pixels.dtype.kind in "bu" and not alpha:
            pixels = (2**page.bitspersample - 1) - pixels.astype(f"u{pixels.itemsize}")
            kind = "MINISBLACK"
        if kind != "RGB" and (polynomial := calibration(file)):
            pixels = np.polynomial.polynomial.polyval(pixels.astype(float), polynomial).astype("f4")
        described = _described(file, series, kind.lower())._replace(several=several)
        return Image(pixels, axes, alpha, described, tuple(_spacing(described, axes)), files(file))


def _for_imagej(metadata: dict[str, Any]) -> dict[str, Any]:
    """Its description is ASCII. Labels and Info have a tag of their own, which holds any text."""
    return {
        key: escaped(value, str.isascii)
        if isinstance(value, str) and key not in _OWN_TAG
        else value
        for key, value in metadata.items()
    }


def write(stream: BinaryIO, image: Image, made: Made) -> None:
    pixels, axes, given = image.pixels, image.axes, image.described
    samples = pixels.shape[axes.index("S")] if "S" in axes else 1
    colour = samples - len(image.alpha) >= 3
    if not isinstance(given, _Described):
        given = _Described("plain", {}, {}, "rgb" if colour else "minisblack")
    grey = "miniswhite" if given.photometric == "miniswhite" else "minisblack"
    options = given.tags | {"photometric": "rgb" if colour and given.photometric == "rgb" else grey}
    if axes.endswith(("YXS", "SYX")) and samples > 1:
        options["planarconfig"] = "contig" if axes.endswith("S") else "separate"
        extra = range(3 if options["photometric"] == "rgb" else 1, samples)
        options["extrasamples"] = [
            "unassalpha" if k in image.alpha else "unspecified" for k in extra
        ]
    else:
        options["photometric"] = grey
    imwrite, metadata = library("tifffile").imwrite, given.metadata | {"axes": axes}
    if given.kind == "ome":
        metadata["Description"] = "; ".join(f"{k}: {v}" for k, v in prefixed(made).items())
    else:
        options["software"] = made["version"]
        metadata |= prefixed(made)
    if given.several:
        with library("tifffile").TiffWriter(stream, ome=True) as file:
            for each in pixels:
                file.write(each, metadata=metadata | {"axes": axes[1:]}, **options)
        return
    if given.kind != "plain":
        with suppress(ValueError, library("tifffile").OmeXmlError):  # It cannot hold such axes.
            said = _for_imagej(metadata) if given.kind == "imagej" else metadata
            imwrite(stream, pixels, metadata=said, **options, **{given.kind: True})
            return
        stream.seek(0)
        stream.truncate()
    simple = {key: value for key, value in metadata.items() if key != "LUTs"}
    if "Q" in axes:
        del simple["axes"]
    imwrite(stream, pixels, metadata=simple, **options)
