"""Matrix Market files.

SciPy's reader allocates what the header declares, and reads 1.5D+03 or 1,5 as other numbers without
a word. So it gets only a file that has been checked to be plain.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from .._types import Array
from . import text
from .text import Line, number

_CHUNK = 2**18  # Bytes that are checked at a time, in cache.
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}


def recognises(lines: list[Line]) -> bool:
    return any("%matrixmarket" in line.lower() for _, line in lines[:20])


def _entries(lines: list[Line], width: int) -> Array:
    try:
        entries = np.loadtxt((line for _, line in lines), ndmin=2, comments=None) if lines else None
    except ValueError:
        entries = None
    if entries is not None and entries.shape[1] == width:
        return entries
    rows = []
    for at, line in lines:  # Slower, but it knows more spellings, and finds the line at fault.
        rows.append([number(field, at) for field in line.replace(";", " ").split()])
        if len(rows[-1]) != width:
            raise ValueError(f"line {at}: {len(rows[-1])} numbers, but {width} are expected")
    return np.array(rows).reshape(-1, width)


def _refuse(wrong: Array, lines: list[Line], cause: str) -> None:
    if wrong.any():
        raise ValueError(f"line {lines[int(np.argmax(wrong))][0]}: {cause}")


class _Header(NamedTuple):
    sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int
    line: int  # The number of its last line.


def _header(lines: list[Line]) -> _Header:
    banner, kind, layout, field, symmetry = (*lines[0][1].lower().split(), "", "", "", "")[:5]
    known = layout in ("coordinate", "array") and field in _VALUES and kind == "matrix"
    body = [line for line in lines if not line[1].lstrip().startswith("%")]
    if (
        not known
        or banner.lstrip("%") != "matrixmarket"
        or symmetry not in ("general", *_MIRRORS)
        or not body
    ):
        raise ValueError(f"line {lines[0][0]}: this is not a complete Matrix Market header")
    sparse = layout == "coordinate"
    sizes = _entries(body[:1], 2 + sparse)
    with np.errstate(invalid="ignore"):
        _refuse(
            ~((sizes >= 0) & (sizes < 2**53) & (sizes % 1 == 0)).all(1), body, "impossible sizes"
        )
    m, n, skew = int(sizes[0, 0]), int(sizes[0, 1]), symmetry == "skew-symmetric"
    _refuse(np.array([symmetry != "general" and m != n]), body, f"a {symmetry} matrix is square")
    stored = m * n if symmetry == "general" else n * (n + 1) // 2 - n * skew
    count = int(sizes[0, 2]) if sparse else stored
    return _Header(sparse, field, symmetry, (m, n), count, body[0][0])


def _by_hand(lines: list[Line]) -> Any:
    sparse, field, symmetry, (m, n), count, last = _header(lines)
    body = [line for line in lines if line[0] > last and not line[1].lstrip().startswith("%")]
    if count != len(body):
        raise ValueError(f"line {last} declares {count:,} entries, but {len(body):,} follow")
    entries = _entries(body, 2 * sparse + _VALUES[field])
    values = np.ones(count) if field == "pattern" else entries[:, 2 * sparse]
    values = values + 1j * entries[:, -1] if field == "complex" else values
    if sparse:
        indices = entries[:, :2]
        inside = (indices >= 1) & (indices <= (m, n)) & (indices == np.floor(indices))
        _refuse(~inside.all(1), body, f"the position is not in a {m} × {n} matrix, counted from 1")
        rows, columns = indices.T.astype(np.int64) - 1
    elif symmetry == "general":
        return values.reshape(n, m).T
    else:
        columns, rows = np.triu_indices(n, symmetry == "skew-symmetric")
    if symmetry != "general":
        if (rows > columns).any():
            _refuse(rows < columns, body, f"a {symmetry} matrix stores only one triangle")
        off = rows != columns
        values = np.append(values, _MIRRORS[symmetry](values[off]))
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    return sp.coo_array((values, (rows, columns)), shape=(m, n))


def _plain_numbers(chunk: bytes, whole: bool) -> int:
    """The count of numbers in some lines. Raises ValueError unless all are like −1.5e+3."""
    marks = chunk.translate(None, b"0123456789")  # The order of these must be sign, point, e, sign.
    a, s = np.frombuffer(b" " + chunk, np.uint8), np.frombuffer(b" " + marks + b" ", np.uint8)
    blank, sign, letter = a <= 32, (a == 43) | (a == 45), a > 57
    point, exponent, signed = s == 46, s > 57, (s == 43) | (s == 45)
    late = point | exponent
    if (
        marks.translate(None, b" \t\r\n-" if whole else b" \t\r\n-+.eE")
        or (sign[1:] & ~(blank | letter)[:-1]).any()
        or (blank[1:] & (sign | letter)[:-1]).any()
        or ((point[:-1] & point[1:]) | (exponent[:-1] & late[1:])).any()
        or (exponent[:-2] & signed[1:-1] & late[2:]).any()
    ):
        raise ValueError("its numbers are not plain")
    return int(np.count_nonzero(blank[:-1] > blank[1:]))


def _count(path: Path, whole: bool, start: int, end: int) -> int:
    """`_plain_numbers` of the lines between two places in a file."""
    numbers = 0
    with path.open("rb") as stream:
        stream.seek(start)
        while chunk := stream.read(min(_CHUNK, end - stream.tell())):
            chunk += b"" if chunk.endswith(b"\n") else stream.readline()
            if not chunk.endswith(b"\n"):  # Some versions of SciPy crash on that.
                raise ValueError("its last line has no end")
            numbers += _plain_numbers(chunk, whole)
    return numbers


def _by_scipy(path: Path, header: _Header) -> Any:
    """Raises ValueError for anything that SciPy might read differently."""
    width, size = 2 * header.sparse + _VALUES[header.field], path.stat().st_size
    with path.open("rb") as stream:
        for _ in range(header.line):
            stream.readline()
        start = stream.tell()
        middle = stream.seek((start + size) // 2) + len(stream.readline())
    count = partial(_count, path, header.field.endswith(("integer", "pattern")))
    with ThreadPoolExecutor(2) as pool:  # About half of the check needs no GIL.
        numbers = sum(pool.map(count, (start, middle), (middle, size)))
    if not numbers or numbers != width * header.entries:
        raise ValueError("it has not the numbers that it declares")
    matrix = scipy.io.mmread(str(path))
    if header.sparse and header.symmetry != "general":  # The stored entries come first.
        rows, columns = matrix.row[: header.entries], matrix.col[: header.entries]
        if (rows > columns).any() and (rows < columns).any():
            raise ValueError("it has both triangles")
    return sp.coo_array(matrix) if header.sparse else matrix


def read(path: Path) -> Any:
    """A sparse or dense matrix."""
    with suppress(ValueError, OverflowError, RuntimeError):
        if (head := text.read_head(path)).isascii() and b"\0" not in head:
            return _by_scipy(path, _header(text.decode(head)))
    return _by_hand(text.read_lines(path))  # It knows more spellings, and finds the line at fault.
