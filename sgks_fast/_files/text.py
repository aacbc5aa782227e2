"""Lines, fields and numbers, as spreadsheets, Fortran programs and people write them."""

import codecs
import csv
import re
from pathlib import Path

from .._runtime import memory

Line = tuple[int, str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_HEAD, _HEAD_LINES = 2**15, 3  # The least bytes and lines that show how a file is laid out.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def decode(raw: bytes) -> list[Line]:
    """The numbered lines that are not blank."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:200]:  # UTF-16 without a mark, or not text.
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        content = raw.decode(encoding)
    except UnicodeDecodeError:  # A code page; it matters only in a header.
        content = raw.decode("latin-1")
    if "\0" in content:
        raise ValueError("it is not text, nor a .mat, .npz or .npy file")
    for old, new in (("\ufeff", ""), ("\x1a", ""), ("−", "-")):
        content = content.replace(old, new)
    lines = enumerate(re.split(r"\r*\n|\r", content), 1)
    return [(number, line) for number, line in lines if line.strip().strip(',;" \t')]


def read_lines(path: Path) -> list[Line]:
    memory.require(10 * path.stat().st_size, "reading this much text", "save it as .npy or .npz")
    return decode(path.read_bytes())


def read_head(path: Path) -> bytes:
    """Some whole lines from the start."""
    with path.open("rb") as stream:
        head = stream.read(_HEAD) + stream.readline()
        return head + b"".join(stream.readline() for _ in range(_HEAD_LINES - head.count(b"\n")))


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field) or _SPECIAL.fullmatch(field))


def number(field: str, line: int) -> float:
    """The value of a field, with either decimal mark."""
    if _SPECIAL.fullmatch(field):
        return float(field)
    match = _NUMBER.fullmatch(field)
    if not match or (match[3] and match[1].lstrip("+-").isdigit()):
        raise ValueError(
            f"line {line}: " + (f"{field!r} is not a number" if field else "empty field")
        )
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")


def find_delimiter(lines: list[Line], decimal: str | None) -> str | None:
    """The character between fields, or None for white space."""
    bare = [re.sub(r'"[^"]*"', '""', line).strip() for _, line in lines]
    for delimiter in ";|":
        if any(delimiter in line for line in bare):
            return delimiter
    blank = "\t" if all("\t" in line and " " not in line for line in bare) else None
    if decimal == "comma" or not any("," in line for line in bare):
        return blank
    words = [word for line in bare for word in line.split()]
    inside = all(re.fullmatch(r"[^,]*\d,\d[^,]*|[^,]*", word) for word in words)
    if inside and len(words) > len(bare):
        return blank
    if decimal == "point" or not inside or any("." in word for word in words):
        return ","
    # One comma a line: no table has rows without one, or integers like 05 and −0.
    if any("," not in word or re.search(r",0\d|-0,", word) for word in words):
        return None
    raise ValueError(
        f"line {lines[0][0]}: the comma in {bare[0]!r} may be a decimal mark, or separate two "
        "columns: say which with --decimal comma or --decimal point"
    )


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:  # Only plain blanks: a no-break space groups thousands.
        return [field.strip('"') for field in re.split(r"[ \t]+", line.strip())]
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [field.strip() for field in fields]


def settle_commas(
    rows: list[tuple[int, list[str]]], delimiter: str | None, decimal: str | None
) -> None:
    """Refuse commas in numbers unless they are surely decimal marks."""
    commas = [(line, field) for line, fields in rows for field in fields if "," in field]
    points = [(line, field) for line, fields in rows for field in fields if "." in field]
    if commas and (points or decimal == "point"):
        line, field = commas[0]
        raise ValueError(f"line {line}: {field!r} has a comma, but the decimal mark is a point")
    if points and decimal == "comma":
        line, field = points[0]
        raise ValueError(f"line {line}: {field!r} has a point, but the decimal mark is a comma")
    if (
        commas
        and not decimal
        and delimiter != ";"
        and all(_GROUPED.fullmatch(f) for _, f in commas)
    ):
        raise ValueError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} may be a decimal mark or group "
            "thousands: pass --decimal comma, or save the file without grouping"
        )
