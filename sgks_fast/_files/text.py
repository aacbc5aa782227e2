"""Lines, fields and numbers, as spreadsheets, Fortran programs and people write them."""

import csv
import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from .._runtime import memory

Line = tuple[int, str]

# Numbers are ASCII, so a code page matters only in a heading. Latin-1 takes the bytes of any.
_NARROW = ["ascii", "utf_8", "cp1252", "latin_1"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]  # A digit has a zero byte.
_MOST_DIGITS = 1100  # In a row. Any double can be written out exactly with 1,074.
_TOO_LONG = re.compile(rf"(?<!\d)\d{{{_MOST_DIGITS + 1}}}")
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d++[.,]?\d*|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?", re.I | re.A)
_SPECIAL = re.compile(r"[+-]?(nan|inf|infinity)", re.I)
_HEAD, _HEAD_LINES = 2**15, 3  # The least bytes and lines that show how a file is laid out.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def _strangeness(content: str) -> tuple[bool, bool, int]:
    """A table has no language that would tell its encoding. But it has digits, and is ASCII."""
    foreign = len(content) - len(content.encode("ascii", "ignore"))
    return not re.search("[0-9]", content), "\0" in content, foreign


def decode(raw: bytes) -> list[Line]:
    """The numbered lines that are not blank."""
    readings = from_bytes(raw, threshold=math.inf, cp_isolation=_WIDE if b"\0" in raw else _NARROW)
    content = min(map(str, readings), key=_strangeness)
    if "\0" in content:
        raise ValueError("it is not text, nor a .mat, .npz or .npy file")
    for old, new in (("\ufeff", ""), ("\x1a", ""), ("−", "-")):
        content = content.replace(old, new)
    content = re.sub(r"(?<!\r)\r++\n|\r", "\n", content)
    if long := _TOO_LONG.search(content):
        line = content.count("\n", 0, long.start()) + 1
        raise ValueError(f"line {line}: a number has more than {_MOST_DIGITS:,} digits")
    lines = enumerate(content.split("\n"), 1)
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
