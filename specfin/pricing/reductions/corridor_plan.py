"""Which paths earn a price that the drift leaves behind. Floats decide; `corridor_bound` proves it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count, pairwise

from specfin.claims.problem import Problem
from specfin.numbers import decide
from specfin.numbers.context import precision
from specfin.numbers.exact import Exact, ball, rational
from specfin.numbers.loop import log2
from specfin.pricing.reductions.corridor_bound import OPEN, Chernoff, Ladder, NoBound, Terrain
from specfin.solutions.towards_ends import towards
from specfin.spectrum.sturm import between
from specfin.transforms.majorant import FLOATS

_MOST_STEPS, _HALVINGS = 40, 10
_HIGHEST = 2500  # the rise of log ω from the highest point of the claim to the last knot
_WAY_CELLS, _REST_CELLS = 72, 56
_WAY_LOSS, _REST_LOSS = 1.5, 8  # e-folds that one cell may overstate: on the way, and where paths linger
_LINGERING = 300  # e-folds over the whole time: a cell where Q is further from the paths' own is avoided
_FIRST_RATES, _MOST_ROUNDS = 24, 30


class Search:
    """Chernoff's bounds at many rates, which are closest round the best one for the likeliest paths.

    The paths of *rung* i come down to knot i and no further. They start at `start`, and are paid only after
    they have come to `gates`.
    """

    def __init__(self, ladder: Ladder, time: float, start: int, gates: Sequence[int]) -> None:
        self._ladder, self._time, self.start, self.gates = ladder, time, start, gates
        self.rungs = range(0 if ladder.below is not None else 1, min([start, *gates]) + 1)
        self._tried: dict[float, Chernoff | None] = {}
        self.best: list[tuple[float, float]] = [(math.inf, 0.0)] * self.rungs.stop
        lows = [cell.low for cell in ladder.cells]
        length = sum(cell.length for cell in ladder.cells)
        highest = math.log2(2 + length * length / time)
        self._try(-low for low in lows[:: 1 + len(lows) // _FIRST_RATES])
        self._try(8.0**n / time - ladder.least for n in range(math.ceil(highest / 3) + 1))
        for _ in range(_MOST_ROUNDS):
            rates = sorted(self._tried)
            place = rates.index(self.rate) if self.rate in rates else 0
            near = rates[max(0, place - 1) : place + 2]
            if not (new := [(a + b) / 2 for a, b in pairwise(near) if self._may_gain(a, b)]):
                break
            self._try(new)

    @property
    def likeliest(self) -> int:
        return max(self.rungs, key=self.best.__getitem__)

    @property
    def size(self) -> float:
        return self.best[self.likeliest][0]

    @property
    def rate(self) -> float:
        return self.best[self.likeliest][1]

    def at(self, rate: float) -> Chernoff | None:
        if rate not in self._tried:
            self._tried[rate] = None
            with suppress(NoBound):
                self._tried[rate] = Chernoff(self._ladder, rate, self._time, FLOATS)
        return self._tried[rate]

    def least(self, floor: int, *knots: int) -> tuple[float, float]:
        """The least bound for the paths above `floor` that come to these knots, and its rate."""
        bounds = (bound for bound in self._tried.values() if bound and bound.floor <= floor)
        return min(((b.worth(self.start, knots), b.rate) for b in bounds), default=(math.inf, 0.0))

    def knots_of(self, rung: int) -> list[int]:
        """Those that a rung's paths must come to, apart from any that lie on the way."""
        return [rung, *(gate for gate in self.gates if gate > self.start)]

    def _may_gain(self, low: float, high: float) -> bool:
        """Whether a rate between these two may lower the likeliest rung's bound much."""
        rung, bounds = self.likeliest, [self._tried[low], self._tried[high]]
        sizes = [b.worth(self.start, self.knots_of(rung)) for b in bounds if b and b.floor < rung]
        return (high - low) * self._time > 2 and (len(sizes) < 2 or max(sizes) > self.size + 4)

    def _try(self, rates: Iterable[float]) -> None:
        for bound in filter(None, map(self.at, rates)):
            for rung in range(bound.floor + 1, self.rungs.stop):
                found = bound.worth(self.start, self.knots_of(rung)), bound.rate
                self.best[rung] = min(self.best[rung], found)


