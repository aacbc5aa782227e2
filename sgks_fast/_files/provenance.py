"""How a result was made, in the form that each format holds."""

import re
from contextvars import ContextVar
from typing import Any

import numpy as np

Made = dict[str, str | float]
_FITS_KEYS = {"version": "VER", "command": "CMD", "boundary": "BORD", "centre": "AXIS"}
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "micron": 1e-6}
_PREFIXES = {"centi": "c", "milli": "m", "micro": "u", "nano": "n", "µ": "u", "μ": "u"}

# What a command knows and the function that it calls does not: its words, and a cell's width in µm.
command = ContextVar[str | None]("command", default=None)
cell_width = ContextVar[float | None]("cell_width", default=None)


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
    """Several values are joined by commas, as the flags take them. All text is ASCII."""
    made: Made = {"version": f"sgks-fast {release}", "command": command.get() or call}
    for name, value in found.items():
        if value is not None:
            made[name] = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return {
        name: value.encode("unicode_escape").decode() if isinstance(value, str) else float(value)
        for name, value in made.items()
    }


def prefixed(made: Made) -> Made:
    return {f"sgks_{name}": value for name, value in made.items()}


def as_cards(made: Made) -> Made:
    """FITS allows eight letters."""
    return {"SGKS" + _FITS_KEYS.get(name, name[:4].upper()): value for name, value in made.items()}
