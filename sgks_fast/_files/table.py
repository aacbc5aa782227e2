"""Columns of numbers in text. A plainly written file is left to `np.loadtxt`."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._types import Array
from . import text
from .text import Line

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?A]))")  # But not a spreadsheet's #N/A or #DIV/0!.
_NUMERIC_START = re.compile(r"""[\s"',;]*([+-]?[.,]?\d|[+-]?(nan|inf|infinity)\b)""", re.I)
# No heading, but a number that is missing, or has lost its first character.
_DAMAGED = re.compile(r"n/?a|null|none|#.*|\W+|\W+\d.*|\D?.?\d*[.,]\d+(e[+-]?\d+)?", re.I)
_MISSING = re.compile(r"n/?a|null|none|#[A-Z/0]+[!?A]", re.I)
_UNIT = re.compile(r"[^\d.,+-]|1/|10\^")  # Its start, which is not that of a number.
_NO_UNIT = re.compile(r"[\[(]?([-–—]+|%)[\])]?")
_LEAST_INDEX = 3  # Rows. Fewer that count up from 0 do so by chance.
_PICK = "to read one column, give FILE:NAME"


class Hints(NamedTuple):
    """What the user has said of text files, for where their content leaves doubt."""

    decimal: str | None = None  # "point" or "comma".
    header: bool | None = None  # Whether a first row that could be either is a header.
    numbered: bool | None = None  # Whether a first column of 0, 1, 2, … only numbers the rows.


class _Layout(NamedTuple):
    rows: list[Line]
    delimiter: str | None
    above: tuple[int, list[str]] | None  # The line above the rows, and its fields.
    labelled: bool  # Whether the header shows that the first column holds the rows' labels.


def _fields(line: str, delimiter: str | None) -> list[str]:
    fields = text.split(line, delimiter)
    while len(fields) > 1 and not fields[-1]:
        fields.pop()
    return fields


def _counts(fields: list[str]) -> bool:
    return fields == list(map(str, range(len(fields))))


def _layout(lines: list[Line], hints: Hints) -> _Layout:
    lines = [line for line in lines if not _COMMENT.match(line[1])]
    # pandas and R leave the heading of their labels empty, and those need not be numbers.
    if len(lines) > 1 and (blank := re.match(r'(?:"")?([,;\t])(?=\S)', lines[0][1])):
        names = _fields(lines[0][1], blank[1])
        named = _counts(names[1:]) or not any(map(text.is_number, names[1:]))
        if named and _fields(lines[1][1], blank[1])[0]:
            return _Layout(lines[1:], blank[1], (lines[0][0], names), True)
    first = next((i for i, (_, line) in enumerate(lines) if _NUMERIC_START.match(line)), None)
    if first is None:
        cause = lines and f"line {lines[-1][0]}: no line starts with a number; {_PICK}"
        raise ValueError(cause or "it is empty")
    first += bool(
        hints.header
        and not first
        and len(lines) > 1
        and _counts(re.split(r"[\s,;|]+", lines[0][1].strip()))
    )
    delimiter = text.find_delimiter(lines[first:], hints.decimal)
    if not first:
        return _Layout(lines, delimiter, None, False)
    (at, line), row = lines[first - 1], lines[first][1]
    names, width = _fields(line, delimiter), len(_fields(row, delimiter))
    data = len(names) == width > 1 and all(map(text.is_number, names[1:])) and not hints.header
    if data and not (width > 2 and _counts(names[1:])):  # A row whose first value is damaged.
        text.number(names[0], at)
    # R's write.table gives no heading at all to its quoted labels.
    labelled = len(names) == width - 1 and line.startswith('"') and row.startswith('"1"')
    if len(text.split(row, delimiter)) >= len(names) > width:  # The last columns are empty.
        names = names[:width]
    return _Layout(lines[first:], delimiter, (at, [""] * labelled + names), labelled)


