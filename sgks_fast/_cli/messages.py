"""Warnings and advice, as a user of the commands needs them."""

import sys
from contextvars import ContextVar

# What the library says, and what that means on the command line.
_IN_FLAGS = {
    "Look at result.criterion, and give lam or a Discrepancy": "Give --lam, or --noise-level",
    "Raise it, or continue with x0=result.x": "Raise --maxiter",
    ", or continue with x0=result.x": "",
    " Continue with x0=result.x.": "",
    ": give it, as in posterior(b, lam, noise=0.1)": ": raise --lam",
    "Raise maxiter": "Raise --maxiter",
    "Raise tol": "Raise --tol",
    "raise safety": "raise --safety",
    "lam='auto'": "--lam auto",
    "Check the noise level, or use lam='gcv'": "Check the noise level, or leave it out",
}
_GEOMETRY = "geometry may be wrong"

shown = ContextVar[set[str]]("shown")  # The warnings of this command so far.


def in_flags(text: str) -> str:
    for words, flags in _IN_FLAGS.items():
        text = text.replace(words, flags)
    return text


def warn(message: object, *_: object) -> None:
    """Each once."""
    if (text := in_flags(str(message))) not in shown.get():
        shown.get().add(text)
        print(f"sgks: warning: {text}", file=sys.stderr)


def caveat() -> str:
    """For the last line, which must not read as an all-clear after a warning about the geometry."""
    doubted = any(_GEOMETRY in text for text in shown.get())
    return " But it may be wrong: see the warning about the geometry." * doubted
