"""Matrix Market files.

SciPy's reader is not used: it allocates what the header declares, and reads 1.5D+03 or 1,5 as
other numbers without a word.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array
from .text import Line, number

_VALUES = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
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


def parse(lines: list[Line]) -> Any:
    """A sparse or dense matrix."""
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
    if count != len(body) - 1:
        raise ValueError(
            f"line {body[0][0]} declares {count:,} entries, but {len(body) - 1:,} follow"
        )
    body = body[1:]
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
        columns, rows = np.triu_indices(n, skew)
    if symmetry != "general":
        if (rows > columns).any():
            _refuse(rows < columns, body, f"a {symmetry} matrix stores only one triangle")
        off = rows != columns
        values = np.append(values, _MIRRORS[symmetry](values[off]))
        rows, columns = np.append(rows, columns[off]), np.append(columns, rows[off])
    return sp.coo_array((values, (rows, columns)), shape=(m, n))
