"""Datasets in HDF5, whose links, sources or filters may be missing."""

import glob
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._types import Array
from .extras import library
from .provenance import micrometres


def open_file(path: Path) -> Any:
    h5py = library("h5py")
    with suppress(ImportError):  # Importing it registers its filters.
        import hdf5plugin  # noqa: F401
    try:
        return h5py.File(path, "r")
    except OSError as error:
        raise ValueError(f"cannot read {path} as HDF5 or TIFF: {error}") from None


def text(value: Any) -> str:
    """Of an attribute or a dataset. Several strings are joined by colons."""
    items = np.ravel(value[()] if hasattr(value, "id") else "" if value is None else value)
    return ":".join(s.decode(errors="replace") if isinstance(s, bytes) else str(s) for s in items)


def find(group: Any, path: str) -> Any:
    """The object at a path, or None. A link that leads nowhere is an error."""
    for name in filter(None, path.split("/")):
        if not hasattr(group, "keys") or (link := group.get(name, getlink=True)) is None:
            return None
        if (found := group.get(name)) is None:
            if hasattr(link, "filename"):
                where = f"{link.path} in {link.filename}"
            else:
                find(group.file if link.path.startswith("/") else group, link.path)
                where = link.path
            raise ValueError(f"{group.name.rstrip('/')}/{name} links to {where}, which is missing")
        group = found
    return group


def _places(file: Any, name: str) -> list[Path]:
    """The files that HDF5 may take for a name in a link or a source, in the order that it tries."""
    own = Path(file.filename)
    if name == ".":
        return [own]
    folders = own.parent, Path(), own.resolve().parent  # The last is beyond a symbolic link.
    places = [folder / each for each in (name, Path(name).name) for folder in folders]
    patterns = (glob.escape(str(place)).replace("%b", "*") for place in places)
    return [Path(each) for pattern in patterns for each in glob.glob(pattern)]


def files_behind(node: Any) -> set[Path]:
    """Those of a dataset, or of all below a group: through links, virtual and raw storage."""
    h5py, found = library("h5py"), {Path(node.file.filename).resolve()}

    def enter(file: Any, name: str) -> None:
        for path in {each.resolve() for each in _places(file, name)} - found:
            found.add(path)
            with suppress(OSError), h5py.File(path, "r") as other:
                visit(other)

    def follow(group: Any, name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            enter(group.file, link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(group[name], h5py.Dataset):
            visit(group[name])

    def visit(each: Any) -> None:
        if isinstance(each, h5py.Group):
            return each.visititems_links(partial(follow, each))
        names = {source.file_name for source in each.virtual_sources()} if each.is_virtual else ()
        for name in (*names, *(name for name, *_ in each.external or ())):
            enter(each.file, name)

    visit(node)
    return found


def _check_storage(dataset: Any) -> None:
    """HDF5 reads a missing source as zeros, and names no missing filter."""
    h5py, sources = library("h5py"), dataset.virtual_sources() if dataset.is_virtual else ()
    for name, inner in {(source.file_name, source.dset_name) for source in sources}:
        if "%" not in name:  # Which would be a pattern of names.
            if not (places := _places(dataset.file, name)):
                raise ValueError(f"{dataset.name} is made from {name}, which is missing")
            with h5py.File(places[0], "r") as file:
                if (source := find(file, inner)) is None:
                    raise ValueError(
                        f"{dataset.name} is made from {inner} in {name}, which is missing"
                    )
                _check_storage(source)
    properties = dataset.id.get_create_plist()
    for code, *_ in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise ImportError(
                f"{dataset.name} is compressed by the plugin {code}: install hdf5plugin, or "
                "sgks-fast[hdf5]"
            )


def numbers(group: Any, path: str, axes: tuple[int, ...]) -> Any:
    """The dataset of real numbers at a path, or None if there is none or it is empty."""
    if not getattr(dataset := find(group, path), "size", 0):
        return None
    if dataset.dtype.kind not in "iuf" or dataset.ndim not in axes:
        raise ValueError(
            f"{dataset.name} must hold real numbers on {axes[-1]} axes, not {dataset.dtype} of "
            f"shape {dataset.shape}"
        )
    _check_storage(dataset)
    return dataset


def length(dataset: Any) -> float | None:
    """In µm, of a single number with a unit."""
    if getattr(dataset, "size", 0) != 1:
        return None
    unit = text(dataset.attrs.get("units", dataset.attrs.get("unit")))
    return micrometres(np.ravel(dataset[()])[0], unit)


def moves(dataset: Any, cell: tuple[float, float] | None, counted: bool = True) -> Array:
    """Distances as (view, 2): in rows, and in cells, of that height and width in µm.

    Without a unit they are cells if they are `counted`. Where the scale cannot be told, they are
    imaginary.
    """
    values = np.ravel(dataset[()]).astype(float)[:, None].repeat(2, 1)
    unit = text(dataset.attrs.get("units", dataset.attrs.get("unit"))).lower()
    if unit.startswith("pix") or (counted and not unit):
        return values
    if cell and (each := micrometres(1, unit)):
        return np.asarray(values * each / cell)
    return values * 1j


def cell_size(group: Any, paths: Iterable[str]) -> tuple[float, float] | None:
    """The height and width in µm, from the first path that has a width. Each has {} for x or y."""
    for path in paths:
        height, width = (length(group.get(path.format(axis))) for axis in "yx")
        if width:
            return height or width, width
    return None


class Frames:
    """Some frames of a dataset, as (frame, row, cell). `order` says where it has those axes."""

    def __init__(
        self, dataset: Any, order: tuple[int, ...] = (0, 1, 2), chosen: Any = None
    ) -> None:
        self._dataset, self._order, self.dtype = dataset, order, dataset.dtype
        self._chosen = np.arange(dataset.shape[order[0]]) if chosen is None else chosen
        self.shape = self._chosen.size, dataset.shape[order[1]], dataset.shape[order[2]]

    def __getitem__(self, key: Any) -> Array:
        frames, rows = key if isinstance(key, tuple) else (key, slice(None))
        chosen, parts = self._chosen[frames], []
        for run in np.split(chosen, np.flatnonzero(np.diff(chosen) != 1) + 1):
            wanted = slice(run[0], run[-1] + 1), rows, slice(None)
            try:
                part = self._dataset[tuple(wanted[self._order.index(axis)] for axis in range(3))]
            except OSError as error:
                raise ValueError(f"cannot read {self._dataset.name}: {error}") from None
            parts.append(part.transpose(self._order))
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts))
