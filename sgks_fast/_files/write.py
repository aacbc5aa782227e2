"""Writes a file whole or not at all."""

import os
import secrets
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from .._types import Array


def check_destination(path: Path, suffixes: tuple[str, ...], inputs: Iterable[Path]) -> None:
    """Refuse, before a long run, a file that could not or should not be written."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{path} must end in {' or '.join(suffixes)}")
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: it needs to be a file in a writable folder")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"{path} is an input, and would be overwritten: choose another output")


def atomically(path: Path, write: Callable[[BinaryIO], Any]) -> None:
    """Write to a neighbouring file, then rename it."""
    path = path.resolve()
    partial = path.with_name(f".sgks-{secrets.token_hex(6)}")
    try:
        # Astropy does not know the mode "xb".
        with open(
            partial, "wb", opener=lambda name, flags: os.open(name, flags | os.O_EXCL, 0o666)
        ) as stream:
            write(stream)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_solution(path: Path, x: Array, name: str = "x") -> None:
    """x as a flat .npy array, or as the column `name` of a version 5 .mat file."""
    if path.suffix.lower() == ".mat":
        atomically(path, lambda stream: scipy.io.savemat(stream, {name: x}, oned_as="column"))
    else:
        atomically(path, lambda stream: np.save(stream, x))
