"""Writes files whole or not at all."""

import io
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from .._types import Array

Writer = Callable[[BinaryIO], Any]


def check_destination(path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]) -> None:
    """Refuse, before a long run, a file that could not or should not be written."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(suffixes)}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: it needs to be a file in a writable folder")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and would be overwritten: choose another output")


def take_permissions(path: Path, old: Path) -> None:
    """Those of the file that it will replace, with its owner and group where that is allowed."""
    if not old.exists():
        return
    for owner in ((-1, old.stat().st_gid), (old.stat().st_uid, -1)):
        with suppress(AttributeError, OSError):  # Windows has no owners.
            os.chown(path, *owner)
    with suppress(PermissionError):  # Nor has every file system permissions.
        shutil.copymode(old, path)


def write_all(files: Mapping[Path, Writer]) -> None:
    """Write each beside its place, and rename them once all are on the disk."""
    staged = dict[Path, Path]()
    try:
        for given, write in files.items():
            # Given a real file, NumPy would write through C's buffer and miss a fault in its end.
            write(content := io.BytesIO())
            path = given.resolve()
            mode = 0o600 if path.exists() else 0o666
            staged[path] = path.with_name(f".sgks-{secrets.token_hex(6)}")
            staged[path].touch(mode, exist_ok=False)
            with staged[path].open("wb") as stream:
                stream.write(content.getbuffer())
                stream.flush()
                os.fsync(stream.fileno())
            take_permissions(staged[path], path)
        for path, partial in staged.items():
            partial.replace(path)
    finally:
        for partial in staged.values():
            partial.unlink(missing_ok=True)


def atomically(path: Path, write: Writer) -> None:
    write_all({path: write})


def vector_writer(path: Path, x: Array, name: str = "x") -> Writer:
    """Of a flat .npy array, or of the column `name` of a version 5 .mat file."""
    if path.suffix.lower() == ".mat":
        return lambda stream: scipy.io.savemat(stream, {name: x}, oned_as="column")
    return lambda stream: np.save(stream, x)
