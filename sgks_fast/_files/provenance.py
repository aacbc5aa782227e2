"""How a result was made, in the form that each format holds."""

import re
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

Made = dict[str, str | float]
_FITS_KEYS = {"version": "VER", "command": "CMD", "boundary": "BORD", "centre": "AXIS"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "micron": 1e-6, "inch": 0.0254}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "µ": "u", "μ": "u"}

# What a command knows and the function that it calls does not: its words, and a cell's size in µm.
command = ContextVar[str | None]("command", default=None)
cell_size = ContextVar[tuple[float, float] | None]("cell_size", default=None)  # Height and width.


def micrometres(value: Any, unit: Any) -> float | None:
    """None unless it is a positive length in a known unit."""
    name = re.sub(r"met(er|re)s?$", "m", str(unit).strip().lower().replace("\\u00b5", "u"))
    name = name.removesuffix("s")
    for long, short in _PREFIXES.items() if name != "micron" else ():
        name = name.replace(long, short)
    try:
        length = 1e6 * float(value) * _METRES[name]
    except (KeyError, TypeError, ValueError):
        return None
    return float(f"{length:.12g}") if 0 < length < np.inf else None


def record(release: str, call: str, **found: Any) -> Made:
    """Several values are joined by commas, as the flags take them."""
    made: Made = {"version": f"sgks-fast {release}", "command": command.get() or call}
    for name, value in found.items():
        if value is not None:
            made[name] = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return {
        name: escaped(value, str.isprintable) if isinstance(value, str) else float(value)
        for name, value in made.items()
    }


def escaped(text: str, allowed: Callable[[str], bool]) -> str:
    """With \\uXXXX for the other characters, as JSON and ImageJ write them."""

    def code(letter: str) -> str:
        units = letter.encode("utf-16-be", "surrogatepass").hex(" ", 2).upper().split()
        return "".join(f"\\u{unit}" for unit in units)

    return "".join(letter if allowed(letter) else code(letter) for letter in text)


def prefixed(made: Made) -> Made:
    return {f"sgks_{name}": value for name, value in made.items()}


def as_cards(made: Made) -> Made:
    """FITS allows eight letters in a key, and only ASCII in a value."""
    return {
        "SGKS" + _FITS_KEYS.get(name, name[:4].upper()): (
            escaped(value, str.isascii) if isinstance(value, str) else value
        )
        for name, value in made.items()
    }
