"""Numba's cache of machine code, made safe against upgrades, damage and other processes.

Numba stamps an entry with its own source file alone, though a kernel holds code from other files
and libraries. It also trusts what it reads, and takes no lock.
"""

import hashlib
import logging
import os
import pickle
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from importlib import resources
from typing import Any

import llvmlite
import numba
import numpy as np
import rocket_fft
from numba.core import caching, serialize
from numba.core.compiler_lock import global_compiler_lock

# Seconds to wait for another process that compiles the same kernel, and between looks.
_PATIENCE, _PAUSE = 120.0, 0.02


@contextmanager
def _as_a_miss(action: str) -> Iterator[None]:
    """A damaged file can raise anything, and a full disk is no reason to fail. It is logged."""
    try:
        yield
    except Exception:
        logging.getLogger("sgks_kernels").info("the cache could not %s", action, exc_info=True)


def _sources(folder: Any) -> Iterator[bytes]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith(".py"):
            yield entry.name.encode() + entry.read_bytes()
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _sources(entry)


def _stamp() -> str:
    """A digest of every kernel's source, and of the versions of the libraries compiled in."""
    digest = hashlib.sha256(b"".join(_sources(resources.files("sgks_kernels"))))
    for library in (numba, llvmlite, np, rocket_fft):
        digest.update(f"{library.__name__} {library.__version__}".encode())
    return digest.hexdigest()


_STAMP = _stamp()  # Taken now: an upgrade may replace the files while this process runs.


class _Files(caching.IndexDataCacheFile):
    """An entry says what it is, and has a checksum. So a wrong index can only cause a miss."""

    def _load_index(self) -> Any:
        with _as_a_miss("read its index"):
            return dict(super()._load_index())
        return {}

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        super().save(key, (_STAMP, zlib.crc32(payload), payload))

    def load(self, key: Any) -> Any:
        version, checksum, payload = super().load(key) or ("", 0, b"")
        if (version, checksum) != (_STAMP, zlib.crc32(payload)):
            return None
        own_key, data = pickle.loads(payload)
        return data if own_key == key else None


@cache
def _lock_file(folder: str) -> int:
    """It stays open, since closing it would release all of this process's locks."""
    return os.open(os.path.join(folder, "kernels.lock"), os.O_RDWR | os.O_CREAT, 0o666)


@contextmanager
def _turn(folder: str, name: str) -> Iterator[None]:
    """Wait until no other process compiles this kernel, where the system has locks."""
    with ExitStack() as held:
        with suppress(ImportError, OSError):
            import fcntl

            file, byte = _lock_file(folder), zlib.crc32(name.encode()) >> 1
            for _ in range(int(_PATIENCE / _PAUSE)):
                with suppress(BlockingIOError, PermissionError):
                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
                    held.callback(_unlock, file, byte)
                    break
                time.sleep(_PAUSE)
        yield


def _unlock(file: int, byte: int) -> None:
    import fcntl

    with suppress(OSError):
        fcntl.lockf(file, fcntl.LOCK_UN, 1, byte)


class _Cache(caching.FunctionCache):
    """Any fault is a miss. After a miss, `compiling` holds the kernel's lock."""

    def __init__(self, function: Any, compiling: ExitStack) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, _STAMP)
        self._compiling = compiling

    def _load(self, *arguments: Any) -> Any:
        with _as_a_miss("load a kernel"):
            return super().load_overload(*arguments)
        return None

    def load_overload(self, *arguments: Any) -> Any:
        if (found := self._load(*arguments)) is not None:
            return found
        self._compiling.enter_context(_turn(self.cache_path, self._impl.filename_base))
        return self._load(*arguments)  # Another process may have saved it meanwhile.

    def save_overload(self, *arguments: Any) -> None:
        with _as_a_miss("save a kernel"):
            super().save_overload(*arguments)


class _Deferred:
    """A cache that opens at its first use. Opening probes the disk, and few kernels ever run."""

    def __init__(self, function: Any) -> None:
        self._function, self.compiling = function, ExitStack()

    @cached_property
    def _opened(self) -> Any:
        with _as_a_miss("be opened"):
            return _Cache(self._function, self.compiling)
        return caching.NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._opened, name)


def enable(dispatcher: Any) -> None:
    """Cache a compiled function. If no folder is writable, each process compiles it anew."""
    store, compile_ = _Deferred(dispatcher.py_func), dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        with global_compiler_lock, store.compiling:
            return compile_(signature)

    dispatcher._cache, dispatcher.compile = store, compile_in_turn
