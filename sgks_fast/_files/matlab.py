"""MATLAB files. Compiled readers can crash on a damaged file, so a child process runs them."""

import json
import subprocess
import sys
import tempfile
import weakref
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._runtime import memory


def _end(child: Any, folder: Any) -> None:
    child.kill()
    with suppress(OSError):
        child.communicate()
    folder.cleanup()


class MatFile:
    """One child serves every variable, and ends with this object."""

    def __init__(self, path: Path) -> None:
        folder, reader = tempfile.TemporaryDirectory(), Path(__file__).with_name("matlab_reader.py")
        self._copy, pipe = Path(folder.name, "variable.npz"), subprocess.PIPE
        command = [sys.executable, "-P", "-Wignore", reader, path, self._copy, memory.limit()]
        self._child: Any = subprocess.Popen(
            list(map(str, command)), stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, text=True
        )
        weakref.finalize(self, _end, self._child, folder)

    def load(self, *names: str) -> Any:
        """An array; or for the whole file or a struct, a function that loads each field."""
        with suppress(BrokenPipeError):
            print(json.dumps(names), file=self._child.stdin, flush=True)
        if fault := json.loads(self._child.stdout.readline() or '"the file is damaged"'):
            raise ValueError(fault)
        with np.load(self._copy, allow_pickle=False) as archive:
            arrays = dict(archive)
        if "fields" in arrays:
            return {name: partial(self.load, *names, name) for name in arrays["fields"].tolist()}
        if "indptr" not in arrays:
            return arrays["data"]
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        return sp.csc_array(parts, shape=tuple(arrays["shape"].tolist()))
