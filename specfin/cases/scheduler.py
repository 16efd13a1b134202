"""Rows in, outcomes out, in order and in bounded memory, through any executor."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from itertools import islice
from queue import SimpleQueue

from specfin.cases.executors import Processes
from specfin.cases.flat import terms_of_all
from specfin.cases.journal import Journal
from specfin.cases.table import Row
from specfin.cases.work import Outcome, Request, price_group
from specfin.numbers.context import tick
from specfin.numbers.errors import SpecfinError
from specfin.pricing.claims import CLAIMS

WINDOW = 500  # rows searched together for a shared model
GROUP = 16  # rows in one task: more share more, but a killed run loses the tasks in hand
AHEAD = 2_000  # rows that may be priced past one that is slow


@dataclass
class Slot:
    row: Row
    request: Request
    outcome: Outcome | None = None


class Scheduler:
    """Groups rows that share a model and a spot. The groups do not depend on the number of workers."""

    def __init__(self, executor: Executor, workers: int, journal: Journal | None, total: int) -> None:
        self.executor, self.journal, self.total = executor, journal, total
        self.ahead = max(AHEAD, 4 * GROUP * workers)
        self.claim_terms = set(terms_of_all(CLAIMS.values())) | {"claim"}
        self.running: dict[Future[list[Outcome]], list[Slot]] = {}
        self.finished: SimpleQueue[Future[list[Outcome]]] = SimpleQueue()
        self.lost: list[Slot] = []
        self.done = self.resumed = 0

    def run(self, work: Iterable[tuple[Row, Request]]) -> Generator[tuple[Row, Outcome], None, None]:
        slots = (Slot(row, request) for row, request in work)
        waiting: deque[Slot] = deque()

        def ready() -> Iterator[tuple[Row, Outcome]]:
            tick("rows", self.done, self.total)
            while waiting and (outcome := waiting[0].outcome) is not None:
                yield waiting.popleft().row, outcome

        try:
            while True:
                while len(waiting) < self.ahead and (window := list(islice(slots, WINDOW))):
                    waiting.extend(window)
                    for group in self._groups(window):
                        self._submit(group)
                        while not self.finished.empty():
                            self._collect()
                        yield from ready()
                    yield from ready()
                if not waiting:
                    return
                if self.running:
                    self._collect()
                else:
                    self._retry_alone(self.lost.pop(0))
                yield from ready()
        finally:
            if not isinstance(self.executor, Processes):  # which drops its own tasks as it stops
                for future in self.running:
                    future.cancel()

    def _groups(self, window: list[Slot]) -> list[list[Slot]]:
        groups: list[list[Slot]] = []
        filling: dict[object, list[Slot]] = {}
        for slot in window:
            if slot.row.fault is not None:
                slot.outcome = Outcome.of(slot.row.fault)
            elif self.journal is not None:
                slot.outcome = self.journal.find(slot.request)
                self.resumed += slot.outcome is not None
            if slot.outcome is not None:
                self.done += 1
                continue
            shared = frozenset(item for item in slot.request.case.items() if item[0] not in self.claim_terms)
            key = shared, slot.request.method
            if key not in filling or len(filling[key]) == GROUP:
                filling[key] = []
                groups.append(filling[key])
            filling[key].append(slot)
        return groups

    def _submit(self, group: list[Slot]) -> None:
        future = self._start(group)
        self.running[future] = group
        future.add_done_callback(self.finished.put)

    def _start(self, group: list[Slot]) -> Future[list[Outcome]]:
        try:
            return self.executor.submit(price_group, [slot.request for slot in group])
        except Exception as error:
            raise _stopped(error) from error

    def _collect(self) -> None:
        future = self.finished.get()
        group = self.running.pop(future)
        if future.cancelled():
            raise _stopped("its tasks were cancelled")
        if future.exception() is None:
            self._record(group, future.result())
        else:
            self.lost += group

    def _retry_alone(self, slot: Slot) -> None:
        """A dying worker takes innocent rows with it. Only a row that fails alone is to blame."""
        future = self._start([slot])
        try:
            self._record([slot], future.result())
        except Exception as error:
            slot.outcome = Outcome(error=f"the worker that priced this row failed twice: {error!r}")
            self.done += 1

    def _record(self, group: list[Slot], outcomes: list[Outcome]) -> None:
        if self.journal is not None:
            self.journal.add(zip((slot.request for slot in group), outcomes, strict=True))
        for slot, outcome in zip(group, outcomes, strict=True):
            slot.outcome = outcome
        self.done += len(group)


def _stopped(cause: object) -> SpecfinError:
    return SpecfinError(f"the executor stopped working ({cause}): run again to resume")