def _by_numpy(path: Path, head: bytes, layout: _Layout) -> Array:
    """Raises ValueError for anything that NumPy might read differently."""
    skipped, source = layout.rows[0][0] - 1, io.TextIOWrapper(path.open("rb"), "ascii")
    with source:
        if b"\0" in head or head.count(b"\r") not in (0, head.count(b"\r\n")):
            raise ValueError("its lines are not plain")
        options = {"delimiter": layout.delimiter, "comments": None, "ndmin": 2, "encoding": "ascii"}
        if head.isascii():  # NumPy is faster with a path.
            values = np.loadtxt(path, skiprows=skipped, **options)  # type: ignore[call-overload]
        else:
            start = sum(map(len, head.splitlines(keepends=True)[:skipped]))
            source.buffer.seek(start or 3 * head.startswith(b"\xef\xbb\xbf"))
            values = np.loadtxt(source, **options)  # type: ignore[call-overload]
    return np.asarray(values[:, int(layout.labelled) :])


def _numbers(rows: list[tuple[int, list[str]]], delimiter: str | None, hints: Hints) -> Array:
    text.settle_commas(rows, delimiter, hints.decimal)
    values = np.empty((len(rows), len(rows[0][1])))
    for row, (at, fields) in zip(values, rows, strict=True):
        numbers = [text.number(field, at) for field in fields]
        if len(fields) != row.size:
            raise ValueError(
                f"line {at}: {len(fields)} columns, but line {rows[0][0]} has {row.size}"
            )
        row[:] = numbers
    return values


def _by_hand(layout: _Layout, hints: Hints) -> Array:
    rows = [(at, _fields(line, layout.delimiter)[layout.labelled :]) for at, line in layout.rows]
    used = {k for _, fields in rows for k, field in enumerate(fields) if field}
    if len(rows) > 1:  # A column that is empty throughout is no gap in the data.
        rows = [(at, [field for k, field in enumerate(fields) if k in used]) for at, fields in rows]
    try:
        return _numbers(rows, layout.delimiter, hints)
    except ValueError as error:
        named = layout.above and len(layout.above[1]) > 1 and "not a number" in str(error)
        raise ValueError(f"{error}; {_PICK}" if named else str(error)) from None


def _headers(layout: _Layout, values: Array, hints: Hints) -> tuple[bool, ...]:
    """Whether the first row may be the numbers of the columns, as pandas writes by default."""
    if layout.above or hints.header is not None or len(values) < 2:
        return (False,)
    if not _counts(_fields(layout.rows[0][1], layout.delimiter)):
        return (False,)
    return True, False


def _indices(layout: _Layout, values: Array, hints: Hints) -> tuple[bool, ...]:
    """Whether the first column may be the numbers of the rows."""
    if layout.labelled or values.shape[1] < 2:
        return (False,)
    if hints.numbered is not None:
        return (hints.numbered and bool((np.diff(values[:, 0]) == 1).all()),)
    leading = [_fields(line, layout.delimiter)[0] for _, line in layout.rows[:_LEAST_INDEX]]
    counted = len(leading) == _LEAST_INDEX and _counts(leading)
    return (True, False) if counted and (np.diff(values[:, 0]) == 1).all() else (False,)


def _settle(layout: _Layout, values: Array, hints: Hints, size: int | None) -> Array:
    """Leave out what is no data. The `size` that is needed can decide that."""
    if layout.above and len(layout.above[1]) == values.shape[1] == 1 and values.size != size:
        at, (heading,) = layout.above
        doubt = _DAMAGED.fullmatch(heading) or values.size + 1 == size
        if doubt and not hints.header:
            raise ValueError(
                f"line {at}: {heading!r} is not a number; if it is a header, pass --header yes"
            )
    readings = list(product(_headers(layout, values, hints), _indices(layout, values, hints)))
    fitting = [(r, c) for r, c in readings if values[int(r) :, int(c) :].size == size]
    (header, index), *others = fitting or readings
    at, line = layout.rows[0]
    if any(other != header for other, _ in others):
        # A writer that spells a whole number as 4.0 would not have written 0 as data.
        if not re.search(r"\d\.0(?![\dEe])", " ".join(row for _, row in layout.rows[1:100])):
            raise ValueError(
                f"line {at}: {line[:24]!r} may be the numbers of the columns, as pandas writes "
                "them, or data: say which with --header yes or --header no"
            )
    elif others:
        raise ValueError(
            "the first column, 0, 1, 2, …, may be the numbers of the rows, or data: say which "
            "with --index yes or --index no"
        )
    return values[int(header) :, int(index) :]


