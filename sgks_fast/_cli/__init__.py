"""The `sgks` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence

from .. import __version__
from .._runtime.notice import notice
from . import ct, deblur, demo, launcher, objective, solve


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 1 if a run did not converge, 2 on bad input."""
    parser = argparse.ArgumentParser(prog="sgks", description="Solve min |Ax - b|^2 + lam |Lx|^2.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, dest="command")
    for command in (solve, ct, deblur, demo):
        command.add_parser(commands)
    words = objective.spell_out_bounds(sys.argv[1:] if argv is None else argv)
    for k in range(1, len(words)):  # Or argparse would take -90:90 for a flag.
        words[k] = " " * (words[k - 1] == "--angles") + words[k]
    arguments = parser.parse_args(words)
    notice.wanted = not arguments.quiet
    if hasattr(sys.stdout, "reconfigure"):  # A console that cannot show λ is no reason to fail.
        sys.stdout.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(f"sgks: warning: {text}", file=sys.stderr)
            return int(arguments.run(arguments))
    except (ValueError, TypeError, MemoryError, ImportError, OSError) as error:
        if arguments.command != "ct" or not launcher.is_spoken_for():
            print(f"sgks: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("sgks: interrupted", file=sys.stderr)
        return 130
