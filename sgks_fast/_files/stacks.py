"""Frames in TIFF files: a folder of them, a stack, or one sinogram."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._types import Array
from .file import reading
from .scan import ScanFile
from .tiff_file import calibration, opened

SUFFIXES = ".tif", ".tiff"
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with reading(f"{path} as TIFF"), opened(path) as file:
        yield file


class _Frame(NamedTuple):
    path: Path
    page: int
    shape: tuple[int, ...]
    dtype: Any
    offset: int | None  # Of its numbers, if they lie plainly in the file.
    polynomial: tuple[float, ...] = ()  # From those to the values.
    plane: int = 0  # Of a page that has several.

    def _stored(self, rows: slice) -> Array:
        if self.offset is None:
            with _opened(self.path) as file:
                page = file.pages[self.page].asarray()
                return np.asarray(page.reshape(-1, *self.shape)[self.plane, rows])
        wanted, width = range(self.shape[0])[rows], self.shape[1] * self.dtype.itemsize
        runs = [(wanted[0], len(wanted))] if wanted.step == 1 else [(row, 1) for row in wanted]
        parts = []
        with self.path.open("rb", buffering=0) as stream:
            for first, count in runs:
                stream.seek(self.offset + first * width)
                parts.append(stream.read(count * width))
        return np.frombuffer(b"".join(parts), self.dtype).reshape(len(wanted), -1)

    def rows(self, rows: slice) -> Array:
        stored = self._stored(rows)
        return polyval(stored.astype(float), self.polynomial) if self.polynomial else stored


def _of_series(path: Path, file: Any, series: Any, fields: bool) -> list[_Frame]:
    """Writers tag three or four planes as colours by default. Only `fields` are so few."""
    page, polynomial = series.keyframe, calibration(file)
    grey = page.photometric.name in ("MINISBLACK", "MINISWHITE", "PALETTE") and page.ndim == 2
    if not (grey or (fields and page.axes == "SYX")):
        raise ValueError(f"it must hold grey frames, and has pages of shape {page.shape}")
    if polynomial is None:
        raise ValueError("ImageJ's calibration of its values is no polynomial: save it as 32-bit")
    dtype = np.dtype(file.byteorder + series.dtype.char)
    frame = _Frame(path, 0, page.shape[-2:], dtype, None, polynomial)
    if (start := None if series.is_multifile else series.dataoffset) is not None:
        if start + series.nbytes > file.filehandle.size:
            raise ValueError("it is cut short")
        places = range(start, start + series.nbytes, math.prod(frame.shape) * dtype.itemsize)
        return [frame._replace(offset=offset) for offset in places]
    if any(each is None for each in series):
        raise ValueError("some of its planes are missing, or lie in another file that is")
    return [
        frame._replace(path=Path(each.parent.filehandle.path), page=each.index, plane=plane)
        for each in series
        for plane in range(1 if grey else page.shape[0])
    ]


def _frames(path: Path, fields: bool) -> list[_Frame]:
    """Those of all its series, which may go on in other files."""
    with _opened(path) as file:
        whole = (each for each in file.series if not each.keyframe.is_reduced)
        if not (frames := [f for each in whole for f in _of_series(path, file, each, fields)]):
            raise ValueError("it holds no image")
    return frames


class Stack:
    """The frames of some files, as (frame, row, cell). A lone file of views brings its series."""

    def __init__(self, files: list[Path], fields: bool = False) -> None:
        given, self.files = {path.resolve() for path in files}, set[Path]()
        self._frames, alone = list[_Frame](), len(files) == 1 and not fields
        for path in (each for each in files if each.resolve() not in self.files):
            found = [f for f in _frames(path, fields) if alone or f.path.resolve() in given]
            self._frames += found
            self.files |= {each.resolve() for each in {frame.path for frame in found}}
        if not self._frames:
            raise ValueError(f"{files[0]} holds no image of its own")
        first = self._frames[0]
        if odd := next((each for each in self._frames if each.shape != first.shape), None):
            raise ValueError(
                f"{odd.path} has shape {odd.shape}, but {first.path} has {first.shape}"
            )
        self.shape = len(self._frames), *first.shape
        self.dtype = np.result_type(*{float if f.polynomial else f.dtype for f in self._frames})

    def __getitem__(self, key: Any) -> Array:
        frames, rows = key if isinstance(key, tuple) else (key, slice(None))
        chosen: list[_Frame] = self._frames[slice(*frames.indices(len(self._frames)))]
        return np.stack([frame.rows(rows) for frame in chosen])


def _natural(path: Path) -> list[Any]:
    parts = _NUMBER.split(path.stem.lower())
    return [float(part) if k % 2 else part for k, part in enumerate(parts)]


def listed(paths: Iterable[Path]) -> list[Path]:
    """Those files, with a folder's TIFFs in its place, in the order of their numbers."""
    files = []
    for path in paths:
        inside = path.iterdir() if path.is_dir() else ()
        found = [p for p in inside if p.suffix.lower() in SUFFIXES and not p.name.startswith(".")]
        if path.is_dir() and not found:
            raise ValueError(f"the folder {path} holds no TIFF file")
        files += sorted(found, key=_natural) or [path]
    return files


def _gap(files: list[Path]) -> str | None:
    """Refuses several series of names. Says where the numbers of the one skip, if they do."""
    keys = [_natural(path) for path in files]
    if (
        len(series := {tuple(key[::2]): path.name for key, path in zip(keys, files, strict=True)})
        > 1
    ):
        examples = " and ".join([*series.values()][:3])
        raise ValueError(
            f"the folder has several series of files, such as {examples}: "
            "name those that are no projections with --flats and --darks, or move them away"
        )
    steps = np.diff([key[1::2] for key in keys], axis=0)
    if steps.size and (changing := steps[:, steps.any(0)]).shape[1] == 1:
        skips = np.flatnonzero(changing[:, 0] >= 1.9 * np.median(changing))
        if skips.size:
            return (
                f"a file is missing between {files[skips[0]].name} and {files[skips[0] + 1].name}"
            )
    return None


def read(path: Path, fields: list[Path]) -> ScanFile:
    """`fields` are the files of the flats and darks, which may lie in the same folder."""

    def no_angles() -> Array:
        raise ValueError("TIFF files hold no angles: give --angles FIRST:LAST, or a file of them")

    others = {each.resolve() for each in fields}
    if not (files := [each for each in listed([path]) if each.resolve() not in others]):
        raise ValueError(f"{path} holds only the flats and darks")
    gap, stack = _gap(files), Stack(files)
    files += stack.files - {each.resolve() for each in files}
    if stack.shape[0] == 1:
        return ScanFile("a TIFF sinogram", stack[:][0], no_angles, files=files)
    return ScanFile("TIFF", stack, no_angles, files=files, gap=gap)