def read(path: Path, hints: Hints, size: int | None = None) -> Array:
    """The numbers as a matrix. Comments (# or %) and a header above the numbers are passed over."""
    try:
        if hints.decimal == "comma":
            raise ValueError("NumPy knows only points")
        layout = _layout(text.decode(head := text.read_head(path)), hints)
        values = _by_numpy(path, head, layout)
    except ValueError:  # Slower, but it knows more spellings, and finds the line at fault.
        layout = _layout(text.read_lines(path), hints)
        values = _by_hand(layout, hints)
    return _settle(layout, values, hints, size)


def _records(lines: list[Line], delimiter: str | None) -> Iterator[tuple[int, list[str]]]:
    """A quoted remark may hold the delimiter, or run over several lines."""
    plain = (line if delimiter else line.replace("\t", " ").strip() for _, line in lines)
    reader = csv.reader(plain, delimiter=delimiter or " ", skipinitialspace=True)
    for fields in reader:
        yield lines[reader.line_num - 1][0], [field.strip() for field in fields]


def _matching(name: str, names: list[str]) -> list[int]:
    """The places of a heading: as it is spelt, or else in any case."""
    exact = [i for i, each in enumerate(names) if each == name]
    return exact or [i for i, each in enumerate(names) if each.casefold() == name.casefold()]


def _are_units(fields: list[str], below: list[str], place: int) -> bool:
    """Whether a row has words or dashes, and no numbers, over the columns of numbers."""
    over = [field for field, value in zip(fields, below, strict=False) if text.is_number(value)]
    worded = any(_UNIT.match(field) and not _DAMAGED.fullmatch(field) for field in over)
    worded |= len(over) > 1 and all(map(_NO_UNIT.fullmatch, over))  # One may be a missing value.
    missing = any(map(_MISSING.fullmatch, fields[place : place + 1]))
    return worded and not missing and not any(map(text.is_number, fields))


def read_column(path: Path, name: str, hints: Hints) -> Array:
    """The column under a heading, and under any units. The other columns may hold anything."""
    lines, found = text.read_lines(path), list[tuple[list[str], list[Line], str | None]]()
    for (i, (at, line)), delimiter in product(enumerate(lines[:100]), (*";|\t,", None)):
        header = line.lstrip("#% ")
        if name.casefold() in header.casefold() and (delimiter is None or delimiter in header):
            names = next(_records([(at, header)], delimiter))[1]
            rest = [each for each in lines[i + 1 :] if not _COMMENT.match(each[1])]
            width = len(next(_records(rest, delimiter))[1]) if rest else 0
            names = names if any(names[width:]) else names[:width]
            wide = width >= len(names)
            if wide and _matching(name, names):
                found.append((names, rest, delimiter))
                if name in names:
                    break
    if not found:
        raise ValueError(f"it has no column with the heading {name!r}")
    names, rest, delimiter = found[-1] if name in found[-1][0] else found[0]
    place, *others = _matching(name, names)
    if others:
        raise ValueError(f"it has {len(others) + 1} columns with the heading {name!r}")
    records = list(_records(rest, delimiter))
    units = len(records) > 1 and _are_units(records[0][1], records[1][1], place)
    for at, fields in records[units:]:
        if any(fields[len(names) :]) or len(fields) < len(names):
            raise ValueError(f"line {at}: {len(fields)} columns, but the header has {len(names)}")
    return _numbers([(at, row[place : place + 1]) for at, row in records[units:]], delimiter, hints)
