"""Matrix Market files.

SciPy's reader allocates what the header declares, and reads 1.5D+03 or 1,5 as other numbers without
a word. So it gets only a file that has been checked to be plain.
"""

from contextlib import suppress
from functools import cache
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse as sp

from sgks_kernels.sparse._scan import BITS, scan

from .._types import Array
from . import text
from .text import Line, number

_CHUNK = 2**18  # Bytes that are checked at a time, in cache.
# The newest SciPy warns without this argument, and the oldest does not know it.
_AS_ARRAY = {"spmatrix": False} if "spmatrix" in signature(scipy.io.mmread).parameters else {}
_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
_DIGITS, _BLANKS = b"0123456789", b" \t\r\n"
# Numbers like −1.5e+3 between blanks: for each state, the characters that lead to another.
_GRAMMAR = {
    "blank": {_BLANKS: "blank", b"-": "sign", _DIGITS: "digits", b".": "point"},
    "sign": {_DIGITS: "digits", b".": "point"},
    "digits": {_BLANKS: "blank", _DIGITS: "digits", b".": "fraction", b"eE": "e"},
    "point": {_DIGITS: "fraction"},
    "fraction": {_BLANKS: "blank", _DIGITS: "fraction", b"eE": "e"},
    "e": {b"+-": "e and sign", _DIGITS: "exponent"},
    "e and sign": {_DIGITS: "exponent"},
    "exponent": {_BLANKS: "blank", _DIGITS: "exponent"},
}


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


@cache
def _automaton(whole: bool) -> Array:
    """The table for `scan`. A step that `_GRAMMAR` lacks leads to an error, for good."""
    states, table = [*_GRAMMAR, "error"], np.zeros(256, np.int64)
    for place, state in enumerate(states):
        following = np.full(256, states.index("error"), np.int64)
        for characters, target in _GRAMMAR.get(state, {}).items():
            if not (whole and characters in (b".", b"eE")):
                following[list(characters)] = states.index(target)
        table |= (BITS * following) << (BITS * place)
    return table


def _by_scipy(path: Path, header: _Header) -> Any:
    """Raises ValueError for anything that SciPy might read differently."""
    width, numbers = 2 * header.sparse + _VALUES[header.field], 0
    table = _automaton(header.field.endswith(("integer", "pattern")))
    with path.open("rb") as stream:
        for _ in range(header.line):
            stream.readline()
        while chunk := stream.read(_CHUNK) + stream.readline():
            state, count = scan(table, np.frombuffer(chunk, np.uint8))
            # Some versions of SciPy crash on a last line without an end.
            if state or not chunk.endswith(b"\n"):
                raise ValueError("its numbers are not plain")
            numbers += count
    if not numbers or numbers != width * header.entries:
        raise ValueError("it has not the numbers that it declares")
    matrix = scipy.io.mmread(str(path), **_AS_ARRAY)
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
