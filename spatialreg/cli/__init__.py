"""The command line. `arguments` and `flags` declare it, `commands` runs it, the rest serve."""

from __future__ import annotations

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence

from spatialreg.cli.arguments import parse_arguments
from spatialreg.cli.flags import UsageError, in_flags
from spatialreg.errors import SpatialRegError, SpatialRegWarning

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status: 0, 1 for bad input, or 2 for bad usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpatialRegWarning)
        status, problem = _run(sys.argv[1:] if argv is None else list(argv))
    cautions = [f"warning: {text}" for text in dict.fromkeys(str(w.message) for w in caught)]
    # A failure is one line, and a warning before it may hold its cause.
    for line in [" Earlier ".join([f"error: {problem}", *cautions])] if problem else cautions:
        print(f"spatialreg: {_one_line(in_flags(line))}", file=sys.stderr)
    return status


def _run(argv: list[str]) -> tuple[int, str]:
    try:
        arguments = parse_arguments(argv)
        from spatialreg.cli import commands

        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except SystemExit as done:  # After --help or --version.
        return int(done.code or 0), ""
    except SpatialRegError as error:
        return 2 if isinstance(error, UsageError) else 1, str(error)
    except MemoryError:
        return 1, "There is not enough memory. Fit fewer rows, or a smaller model."
    except KeyboardInterrupt:
        return 130, "Interrupted."
    except OSError as error:
        # Output that cannot be delivered would fail once more when Python exits.
        if error.filename is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return (141, "") if isinstance(error, BrokenPipeError) else (1, f"{error}.")
    return 0, ""


def _one_line(text: str) -> str:
    """Join the lines of a message. A caret under a formula becomes a mark within it."""
    if pointed := re.search(r"\n(.*)\n( *)\^", text):
        line, at = pointed[1], len(pointed[2])
        text = f"{text[: pointed.start()]} {line[:at]} <here> {line[at:]}{text[pointed.end() :]}"
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.split()))
