"""A volume on disk that is written slab by slab, by any process, and is named only when whole.

Until then it lies in the folder OUTPUT.partial, with a record of the run and of each finished slab.
If that holds another run's slabs, it lies in a numbered folder within.
"""

import errno
import io
import json
import math
import os
import shutil
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .extras import library
from .mapped import mapped
from .provenance import Made, as_cards, prefixed
from .write import atomically, check_destination, take_permissions

_CLASSIC = 2**32 - 2**25  # The bytes that a TIFF holds beside its tags, unless it is a BigTIFF.
_BLOCK = 2880  # A FITS file is made of blocks of this many bytes.
_CENTIMETRE = 1e4  # In µm. TIFF counts the pixels in one.
Shape = tuple[int, int, int]


class Label(NamedTuple):
    """What a volume's file says of it."""

    made: Made
    voxel: tuple[float, float, float] | None  # Along each axis.
    unit: str  # Empty if it is that of the caller's own distances.

    @property
    def entries(self) -> dict[str, Any]:
        size = {"voxel_size": list(self.voxel), "unit": self.unit} if self.voxel else {}
        return prefixed(self.made) | size


def _tiff(path: Path, shape: Shape, label: Label) -> int:
    options = {"photometric": "minisblack", "bigtiff": 4 * math.prod(shape) > _CLASSIC}
    options |= {"byteorder": "<", "ome": False, "returnoffset": True}
    options |= {"metadata": label.entries | {"axes": "ZYX"}, "software": label.made["version"]}
    if label.voxel:
        pixels = (_CENTIMETRE if label.unit else 1) / label.voxel[2]
        options |= {"resolution": (pixels, pixels), "resolutionunit": 3 if label.unit else 1}
    return int(library("tifffile").imwrite(path, shape=shape, dtype="<f4", **options)[0])


def _npy(path: Path, shape: Shape, label: Label) -> int:
    return int(np.lib.format.open_memmap(path, "w+", "<f4", shape).offset)


class _Unfailing(io.FileIO):
    """Keeps its first fault until it is closed, since a failed write makes HDF5 crash."""

    _fault: OSError | None = None

    def write(self, content: Any) -> int:
        rest = memoryview(content).cast("B")
        with self._keeping():
            while rest:
                rest = rest[super().write(rest) :]
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        with self._keeping():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _keeping(self) -> Iterator[None]:
        try:
            yield
        except OSError as fault:
            self._fault = self._fault or fault

    def __exit__(self, *_: object) -> None:
        self.close()
        if self._fault:
            raise self._fault


def _hdf5(path: Path, shape: Shape, label: Label) -> int:
    with _Unfailing(path, "w+") as stream, library("h5py").File(stream, "w") as file:
        file["implements"] = "exchange"
        data = file.create_dataset("exchange/data", shape, "<f4")
        data.attrs["axes"], data[-1, -1, -1] = "z:y:x", 0  # Which gives it its place in the file.
        data.attrs.update(label.entries)
        if label.voxel and label.unit:
            data.attrs["element_size_um"] = label.voxel  # Which Fiji and ilastik read.
        return int(data.id.get_offset())


