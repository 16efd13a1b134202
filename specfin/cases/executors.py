"""Where rows are priced: here, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from specfin.numbers.errors import InputError
from specfin.numbers.extras import optional


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Inline(Executor):
    """Runs each task at once, in this process."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(fn(*args, **kwargs))
        return future


class Processes(Executor):
    """A process pool that outlives the death of a worker, and whose workers never outlive it."""

    def __init__(self, count: int) -> None:
        self.count = min(count, 61) if os.name == "nt" else count  # the limit of Windows
        self.stopped, self.stop = multiprocessing.Pipe(duplex=False)
        self.pool = self._pool()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        try:
            return self.pool.submit(fn, *args, **kwargs)
        except BrokenExecutor:
            self.pool.shutdown()
            self.pool = self._pool()
            return self.pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers now: whatever they are still pricing has been given up."""
        self.stop.send_bytes(b"")
        self.pool.shutdown(wait)
        self.stop.close()
        self.stopped.close()

    def _pool(self) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(self.count, initializer=_start_worker, initargs=(self.stopped,))


def _start_worker(stopped: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle

    def leave_with_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        multiprocessing.connection.wait([stopped, parent.sentinel])
        os._exit(0)

    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on the Dask scheduler at `address`, and the number of its workers."""
    distributed = optional("distributed", "dask", "--scheduler needs Dask", "scheduler")
    # It logs tracebacks when the scheduler goes away, which the run reports in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}", "scheduler") from None
    with client:
        yield client.get_executor(pure=False), len(client.nthreads())
