"""The values behind the figures of Hulley and Platen (2008), Laplace Transform Identities for Diffusions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from flint import arb

import specfin as sf
from paper_tables.table import Case, Row, Table, settings, value

RATE, LEVEL = "0.04", 50
SPOTS = (10, 20, 30, 40, 60, 80, 100)
PLOTTED_SPOTS = range(4, 101, 4)


def barrier(date: str) -> float:
    return LEVEL * math.exp(float(RATE) * float(date))


@dataclass(frozen=True)
class Figure:
    number: int
    title: str
    claim: Case
    dates: Sequence[str]

    @property
    def name(self) -> str:
        return f"hulley-platen-{self.number}"

    def case(self, date: str, spot: float) -> Case:
        side = "upper" if spot < barrier(date) else "lower"
        model = {"model": "mmm", "alpha": 1, "eta": "0.05", "r": RATE, "time": date, "spot": spot}
        return {**model, **self.claim, side: LEVEL}

    def price(self, row: Row, column: str) -> arb:
        return value(self.case(row["t"], int(settings(column)["S"])))

    def table(self) -> Table:
        rows = [{"t": date} | {f"S={spot}": "" for spot in SPOTS} for date in self.dates]
        title = f"Hulley and Platen, Figure {self.number}: {self.title}"
        return Table(self.name, title, ("t",), self.price, blank=rows)


CALL = {"claim": "call", "strike": 20, "maturity": 10}
FIGURES = (
    Figure(1, "the perpetual rebate", {"claim": "rebate", "maturity": "inf"}, ("0", "5", "10")),
    Figure(2, "the rebate until T = 10", {"claim": "rebate", "maturity": 10}, ("0", "5", "9")),
    Figure(3, "the knock-out call", CALL, ("0", "2", "4", "6", "8", "10")),
    Figure(4, "the knock-out call nears its payoff", CALL, ("0", "2.5", "5", "7.5", "9.9", "9.99")),
)
TABLES = tuple(figure.table() for figure in FIGURES)


def cases() -> Iterator[tuple[str, Case]]:
    for figure in FIGURES:
        yield from ((figure.name, figure.case("0", spot)) for spot in (30, 60))


def draw(figure: Figure, folder: Path) -> Path:
    """Saves a figure as cross-sections of its surface, one for each date."""
    from matplotlib.figure import Figure as Canvas

    curves = {}
    for date in figure.dates:
        # The price has a kink on the barrier, and near maturity a cliff on either side.
        near = (round(barrier(date) + step, 6) for step in (-2, -1, -0.3, 0, 0.3, 1, 2))
        spots = sorted({*PLOTTED_SPOTS, *near})
        curves[date] = spots, [float(sf.evaluate(figure.case(date, spot), 4)) for spot in spots]
    canvas = Canvas(figsize=(7, 4.5), layout="constrained")
    axes = canvas.add_subplot(xlabel="index S", ylabel="price", title=figure.table().title)
    for date, curve in curves.items():
        axes.plot(*curve, label=f"t = {date}")
    axes.legend()
    folder.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path := folder / f"{figure.name}.png", dpi=120)
    return path
