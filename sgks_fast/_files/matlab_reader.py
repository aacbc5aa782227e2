"""A script that copies one variable of a MATLAB file into an .npz file. See `matlab.py`.

Its arguments are the two files, the memory limit, and the names that lead to the variable. For a
struct, or for no name, it writes the `fields` that there are. It imports nothing of this package.
"""

import math
import sys
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp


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
        return group[name]

    def numbers(dataset: Any) -> Any:
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{dataset.name} is stored in another file")
        if dataset.attrs.get("MATLAB_class") in (b"char", "char") or dataset.attrs.get(
            "MATLAB_empty"
        ):
            raise ValueError(f"{dataset.name} is text, or is empty")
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
    source, destination, memory, *chain = sys.argv[1:]
    try:
        reader = _new if scipy.io.matlab.matfile_version(source)[0] == 2 else _old
        arrays = reader(source, chain, float(memory))
        if "data" in arrays and arrays["data"].dtype.kind not in "biufc":
            raise ValueError(f"{chain[-1]} does not hold numbers")
        np.savez(destination, **arrays)
    except Exception as error:
        sys.exit(str(error) or type(error).__name__)
