"""Imports of the libraries that only some file formats need."""

import importlib
from typing import Any

_EXTRAS = {"tifffile": "tiff", "astropy": "fits", "imageio": "png", "h5py": "hdf5"}


def library(module: str) -> Any:
    """The module, or an error that says what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise ImportError(f"this file needs {name}: install sgks-fast[{_EXTRAS[name]}]") from None
