"""The state of one call, safe under threads: precision, time budget, progress and unproved premises."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from flint import ctx

from specfin.numbers.errors import PrecisionError

Observer = Callable[[str, int, int], None]

# FLINT ends the whole process when it cannot allocate a number, so it is never asked for a longer one.
_FATAL_BITS = 1 << 22
_SMALL_BYTES = 50e6

# flint.ctx is one global for all threads, so they take turns with it.
_lock = threading.RLock()
_steps = 0  # the ticks so far: a measure of work that is the same on every machine


def _unlock_in_child() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock_in_child)


class OutOfTime(PrecisionError):
    """The time budget is spent, or would be by the next step."""


class precision:
    """Work at `bits` bits, and with power series of length `cap`, then put `flint.ctx` back."""

    __slots__ = ("bits", "cap", "lock", "saved")

    def __init__(self, bits: int, cap: int | None = None) -> None:
        if bits > _FATAL_BITS:
            raise PrecisionError(f"the work would need more than {_FATAL_BITS:,} bits of precision")
        self.bits, self.cap = bits, cap

    def __enter__(self) -> None:
        self.lock = _lock
        self.lock.acquire()
        self.saved = ctx.prec, ctx.cap
        ctx.prec = self.bits if self.bits > 2 else 2
        if self.cap is not None:
            ctx.cap = self.cap

    def __exit__(self, *error: object) -> None:
        ctx.prec, ctx.cap = self.saved
        self.lock.release()


class Scope:
    """The state of the call in hand. A new one is a copy with some changes, and holds inside its `with`."""

    deadline = seconds = last_step = math.inf
    observer: Observer | None = None
    premises: list[str] | None = None  # those taken on trust
    limits: list[str] | None = None  # the reasons given to `reach_limit`; None outside a precision loop
    tolerance: float | None = None  # log2 of the caller's absolute tolerance
    floor = -math.inf  # log2 of the size below which an inverse transform needs no digits of its own
    is_open = False  # whether the caller left the digits open

    def __init__(self, **changes: Any) -> None:
        self.__dict__ = current().__dict__ | changes

    def __enter__(self) -> Any:
        self._token = _current.set(self)
        return self

    def __exit__(self, *error: Any) -> None:
        _current.reset(self._token)


_current = ContextVar("scope", default=object.__new__(Scope))  # noqa: B039 (it is never changed)
current = _current.get


class time_limit(Scope):
    """Let `tick` end the work after `seconds`. An enclosing limit that ends sooner still holds."""

    def __init__(self, seconds: float) -> None:
        self.__dict__ = current().__dict__.copy()
        self._allowed, self._lock = seconds, _lock

    def __enter__(self) -> Any:
        self._lock.acquire()  # time spent waiting for another thread is not charged
        if (deadline := time.monotonic() + self._allowed) < self.deadline:
            self.deadline, self.seconds = deadline, self._allowed
        self._token = _current.set(self)

    def __exit__(self, *error: Any) -> None:
        _current.reset(self._token)
        self._lock.release()


def time_left() -> float:
    return current().deadline - time.monotonic()


def steps() -> int:
    """How many times `tick` has been called. It ends the work after the scope's `last_step`."""
    return _steps


def observing(observer: Observer) -> Scope:
    """Send `observer(stage, done, total)` the progress of the work inside."""
    return Scope(observer=observer)


def foresee(seconds: float) -> None:
    """Call this before work that no `tick` can interrupt, and that should take so long."""
    if seconds > (left := time_left()):
        budget = f"the time budget of {current().seconds:g} s"
        if left <= 0:
            raise OutOfTime(f"{budget} ran out")
        raise OutOfTime(f"the next step would take about {seconds:.2g} s, past {budget}")


def foresee_memory(size: float) -> None:
    """Call this before work that should hold so many bytes. GMP ends the process if an allocation fails."""
    if size < _SMALL_BYTES:
        return
    import psutil  # too slow to load for every call

    free = psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - psutil.Process().memory_info().vms)
    if size > free:
        raise PrecisionError(
            f"the work would need about {size / 1e6:,.0f} MB more, and {free / 1e6:,.0f} MB are free"
        )


def tick(stage: str = "", done: int = 0, total: int = 0) -> None:
    """Call this in every long loop: it enforces the budget, counts the work and reports progress."""
    global _steps
    _steps += 1
    scope = current()
    if time.monotonic() > scope.deadline:
        foresee(0)
    if _steps > scope.last_step:
        raise OutOfTime("the steps allowed ran out")
    if stage and scope.observer is not None:
        scope.observer(stage, done, total)


def reach_limit(reason: str) -> None:
    """Say that more working precision would not narrow the ball in hand. `reason` tells the user why."""
    if (reasons := current().limits) is not None:
        reasons.append(reason)


def assume(reason: str) -> None:
    """Take a premise on trust, which makes this call's results estimates. `reason` tells the user which."""
    if (taken := current().premises) is not None and reason not in taken:
        taken.append(reason)


def assumed() -> str:
    """The reasons why this call's results are estimates, or "" if all its premises are proved."""
    return "; ".join(current().premises or ())


class Memo:
    """`functools.cache` for a function that lasts one call: that takes ten times as long to make."""

    __slots__ = ("function", "known")

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.known: dict[tuple[Any, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        if (found := self.known.get(arguments, self)) is self:
            found = self.known[arguments] = self.function(*arguments)
        return found


class Sharpest(dict[Any, tuple[int, Any]]):
    """The values of a function, each kept until it is asked for at a higher precision."""

    def at(self, key: Any, compute: Callable[[Any], Any]) -> Any:
        known = self.get(key)
        if known is None or known[0] < ctx.prec:
            known = self[key] = ctx.prec, compute(key)
        return known[1]
