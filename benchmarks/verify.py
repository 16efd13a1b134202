"""The time that `sf.verify` takes over each built-in model."""

from collections.abc import Iterator

import specfin as sf
from benchmarks.harness import Row, seconds

MODELS = (
    sf.GBM(r="0.05", q="0.02", sigma="0.2"),
    sf.CEV(r="0.1", beta=-2, sigma="0.25", at=100),
    sf.CashDividend(r="0.12", dividend=4, sigma="0.2"),
    sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"),
    sf.MertonRate(a="0.15", b=2, sigma="0.25"),
    sf.Wong(nu=-3),
    sf.SquaredBessel(dimension=1),
    sf.MinimalMarket(alpha=1, eta="0.05", r="0.04"),
)


def rows() -> Iterator[Row]:
    for model in MODELS:

        def work(model: sf.Model = model) -> None:
            report = sf.verify(model, digits=30)
            assert report.ok, str(report)

        yield Row(f"verify {model.name} at 30 digits", seconds(work, repeats=1), "within 30 s")