def _fits(path: Path, shape: Shape, label: Label) -> int:
    header = library("astropy.io.fits").PrimaryHDU(np.zeros((1, 1, 1), "f4")).header
    header.update({f"NAXIS{3 - axis}": length for axis, length in enumerate(shape)})
    header.update(as_cards(label.made))
    for axis, width in enumerate(label.voxel or ()):
        header.update({f"CDELT{3 - axis}": width, f"CUNIT{3 - axis}": label.unit})
    offset = path.write_bytes(header.tostring().encode("ascii"))
    os.truncate(path, offset + -(-4 * math.prod(shape) // _BLOCK) * _BLOCK)
    return offset


# For each suffix: what makes an empty file and says where its numbers start; and what that needs.
_FORMATS = dict.fromkeys((".tif", ".tiff"), (_tiff, "tifffile")) | {".npy": (_npy, "numpy")}
_FORMATS |= dict.fromkeys((".h5", ".hdf5", ".hdf"), (_hdf5, "h5py"))
_FORMATS |= dict.fromkeys((".fits", ".fit", ".fts"), (_fits, "astropy.io.fits"))


def check_volume_destination(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse, before a long run, a file that could not be written."""
    check_destination(path, tuple(_FORMATS), inputs)
    library(_FORMATS[path.suffix.lower()][1])


def _write_json(path: Path, content: Any) -> None:
    atomically(path, lambda stream: stream.write(json.dumps(content).encode()))


def _has_slabs(folder: Path) -> bool:
    return (folder / "volume").exists() and any(folder.glob("slab-*.json"))


class VolumeFile:
    """Of float32. One process calls all methods, and the others only `write` and `mapped`."""

    def __init__(self, path: Path, shape: Shape) -> None:
        self._make, self._shape = _FORMATS[path.suffix.lower()][0], shape
        self._path, self._type = path.resolve(), ">f4" if self._make is _fits else "<f4"
        self._root = self._path.with_name(self._path.name + ".partial")
        self.folder = self._root  # This run's own. Other processes set it to the first one's.
        self._lock: Any = None

    @property
    def _data(self) -> Path:
        return self.folder / "volume"

    @property
    def _run(self) -> Path:
        return self.folder / "run.json"

    def claim(self) -> None:
        """Keep other runs away, where the system can, until `release`."""
        private = self._path.exists() and not self._path.stat().st_mode & stat.S_IROTH
        self._root.mkdir(0o700 if private else 0o777, exist_ok=True)
        lock = (self._root / "lock").open("w")
        try:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.close()
            raise ValueError(f"another run is writing {self._path.name}") from None
        except (ImportError, OSError):
            pass
        self._lock = lock

    def release(self) -> None:
        """Leaves only folders that hold finished slabs."""
        if self._lock:
            if not _has_slabs(self.folder):
                self._clear()
            if not self.unfinished():
                (self._root / "lock").unlink(missing_ok=True)
            self._lock.close()
            for folder in (self.folder, self._root):
                with suppress(OSError):  # It is not empty.
                    folder.rmdir()

    def _clear(self) -> None:
        for pattern in ("run.json", "slab-*.json", "volume", ".sgks-*"):
            for path in self.folder.glob(pattern):
                path.unlink()

    def unfinished(self) -> list[Path]:
        """The folders of the runs that have finished some slabs."""
        return list(filter(_has_slabs, [self._root, *sorted(self._root.glob("run-*"))]))

    def earlier(self, key: str) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
        """Enter each such run that has the same key. Gives what it decided, and its records."""
        for folder in self.unfinished():
            self.folder = folder
            try:
                run, slabs = json.loads(self._run.read_text()), self.folder.glob("slab-*.json")
                same = run["key"] == key and run["bytes"] == self._data.stat().st_size
                found = run["decided"], [json.loads(path.read_text()) for path in sorted(slabs)]
            except (OSError, ValueError, KeyError, TypeError):
                continue
            if same:
                yield found

    def begin_anew(self) -> None:
        """Take a folder that holds no finished slab, and refuse a disk that is too small."""
        folders = (self._root / f"run-{k}" if k > 1 else self._root for k in count(1))
        self.folder = next(each for each in folders if not _has_slabs(each))
        self.folder.mkdir(exist_ok=True)
        self._clear()
        needed, free = 4 * math.prod(self._shape), shutil.disk_usage(self.folder).free
        if needed > free:
            sizes = f"{needed / 1e9:,.2f} GB, and its disk has {free / 1e9:,.2f} GB free"
            raise OSError(errno.ENOSPC, f"{self._path.name} needs {sizes}")

    def start(self, key: str, decided: dict[str, Any], label: Label) -> None:
        offset = self._make(self._data, self._shape, label)
        run = {"key": key, "offset": offset, "bytes": self._data.stat().st_size}
        _write_json(self._run, run | {"decided": decided})

    def _offset(self) -> int:
        return int(json.loads(self._run.read_text())["offset"])

    def write(self, first: int, slices: Array, record: dict[str, Any]) -> None:
        """The record follows only when the slices are safely on the disk."""
        with self._data.open("r+b") as stream:
            stream.seek(self._offset() + 4 * first * math.prod(self._shape[1:]))
            for each in slices:
                stream.write(np.ascontiguousarray(each, self._type).data)
            stream.flush()
            os.fsync(stream.fileno())
        _write_json(self.folder / f"slab-{first}.json", record)

    def finish(self) -> int:
        """Give the file its name. Returns where its numbers start."""
        offset = self._offset()
        take_permissions(self._data, self._path)
        self._data.replace(self._path)
        return offset

    def mapped(self, offset: int) -> Array:
        """The numbers of the finished file, for reading."""
        return mapped(self._path, self._type, offset, self._shape)
