"""A script that copies variables of a MATLAB file into an .npz file. See `matlab.py`.

Its arguments are the two files and the memory limit. Each line of input has the names that lead to
a variable, and is answered with a fault, or with an empty string. For a struct, or for no name, it
writes the `fields` that there are. It imports nothing of this package.
"""

import json
import math
import re
import sys
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

# Objects such as tables, dates and strings are stored as a few integers that point elsewhere.
_NUMERIC = re.compile(r"double|single|logical|u?int(8|16|32|64)")


def _require(shape: tuple[int, ...], limit: float) -> None:
    if (size := 8 * math.prod(map(int, shape))) > limit:
        raise ValueError(f"an array of shape {shape} needs {size / 1e9:,.1f} GB of memory")


def _old(path: str, names: list[str], limit: float) -> dict[str, Any]:
    """Versions 4 to 7."""
    variables = {name: about for name, *about in scipy.io.whosmat(path)}
    if not names:
        return {"fields": list(variables)}
    shape, kind = variables[names[0]]
    # A sparse matrix stores one offset for each column. Logical ones may be sparse.
    _require(shape[1:] if kind in ("sparse", "logical") else shape, limit)
    if kind == "cell" or (kind == "struct" and math.prod(shape) != 1):
        raise ValueError(f"{names[0]} is a {kind} array, not numbers")
    value = scipy.io.loadmat(path, variable_names=names[:1])[names[0]]
    for name in names[1:]:
        value = value[name].item()
    if isinstance(value, scipy.io.matlab.MatlabOpaque | scipy.io.matlab.MatlabFunction):
        raise ValueError(f"{names[-1]} is an object, such as a table or a date, not numbers")
    if sp.issparse(value):
        value = value if value.format == "csc" else value.tocsc()
        return {key: getattr(value, key) for key in ("data", "indices", "indptr", "shape")}
    return {"fields": value.dtype.names} if value.dtype.names else {"data": value}


def _new(path: str, names: list[str], limit: float) -> dict[str, Any]:
    """Version 7.3, which is HDF5."""
    try:
        import h5py
    except ImportError:
        raise ImportError("version 7.3 needs h5py: install sgks-fast[hdf5]") from None

    def child(group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise ValueError(f"{name} is missing, or is a link")
        kind = group[name].attrs.get("MATLAB_class", "double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if kind != "struct" and not _NUMERIC.fullmatch(kind):
            raise ValueError(f"{name} is a {kind}, not numbers: save it as a numeric array")
        return group[name]

    def numbers(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} is stored in another file")
        if dataset.attrs.get("MATLAB_empty"):
            raise ValueError(f"{dataset.name} is empty")
        _require(dataset.shape, limit)
        values = np.asarray(dataset)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(path, "r") as node:
        for name in names:
            node = child(node, name)
        if isinstance(node, h5py.Dataset):
            return {"data": numbers(node).T}
        if "MATLAB_sparse" not in node.attrs:
            return {"fields": [key for key in node if not key.startswith("#")]}
        data, rows, starts = (
            numbers(child(node, key)).ravel() if key in node else np.empty(0)
            for key in ("data", "ir", "jc")
        )
        shape = int(node.attrs["MATLAB_sparse"]), starts.size - 1
        return {
            "data": data,
            "indices": rows.astype(int),
            "indptr": starts.astype(int),
            "shape": shape,
        }


if __name__ == "__main__":
    source, destination, memory = sys.argv[1:]
    for chain in map(json.loads, sys.stdin):
        try:
            reader = _new if scipy.io.matlab.matfile_version(source)[0] == 2 else _old
            arrays, fault = reader(source, chain, float(memory)), ""
            if "data" in arrays and arrays["data"].dtype.kind not in "biufc":
                raise ValueError(f"{chain[-1]} does not hold numbers")
            np.savez(destination, **arrays)
            del arrays
        except Exception as error:
            fault = str(error) or type(error).__name__
        print(json.dumps(fault), flush=True)
