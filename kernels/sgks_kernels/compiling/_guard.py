"""Checks the private names of Numba that `_cache.py` and `_tuned.py` rely on."""

import inspect
import warnings
from functools import reduce
from importlib import import_module

import numba

# In numba.core: each function, with its parameters and the attributes that it must still use.
_RELIED_ON = {
    "caching:IndexDataCacheFile.__init__": ("self cache_path filename_base source_stamp", ""),
    "caching:IndexDataCacheFile._load_index": ("self", ""),
    "caching:IndexDataCacheFile.save": ("self key data", "_load_index"),
    "caching:IndexDataCacheFile.load": ("self key", "_load_index"),
    "caching:FunctionCache.__init__": ("self py_func", "_cache_file _impl filename_base"),
    "caching:FunctionCache.load_overload": ("self sig target_context", ""),
    "caching:FunctionCache.save_overload": ("self sig data", ""),
    "caching:NullCache.load_overload": ("self sig target_context", ""),
    "serialize:dumps": ("obj", ""),
    "compiler_lock:global_compiler_lock.acquire": ("", ""),
    "cpu_options:ParallelOptions.__init__": ("self value", ""),
    "dispatcher:Dispatcher.compile": ("self sig", "_cache add_overload"),
    "codegen:CodeLibrary.__init__": (None, "_reload_init"),
}


def _change() -> str | None:
    for name, (parameters, attributes) in _RELIED_ON.items():
        module, path = name.split(":")
        try:
            function = reduce(getattr, path.split("."), import_module(f"numba.core.{module}"))
            function = inspect.unwrap(function)  # type: ignore[arg-type]
            found, used = inspect.signature(function).parameters, function.__code__.co_names
        except (ImportError, AttributeError, TypeError, ValueError):
            return f"{path} is missing"
        if parameters not in (None, " ".join(found)) or not set(attributes.split()) <= set(used):
            return f"{path} has changed"
    return None


def intact() -> bool:
    """Whether they are as expected. If not, it warns."""
    if change := _change():
        warnings.warn(
            f"In Numba {numba.__version__}, {change}. sgks-fast falls back to plain Numba: results "
            "are right, but every process compiles its kernels anew. Upgrade sgks-fast.",
            stacklevel=2,
        )
    return not change
