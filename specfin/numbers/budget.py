"""A time budget for sympy, which has none of its own."""

from __future__ import annotations

import inspect
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

import mpmath
from sympy.core.parameters import global_parameters

from specfin.numbers.context import precision

T = TypeVar("T")

_CALLS_A_LOOK = 64
# These fill a polynomial of any degree without making a call, so their lines are watched.
_SILENT_LOOPS = frozenset({"dup_from_dict", "dup_from_raw_dict"})


class TooSlow(Exception):
    """A symbolic step did not end within its budget."""


class _Stop(BaseException):
    """No `except Exception` inside sympy swallows this."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """`work()`, or `TooSlow` once it has used `seconds` of this thread's processor time.

    The clock is read from a trace function. That works on any thread, unlike a signal, and leaves nothing
    running. It cannot stop one huge operation on integers, so callers bound the sizes of their numbers.
    """
    end, calls, caller = time.thread_time() + seconds, 0, sys._getframe()

    def watch(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal calls
        calls += 1
        if calls % _CALLS_A_LOOK == 0 and time.thread_time() > end:
            if _can_stop(frame, caller):
                raise _Stop
            calls -= 1
        return watch if frame.f_code.co_name in _SILENT_LOOPS else None

    # Under the lock of `precision`, so that no two threads put back each other's state.
    with precision(64):
        tracer, bits, state = sys.gettrace(), mpmath.mp.prec, dict(vars(global_parameters))
        sys.settrace(watch)
        try:
            return work()
        except _Stop:
            mpmath.mp.prec = bits
            for name, value in state.items():
                setattr(global_parameters, name, value)
            raise TooSlow from None
        finally:
            sys.settrace(tracer)


def _can_stop(frame: FrameType, caller: FrameType) -> bool:
    """Not where Python ignores exceptions, and not in the middle of an import."""
    code = frame.f_code
    if code.co_flags & inspect.CO_GENERATOR or code.co_name in ("__del__", "__exit__"):
        return False
    if not frame.f_globals.get("__name__", "").startswith(("sympy", "mpmath")):
        return False
    outer: FrameType | None = frame
    while outer is not None and outer is not caller:
        if outer.f_code.co_name == "<module>":
            return False
        outer = outer.f_back
    return True
