"""The files that a caller's arrays are read from, as they are sliced."""

import mmap
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import psutil

from .._types import Array
from .hdf5 import files_behind

_results = WeakValueDictionary[int, Any]()  # Those that callers still hold keep their files open.


def mapped(path: Path, dtype: str, offset: int, shape: tuple[int, ...]) -> Array:
    """The numbers of a finished file, for reading."""
    array = np.memmap(path, dtype, "r", offset, shape)
    _results[id(array)] = array
    return array


def files_under(*arrays: Any) -> Iterator[Path]:
    """Of an array that does not say where it lies, those are all that this process has open."""
    for array in arrays:
        while isinstance(array, np.ndarray) and not getattr(array, "filename", None):
            array = array.base
        if isinstance(array, np.memmap):
            yield Path(array.filename or "")
        elif isinstance(array, mmap.mmap) or (hasattr(array, "shape") and not np.isscalar(array)):
            ours = {Path(each.filename) for each in _results.values()}
            yield from {Path(each.path) for each in psutil.Process().open_files()} - ours
            if hasattr(array, "virtual_sources"):
                yield from files_behind(array)
