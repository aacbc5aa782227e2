"""The `sgks` command."""

import argparse
import contextvars
import re
import shlex
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from .._files import Source, provenance
from .._runtime.notice import notice
from . import ct, deblur, demo, launcher, messages, objective, solve


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 if a run did not converge, 2 on bad input."""
    parser = argparse.ArgumentParser(prog="sgks", description="Solve min |Ax - b|^2 + lam |Lx|^2.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, dest="command")
    for command in (solve, ct, deblur, demo):
        command.add_parser(commands)
    words = objective.spell_out_bounds(given := list(sys.argv[1:] if argv is None else argv))
    for k in range(1, len(words)):  # Or argparse would take -90:90 for a flag.
        words[k] = " " * (words[k - 1] == "--angles") + words[k]
    return contextvars.copy_context().run(_run, parser.parse_args(_with_pairs(words)), given)


def _with_pairs(words: list[str]) -> list[str]:
    """`--centre ROW CELL` as one word. argparse would take a file's name for a second number."""
    for k, word in enumerate(words[:-2]):
        if word in ("--centre", "--center") and re.fullmatch(r"\d+\.?\d*", words[k + 2]):
            return [*words[: k + 1], f"{words[k + 1]},{words[k + 2]}", *words[k + 3 :]]
    return words


def _without_folders(word: str) -> str:
    """A result is handed to others, and a folder's name may tell who has made it."""
    flag = found[0] if (found := re.match(r"--[\w-]+=|-o=?", word)) else ""
    if not re.search(r"[/\\]", value := word[len(flag) :]):
        return word
    source = Source.parse(value)
    return flag + (source.path.name or ".") + ("" if source.name is None else f":{source.name}")


def _run(arguments: argparse.Namespace, given: list[str]) -> int:
    provenance.command.set(shlex.join(["sgks", *map(_without_folders, given)]))
    messages.shown.set(set())
    notice.wanted = not arguments.quiet
    if hasattr(sys.stdout, "reconfigure"):  # A console that cannot show λ is no reason to fail.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = messages.warn  # type: ignore[assignment]
            return int(arguments.run(arguments))
    except (ValueError, TypeError, MemoryError, ImportError, OSError) as error:
        if arguments.command != "ct" or not launcher.is_spoken_for():
            print(f"sgks: error: {messages.in_flags(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sgks: interrupted", file=sys.stderr)
        return 130
