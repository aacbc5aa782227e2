"""Finds a file's format from its content, and the array that is wanted in it."""

import math
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._runtime import memory
from . import market, matlab, text

Loaders = dict[str, Callable[[], Any]]


def _npy(stream: Any, available: int) -> Any:
    version = np.lib.format.read_magic(stream)
    header = getattr(np.lib.format, f"read_array_header_{min(version[0], 2)}_0")
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded")
    size = math.prod(shape) * dtype.itemsize
    if not 0 <= size <= available:
        raise ValueError(f"it declares the shape {shape}, but holds only {available:,} bytes")
    memory.require(size, f"an array of shape {shape}", "check the file")
    stream.seek(0)
    return np.lib.format.read_array(stream, allow_pickle=False)


def _npy_file(path: Path) -> Any:
    with path.open("rb") as stream:
        return _npy(stream, path.stat().st_size)


def _npz_member(path: Path, member: zipfile.ZipInfo) -> Any:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        return _npy(stream, member.file_size)


def _npz(path: Path) -> Loaders:
    with zipfile.ZipFile(path) as archive:
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
    if {"format", "shape", "data"} <= members.keys():
        memory.require(sum(m.file_size for m in members.values()), "the matrix", "check the file")
        return {"": partial(sp.load_npz, path)}
    return {name: partial(_npz_member, path, member) for name, member in members.items()}


def _text(path: Path, decimal: str | None) -> Any:
    memory.require(4 * path.stat().st_size, "reading this much text", "save it as .npy or .npz")
    lines = text.decode(path.read_bytes())
    return market.parse(lines) if market.recognises(lines) else text.table(lines, decimal)


@dataclass(frozen=True)
class Source:
    """A file, and perhaps the name of an array in it."""

    path: Path
    name: str | None = None
    decimal: str | None = None  # The decimal mark of a text file, where its content leaves doubt.

    @classmethod
    def parse(cls, argument: str, decimal: str | None = None) -> "Source":
        """From "file" or "file:name"."""
        file, _, name = argument.rpartition(":")
        if not Path(argument).exists() and Path(file).is_file():
            return cls(Path(file), name, decimal)
        return cls(Path(argument), None, decimal)

    def _head(self) -> bytes:
        with self.path.open("rb") as stream:
            return stream.read(8)

    @property
    def is_matlab(self) -> bool:
        """MATLAB flattens images by columns."""
        return self._head().startswith(b"MATLAB") or self.path.suffix.lower() == ".mat"

    def _loaders(self) -> Loaders:
        head = self._head()
        if head.startswith(b"\x93NUMPY"):
            return {"": partial(_npy_file, self.path)}
        if head.startswith(b"PK"):
            return _npz(self.path)
        if self.is_matlab:
            return dict(matlab.load(self.path))
        if self.path.suffix.lower() in (".npy", ".npz"):
            raise ValueError("it is not a NumPy array file (pickles are never loaded)")
        return {"": partial(_text, self.path, self.decimal)}

    def _load(self, role: str, exact: bool) -> Any:
        loaders = self._loaders()
        name, *fields = (
            [self.name or role] if self.name in loaders else (self.name or role).split(".")
        )
        if name not in loaders and self.name is None:
            if exact:
                return None
            if len(loaders) == 1:
                return next(iter(loaders.values()))()
        if name not in loaders:
            held = ", ".join(filter(None, loaders)) or "no named array"
            raise ValueError(f"it holds {held}, and no {name}: choose one with {self.path}:NAME")
        value = loaders[name]()
        for field in fields:
            if not isinstance(value, dict) or field not in value:
                raise ValueError(f"{self.name} has no field {field}")
            value = value[field]()
        return value

    def read(self, role: str, *, exact: bool = False) -> Any:
        """The named array; else the one called `role`; else the only one, or None if `exact`."""
        try:
            value = self._load(role, exact)
        except Exception as error:  # Damaged files raise all sorts of errors inside the parsers.
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise ValueError(f"cannot read {role} from {self.path}: {cause}") from error
        if isinstance(value, dict):
            raise ValueError(f"{role} in {self.path} is a struct: add one of .{', .'.join(value)}")
        return value
