"""A time budget for sympy, which has none of its own."""

from __future__ import annotations

import inspect
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any, TypeVar

import mpmath
from sympy.core.parameters import global_parameters

from specfin.numbers.context import precision

T = TypeVar("T")

_CALLS_A_LOOK = 64
# These fill a polynomial of any degree without making a call, so their lines are watched.
_SILENT_LOOPS = frozenset({"dup_from_dict", "dup_from_raw_dict"})
_RING_SECONDS = 0.02


class TooSlow(Exception):
    """A symbolic step did not end within its budget."""


class _Stop(BaseException):
    """No `except Exception` inside sympy swallows this."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """`work()`, or `TooSlow` once it has used `seconds` of this thread's processor time.

    A trace function reads the clock, and stops the work at a safe place. Tracing makes sympy twice as
    slow, so it starts only once the time is nearly up, where a timer can tell. Nothing can stop one huge
    operation on integers, so callers bound the sizes of their numbers.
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

    def start(frame: FrameType | None) -> None:
        if sys.gettrace() is tracer:  # or else an inner budget is watching, and the timer rings again
            sys.settrace(watch)
            if frame is not None and frame.f_code.co_name in _SILENT_LOOPS:
                frame.f_trace = watch

    # Under the lock of `precision`, so that no two threads put back each other's state.
    with precision(64):
        tracer, bits, state = sys.gettrace(), mpmath.mp.prec, dict(vars(global_parameters))
        try:
            with _by_then(seconds, start):
                return work()
        except _Stop:
            mpmath.mp.prec = bits
            for name, value in state.items():
                setattr(global_parameters, name, value)
            raise TooSlow from None
        finally:
            sys.settrace(tracer)


@contextmanager
def _by_then(seconds: float, start: Callable[[FrameType | None], None]) -> Iterator[None]:
    """Call `start` once the process has used `seconds`, or at once if no timer is free."""
    if not _takes_timer(start):
        start(None)
        yield
        return
    try:
        signal.setitimer(signal.ITIMER_PROF, min(max(seconds, 1e-6), 1e6), _RING_SECONDS)
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, signal.SIG_IGN)  # this drops a late signal, which would end the process
        signal.signal(signal.SIGPROF, signal.SIG_DFL)


def _takes_timer(start: Callable[[FrameType | None], None]) -> bool:
    """Only on the main thread, and only if no profiler or outer budget has it."""
    with suppress(AttributeError, ValueError):  # Windows, or another thread
        is_blocked = signal.SIGPROF in signal.pthread_sigmask(signal.SIG_BLOCK, ())
        if signal.getsignal(signal.SIGPROF) == signal.SIG_DFL and not is_blocked:
            signal.signal(signal.SIGPROF, lambda _, frame: start(frame))
            return True
    return False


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
