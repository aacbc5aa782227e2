"""Finds a file's format from its content, and the array that is wanted in it."""

import math
import re
import zipfile
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._runtime import memory
from . import market, matlab, octave, table, text
from .file import File, reading

Loaders = dict[str, Callable[[], Any]]

_ENOUGH = 2**14  # Bytes, to tell one text format from another.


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


class ArrayFile(File):
    """A file of arrays, in any of the formats."""

    @cached_property
    def _text_format(self) -> Any:
        """The module for it; None for a binary file."""
        binary = (b"\x93NUMPY", b"PK", b"MATLAB", b"Octave-1-")
        version_4 = self.suffix == ".mat" and b"\0\0\0" in self.head
        if self.head.startswith(binary) or version_4 or self.suffix in (".npy", ".npz"):
            return None
        with self.content.open("rb") as stream:
            lines = text.decode(stream.read(_ENOUGH))
        return next((kind for kind in (market, octave) if kind.recognises(lines)), table)

    @property
    def is_table(self) -> bool:
        return self._text_format is table

    @property
    def is_matlab(self) -> bool:
        """MATLAB and Octave flatten images by columns."""
        return (
            self.head.startswith(b"MATLAB") or self.suffix == ".mat" or self._text_format is octave
        )

    @cached_property
    def loaders(self) -> Loaders:
        """A function for each array, by name, in any format but a table."""
        if self._text_format is market:
            return {"": partial(market.read, self.content)}
        if self._text_format is octave:
            return octave.load(text.read_lines(self.content))
        if self.head.startswith(b"\x93NUMPY"):
            return {"": partial(_npy_file, self.content)}
        if self.head.startswith(b"PK"):
            return _npz(self.content)
        if self.head.startswith(b"Octave-1-"):
            raise ValueError("it is in Octave's binary format: save it with -v7 or -text")
        if self.is_matlab:
            return dict(matlab.MatFile(self.content).load())
        raise ValueError("it is not a NumPy array file (pickles are never loaded)")


class Source:
    """A file, and perhaps the name of an array or a column in it."""

    def __init__(self, file: Path | ArrayFile, name: str | None = None, **hints: Any) -> None:
        self.file = file if isinstance(file, ArrayFile) else ArrayFile(file)
        self.path, self.name, self._hints = self.file.path, name, table.Hints(**hints)

    @classmethod
    def parse(
        cls, argument: str, files: dict[Path, ArrayFile] | None = None, **hints: Any
    ) -> "Source":
        """From "file" or "file:name". Sources that are given the same `files` open each once."""
        path, name = Path(argument), None
        for colon in re.finditer(":", argument):  # A heading may have colons of its own.
            file = Path(argument[: colon.start()])
            if not path.exists() and (file.exists() or str(file) == "-") and not file.is_dir():
                path, name = file, argument[colon.end() :]
        return cls(
            ({} if files is None else files).setdefault(path, ArrayFile(path)), name, **hints
        )

    def _load(self, role: str, exact: bool, size: int | None) -> Any:
        if self.file.is_table:
            if self.name is not None:
                return table.read_column(self.file.content, self.name, self._hints)
            return None if exact else table.read(self.file.content, self._hints, size)
        loaders = self.file.loaders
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

    def read(self, role: str, *, exact: bool = False, size: int | None = None) -> Any:
        """The named array; else the one called `role`; else the only one, or None if `exact`.

        The `size` that it should have can tell whether the first row of a table is a header.
        """
        with reading(f"{role} from {self.path}"):
            value = self._load(role, exact, size)
        if isinstance(value, dict):
            raise ValueError(f"{role} in {self.path} is a struct: add one of .{', .'.join(value)}")
        return value
