"""The `specfin` command."""

from __future__ import annotations

import io
import os
import signal
import sys
from collections.abc import Sequence

from specfin import __version__
from specfin.cases.work import headline
from specfin.cli import file_commands, model_commands
from specfin.cli.options import Parser
from specfin.cli.output import say
from specfin.numbers.errors import InputError, SpecfinError

FAILED, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 1, 2, 128 + signal.SIGINT, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        options = _parser().parse(sys.argv[1:] if arguments is None else arguments)
        succeeded = options.run(options)
        sys.stdout.flush()
        return 0 if succeeded else FAILED
    except SpecfinError as error:
        say(f"error: {headline(error)}")
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt as interrupt:
        say("; ".join(["interrupted", *getattr(interrupt, "__notes__", [])]))
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return PIPE_CLOSED
    except OSError as error:
        say(f"error: {error}")
        return FAILED


def _parser() -> Parser:
    parser = Parser(prog="specfin", description="Certified prices of claims on scalar diffusions.")
    parser.add_argument("--version", action="version", version=f"specfin {__version__}")
    model_commands.add_to(parser)
    file_commands.add_to(parser)
    return parser
