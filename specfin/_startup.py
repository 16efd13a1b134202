"""Lets Ctrl-C stop the command quietly while the package is still loading, before `cli.main` can catch it."""

import os
import sys
from types import TracebackType


def _is_command() -> bool:
    program, *arguments = getattr(sys, "argv", None) or [""]
    if program == "-m":  # Python is still looking for the module
        program = sys.orig_argv[-len(arguments) - 1]
    return os.path.basename(program).removesuffix(".exe") == "specfin"


def _report(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if issubclass(kind, KeyboardInterrupt):
        print("interrupted", file=sys.stderr)
    else:
        sys.__excepthook__(kind, error, trace)


if _is_command():
    sys.excepthook = _report
