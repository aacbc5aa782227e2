"""Images in FITS, with their keywords and the tables that those refer to."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .extras import library
from .image import Image, afford
from .provenance import Made, as_cards, micrometres

_FITS = "astropy.io.fits"
# These describe the numbers or the place of the image that was read, and not those of a result.
_STALE = (
    "BLANK",
    "BSCALE",
    "BZERO",
    "CHECKSUM",
    "DATASUM",
    "DATAMIN",
    "DATAMAX",
    "INHERIT",
    "NEXTEND",
    "SATURATE",
)
_TABLES = {"WCSDVARR", "D2IMARR"}  # Of distortion. Those of coordinates are named in PSi_0.
_SKY = re.compile("RA--|DEC-|[GE]LON|[GE]LAT")
_ARCSECONDS = {"deg": 3600.0, "arcmin": 60.0, "arcsec": 1.0, "mas": 1e-3, "rad": 648e3 / np.pi}
_SPELT_OUT = re.compile(r"^(deg|arcmin|arcsec|rad)(?:ree|ute|ond|ian)?s?$")
_TYPES = {
    "C": re.compile(
        "FREQ|WAV|AWAV|V(ELO|RAD|OPT)|FELO|ZOPT|ENER|BETA|STOKES|LAMBDA|BAND|FILTER|RGB"
    ),
    "T": re.compile("TIME|UTC|TAI|TT|TDB|MJD"),
}


class Described(NamedTuple):
    header: Any
    tables: list[Any]


def _letter(header: Any, number: int) -> str:
    """Of an axis, counted from 1 and from the fastest."""
    kind = str(header.get(f"CTYPE{number}", "")).upper()
    named = next((letter for letter, pattern in _TYPES.items() if pattern.match(kind)), "Q")
    return "XY"[number - 1] if number <= 2 and (named == "Q" or header["NAXIS"] <= 2) else named


def _axes(header: Any) -> str:
    letters = [_letter(header, number) for number in range(1, header["NAXIS"] + 1)]
    for k, letter in enumerate(letters):  # Such as polarisation after frequency.
        letters[k] = "Q" if letter in letters[:k] else letter
    for missing in (letter for letter in "XY" if letter not in letters and "Q" in letters):
        letters[letters.index("Q")] = missing
    return "".join(reversed(letters))


def _number(header: Any, key: str, default: float) -> float:
    return float(value if isinstance(value := header.get(key), int | float) else default)


def _spacing(header: Any, axes: str) -> Iterator[tuple[str, float, str]]:
    """Along the axes that have coordinates on the sky, or in a unit of length."""
    for number, letter in enumerate(reversed(axes.replace("Q", "Z", "Z" not in axes)), 1):
        pairs = [f"{row}_{number}" for row in range(1, len(axes) + 1)]
        steps = [_number(header, f"CD{pair}", 0) for pair in pairs]
        if not any(steps):
            turn = (_number(header, f"PC{pair}", pair[0] == pair[-1]) for pair in pairs)
            scale = float(any(f"PC{pair}" in header for pair in pairs))
            steps = [_number(header, f"CDELT{row}", scale) * t for row, t in enumerate(turn, 1)]
        on_the_sky = _SKY.match(str(header.get(f"CTYPE{number}", "")))
        unit = str(header.get(f"CUNIT{number}") or "").strip().lower()
        unit = _SPELT_OUT.sub(r"\1", unit) or ("deg" if on_the_sky else "")
        if letter in "XYZ" and (width := float(np.linalg.norm(steps))):
            if unit in _ARCSECONDS:
                yield letter, width * _ARCSECONDS[unit], "arcsec"
            elif length := micrometres(width, unit):
                yield letter, length, "µm"


def read(path: Path, name: str | None) -> Image:
    with library(_FITS).open(path, memmap=False) as file:
        units = [file[int(name) if name.isdigit() else name]] if name else file
        images = (each for each in units if each.is_image and each.shape)
        if (
            unit := next((each for each in images if name or each.name not in _TABLES), None)
        ) is None:
            raise ValueError("it holds no image")
        afford(unit.shape)
        blank, pixels = unit.header.get("BLANK"), np.array(unit.data)
        if pixels.dtype.kind == "u" and pixels.itemsize > 1 and blank is not None:
            pixels = np.where(pixels == blank + 2 ** (8 * pixels.itemsize - 1), np.nan, pixels)
        header = unit.header.copy()
        if header.get("INHERIT") is True:
            header.extend(file[0].header.copy(strip=True), unique=True)
        names = _TABLES | {str(v).upper() for k, v in header.items() if re.match(r"PS\d+_0", k)}
        tables = [each.copy() for each in file if each.name in names and each is not unit]
        axes = _axes(header)
        return Image(pixels, axes, (), Described(header, tables), tuple(_spacing(header, axes)))


def write(stream: BinaryIO, image: Image, made: Made) -> None:
    fits, given = library(_FITS), image.described
    header, tables = given if isinstance(given, Described) else (fits.Header(), [])
    header = header.copy(strip=True)
    for card in _STALE + ("EXTNAME",) * (header.get("EXTNAME") == "COMPRESSED_IMAGE"):
        header.remove(card, ignore_missing=True, remove_all=True)
    for card in [name for name in header if name.startswith("SGKS")]:
        del header[card]
    header.update(as_cards(made))
    units = fits.HDUList([fits.PrimaryHDU(image.with_samples_at(0), header), *tables])
    units.writeto(stream, output_verify="silentfix+ignore")
