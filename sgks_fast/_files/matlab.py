"""MATLAB files. Compiled readers can crash on a damaged file, so a child process runs them."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._runtime import memory


def load(path: Path, *names: str) -> Any:
    """An array; or for the whole file or a struct, a function that loads each field, by name."""
    with tempfile.TemporaryDirectory() as folder:
        copy, reader = Path(folder, "variable.npz"), Path(__file__).with_name("matlab_reader.py")
        command = [sys.executable, "-P", "-Wignore", reader, path, copy, memory.limit(), *names]
        done = subprocess.run(list(map(str, command)), capture_output=True, errors="replace")
        if done.returncode:
            raise ValueError(done.stderr.strip() if done.returncode == 1 else "the file is damaged")
        with np.load(copy, allow_pickle=False) as archive:
            arrays = dict(archive)
    if "fields" in arrays:
        return {name: partial(load, path, *names, name) for name in arrays["fields"].tolist()}
    if "indptr" not in arrays:
        return arrays["data"]
    parts = arrays["data"], arrays["indices"], arrays["indptr"]
    return sp.csc_array(parts, shape=tuple(arrays["shape"].tolist()))
