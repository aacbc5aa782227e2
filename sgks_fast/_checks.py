"""Checks of numbers and arrays. Every error names the argument."""

import math
import numbers
from collections.abc import Collection
from itertools import accumulate
from operator import mul
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgks_kernels.dense._vector import dot

from ._runtime import memory, short
from ._types import Array


def real(value: Any, name: str, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    if isinstance(value, np.ndarray) and value.size == 1 and not np.ma.is_masked(value):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        sign = "positive" if positive else "non-negative"
        raise ValueError(f"{name} must be finite and {sign}, not {value}")
    return number


def integer(value: Any, name: str, least: int) -> int:
    """An integer that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)


def choice(value: Any, name: str, known: Collection[str]) -> str:
    """One of some names."""
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, known))}, not {value!r}")
    return value


def grid(shape: Any, name: str) -> tuple[int, ...]:
    """The lengths of a grid's axes."""
    lengths = tuple(shape) if np.iterable(shape) else (shape,)
    if not lengths:
        raise ValueError(f"{name} needs at least one axis")
    return tuple(integer(length, f"each length in {name}", 1) for length in lengths)


def generator(rng: Any) -> np.random.Generator:
    """A random generator from a seed, or the one given."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a numpy Generator: {error}") from None


def _unmask(value: Any) -> tuple[Array, Any]:
    """The entries of any container, and which are missing: a boolean array, or False."""
    if isinstance(value, list | tuple) and not all(isinstance(v, float | int) for v in value):
        items, masks = zip(*map(_unmask, value), strict=True)
        if not any(map(np.any, masks)):
            return np.array(items), False
        full = [np.broadcast_to(mask, item.shape) for item, mask in zip(items, masks, strict=True)]
        return np.array(items), np.array(full)
    if hasattr(value, "unmasked"):  # Astropy's Masked.
        return np.asarray(value.unmasked), np.asarray(value.mask)
    array = np.asanyarray(value)  # Some containers give a masked array here.
    mask, array = np.ma.getmask(array), np.asarray(np.ma.getdata(array))
    if array.dtype == object:  # What NumPy makes of a data frame with columns of several types.
        kinds = set(map(type, array.flat))
        absent = {kind for kind in kinds if kind.__name__ in ("NAType", "MaskedConstant")}
        if all(issubclass(kind, numbers.Number | np.bool_) for kind in kinds - absent):
            missing = np.reshape([type(item) in absent for item in array.flat], array.shape)
            any_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
            array = np.where(missing, 0, array).astype(complex if any_complex else float)
            mask = mask | missing
    elif hasattr(value, "isna"):  # The gaps of nullable columns have become NaN.
        types = np.ravel(
            np.array(value.dtypes if hasattr(value, "dtypes") else value.dtype, object)
        )
        nullable = [type(getattr(each, "na_value", None)).__name__ == "NAType" for each in types]
        mask = np.asarray(value.isna()) & nullable
    return array, mask


def numeric(value: Any, name: str) -> Array:
    """A plain, native, contiguous float64 or complex128 array, copied only if need be."""
    array, mask = with_gaps(value, name)
    if mask is not False and np.any(mask):
        raise ValueError(f"{name} has masked or missing entries: fill them")
    return array


def with_gaps(value: Any, name: str) -> tuple[Array, Any]:
    """As `numeric`, with the mask of missing entries, or False."""
    if type(value) is np.ndarray and value.dtype == float and value.flags.carray:
        return value, False
    if sp.issparse(value):
        memory.require(8 * math.prod(value.shape), f"{name} as a dense array", "check its shape")
        if hasattr(value, "check_format"):  # `toarray` trusts the indices.
            try:
                value.copy().check_format(full_check=True)
            except ValueError as error:
                raise ValueError(f"{name} has a corrupt sparse structure: {error}") from None
        value = value.toarray()
    try:
        array, mask = _unmask(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__} of {array.dtype}")
    dtype = np.dtype(np.complex128 if array.dtype.kind == "c" else np.float64)
    if array.dtype != dtype or not array.flags.forc:
        memory.require(array.size * dtype.itemsize, f"{name} as {dtype}", "pass an operator")
    return np.require(array, dtype, ["A", "F" if np.isfortran(array) else "C"]), mask


def sum_of_squares(array: Array, name: str, blas: bool = False) -> float:
    """Refuses NaN and infinity. `blas` is for a run on BLAS's threads."""
    flat = array.ravel(order="K")
    flat = flat.view(np.float64) if flat.dtype.kind == "c" else flat
    square = np.vdot if blas or not flat.size else short.for_size(flat.size, once=True)(dot)
    if not math.isfinite(total := float(square(flat, flat))):
        if np.isfinite(flat).all():
            raise ValueError(f"{name} is too large: its squares overflow, so rescale it")
        raise ValueError(f"{name} has non-finite values (NaN or infinity)")
    return total


def finite(array: Array, name: str, blas: bool = False) -> Array:
    """The array, unless it holds NaN or infinity."""
    sum_of_squares(array, name, blas)
    return array


def reals(value: Any, name: str) -> Array:
    """An array of finite real numbers."""
    array = finite(numeric(value, name), name)
    if np.iscomplexobj(array):
        raise ValueError(f"{name} must be real")
    return array


def order(shape: tuple[int, ...], expected: tuple[int, ...], name: str) -> None:
    """Refuse a shape that is not the expected one, with some axes joined or split."""
    ours, theirs = ({1, *accumulate(each, mul)} for each in (expected, shape))
    if math.prod(shape) != math.prod(expected) or not (ours <= theirs or theirs <= ours):
        swapped = sorted(n for n in shape if n > 1) == sorted(n for n in expected if n > 1)
        advice = ": its axes are in another order, so transpose it" if swapped else ""
        raise ValueError(f"{name} has shape {shape}, but A makes data of shape {expected}{advice}")


def flat(value: Any, name: str, size: int, counts: str) -> Array:
    """A private flat copy, in C order, of an array with one entry for each of `counts`."""
    array = numeric(value, name)
    if array.size != size:
        raise ValueError(f"{name} has {array.size} entries (shape {array.shape}), but {counts}")
    return array.flatten()