class Survey:
    """A problem's ladder, with a search of its bounds, and one of the values that they stand for."""

    def __init__(self, problem: Problem, up: int, edge: Exact) -> None:
        """`edge` is the point of the payoff that is nearest to the well."""
        self.problem, self.terrain, self.time = problem, Terrain(problem, up), float(problem.time)
        self._barriers = [
            p for p in (problem.lower, problem.upper)[::up] if p is not None and problem.knock_in
        ]
        # Either of two barriers will do, so the bounds are then the vanilla's.
        self._gates = self._barriers if len(self._barriers) == 1 else []
        marks = decide.distinct([edge, problem.spot, *self._barriers[:1]])[::up]
        knots = [*self._downwards(marks[0]), *marks]
        self.knots = self._refined(knots, self._way_loss, _WAY_LOSS, _WAY_CELLS) + self._upwards(marks[-1])
        self._guess()
        finer = self._refined(self.knots, self._rest_loss, _REST_LOSS, _REST_CELLS)
        if len(finer) > len(self.knots):
            self.knots = finer
            self._guess()

    def search(self, potential: Callable[[float, float], float]) -> Search:
        start, *gates = map(self.knots.index, (self.problem.spot, *self._gates))
        return Search(self.ladder.in_floats(potential), self.time, start, gates)

    @property
    def knocked_in(self) -> int:
        """The highest rung whose paths need no barrier but their `gates`."""
        return self.knots.index(self._barriers[0]) if len(self._barriers) == 2 else len(self.knots)

    @property
    def floor(self) -> int:
        return 0 if self.ladder.below is None else OPEN

    def _guess(self) -> None:
        bottom = float(self.terrain.domain.evaluate(self.terrain.domain.family.bottom))
        self.ladder = self.terrain.ladder(self.knots)
        self.values = self.search(lambda low, high: max((low + high) / 2, bottom))

    def _way_loss(self, near: Exact, far: Exact) -> float:
        cell = self.terrain.cell(near, far)
        return float(cell.length) * math.sqrt(float(cell.high - cell.low))

    def _rest_loss(self, near: Exact, far: Exact) -> float:
        """Paths linger from their floor up to where Q passes their rate, and a little beyond."""
        cell, level = self.terrain.cell(near, far), -self.values.rate
        lowest = float(self.ladder.cells[max(0, self.values.likeliest - 1)].low)
        reach = max(0, level - lowest) + _LINGERING / self.time
        is_near = cell.low < level + reach and cell.high > level - reach
        return float(cell.high - cell.low) * self.time if is_near else 0

    def _refined(
        self, knots: list[Exact], loss: Callable[[Exact, Exact], float], small: float, most: int
    ) -> list[Exact]:
        """With the worst cell halved until all lose little, but not more than `most` times."""
        knots, losses = [*knots], [loss(*pair) for pair in pairwise(knots)]
        for _ in range(most):
            if not (worst := max(losses, default=0)) > small:
                break
            j = losses.index(worst)
            knots.insert(j + 1, _middle(knots[j], knots[j + 1]))
            losses[j : j + 1] = (loss(*pair) for pair in pairwise(knots[j : j + 3]))
        return knots

    def _downwards(self, start: Exact) -> list[Exact]:
        """The first knot: the well, a barrier before it, or where Q has all but stopped falling."""
        terrain, here = self.terrain, start

        def leads_on(point: Exact) -> bool:
            return bool(terrain.up * terrain.potential.value(terrain.potential.form.tilt, ball(point)) < 0)

        for _ in range(_MOST_STEPS):
            least = terrain.least(terrain.bottom, here)
            if least is None or (terrain.potential.at(here) - least) * self.time < 1:
                break
            onward = towards(terrain.ends[0], here, 1)
            onward = onward if decide.compare(onward, terrain.bottom) == terrain.up else terrain.bottom
            if not leads_on(onward):
                for _ in range(_HALVINGS):
                    middle = _middle(here, onward)
                    here, onward = (middle, onward) if leads_on(middle) else (here, middle)
                break
            here = onward
        return [] if here == start else [here]

    def _upwards(self, start: Exact) -> list[Exact]:
        """Knots ever further apart, up to a barrier or a great height."""
        terrain, knots = self.terrain, [start]
        for steps in count():
            climb = float(terrain.gauge(knots[-1]) - terrain.gauge(start))
            if knots[-1] == terrain.top or climb > _HIGHEST or steps == _MOST_STEPS:
                break
            onward = towards(terrain.ends[1], knots[-1], 1)
            onward = onward if decide.compare(terrain.top, onward) == terrain.up else terrain.top
            while terrain.gauge(onward) - terrain.gauge(knots[-1]) > 12 + climb / 3:
                onward = _middle(knots[-1], onward)
            knots.append(onward)
        return knots[1:]


def _middle(near: Exact, far: Exact) -> Exact:
    """A short number about half way."""
    middle = between(*decide.ascending((near, far)))
    with precision(10 + max(0, math.ceil(log2(ball(middle) / ball(far - near))))):
        return rational(ball(middle) + 0)
