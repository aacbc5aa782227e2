"""MATLAB files: version 7.3, which is HDF5, and the older ones.

A variable is a function that loads it, and a struct is a dictionary of such functions.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .. import _memory


def _require(shape: tuple[int, ...]) -> None:
    _memory.require(8 * math.prod(map(int, shape)), f"an array of shape {shape}", "check the file")


def _unwrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {name: partial(_unwrapped, value[name].item()) for name in value.dtype.names}
    return value


def _old(path: Path, name: str, shape: tuple[int, ...], kind: str) -> Any:
    # A sparse matrix stores one offset for each column. Logical ones may be sparse.
    _require(shape[1:] if kind in ("sparse", "logical") else shape)
    if kind in ("cell", "struct") and math.prod(shape) > 1:
        raise ValueError(f"{name} is a {kind} array, not numbers")
    return _unwrapped(scipy.io.loadmat(path, variable_names=[name])[name])


def _numbers(dataset: Any) -> Any:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is stored in another file")
    _require(dataset.shape)
    values = np.asarray(dataset)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _child(group: Any, name: str) -> Any:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name} is missing, or is a link")
    return group[name]


def _new(path: Path, *names: str) -> Any:
    try:
        import h5py
    except ImportError:
        raise ImportError("version 7.3 needs h5py: install sgks-fast[hdf5]") from None

    with h5py.File(path, "r") as node:
        for name in names:
            node = _child(node, name)
        if isinstance(node, h5py.Dataset):
            if node.attrs.get("MATLAB_class") in (b"char", "char") or node.attrs.get(
                "MATLAB_empty"
            ):
                raise ValueError(f"{names[-1]} is text, or is empty")
            return _numbers(node).T
        if "MATLAB_sparse" not in node.attrs:
            return {
                key: partial(_new, path, *names, key) for key in node if not key.startswith("#")
            }
        data, rows, starts = (
            _numbers(_child(node, key)).ravel() if key in node else np.empty(0)
            for key in ("data", "ir", "jc")
        )
        shape = int(node.attrs["MATLAB_sparse"]), starts.size - 1
        return sp.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)


def loaders(path: Path) -> dict[str, Callable[[], Any]]:
    """The variables in a file."""
    if scipy.io.matlab.matfile_version(path)[0] == 2:
        return dict(_new(path))
    return {name: partial(_old, path, name, *about) for name, *about in scipy.io.whosmat(path)}
