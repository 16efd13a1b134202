import pickle
from dataclasses import replace
from pathlib import Path

import flint
import mpmath
import pytest
import sympy as sp
from flint import acb, arb
from hypothesis import given, settings

import specfin as sf
from specfin.claims import asian, rate_options
from specfin.claims.base import Claim
from specfin.cli import main
from specfin.identities import subject
from specfin.identities.catalogue import CATALOGUE, limits, prices
from specfin.identities.products import Grid
from specfin.inversion.contour.contours import Contours
from specfin.inversion.series.residues import Residues
from specfin.numbers.context import precision
from specfin.pricing.bonds.wronskians import DoubleSum
from specfin.pricing.free_boundary import reduction as any_time
from specfin.pricing.lookback import lognormal
from specfin.pricing.perpetual.stopping import Stopping
from specfin.pricing.reductions import penalty
from specfin.solutions.domain import Domain
from specfin.strategies import models
from specfin.symbolic.symbols import x

GBM = sf.GBM(r="0.05", q="0.02", sigma="0.2")
CEV = sf.CEV(r="0.1", beta=-2, sigma="0.25", at=100)
STRICT = sf.CEV(r="0.05", beta=1, sigma="0.4", at=100)
CASH = sf.CashDividend(r="0.12", dividend=4, sigma="0.2")
DEFAULT = sf.JumpToDefault(r="0.05", beta=-1, sigma="0.2", at=50, hazard="0.02", coupling=1)
TYPED = sf.Diffusion(drift="0.03 * x", vol="0.2 * x", rate="0.05", left=0)
DRAINED = sf.Diffusion(drift="x/20 - 1/10", vol="0.3", rate="0.05", left=0)
VASICEK = sf.Vasicek(kappa="0.3", theta="0.05", sigma="0.02")
SHADOW = sf.ShadowRate(kappa="0.1", theta="0.04", sigma="0.02")
WONG = sf.Wong(nu=-3)
MARKET = sf.MinimalMarket(alpha=1, eta="0.05", r="0.04", time=2)
REGIMES = [
    GBM,
    CEV,
    STRICT,
    CASH,
    WONG,
    MARKET,
    sf.CEV(r="0.05", q="0.05", beta="-1/2", sigma="0.3", at=100),
    sf.CEV(r="0.02", q="0.07", beta=2, delta="1e-5"),
    sf.CashDividend(r="0.05", dividend=5, sigma="0.2"),
    sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"),
    sf.CIR(kappa="0.2", theta="0.02", sigma="0.2"),
    sf.MertonRate(a="0.15", b=2, sigma="0.25"),
    sf.Wong(nu=3),
    sf.SquaredBessel(dimension=1),
    sf.SquaredBessel(dimension=1, origin="killing"),
    sf.SquaredBessel(dimension=2),
]


def misstated(**faults):
    """A fault in the model: each keyword makes a wrong field from the right family."""

    def plant(model, monkeypatch):
        class Faulty(type(model)):
            @staticmethod
            def state(*regime):
                family = type(model).state(*regime)
                return replace(family, **{name: fault(family) for name, fault in faults.items()})

        return Faulty(**model._terms())

    return plant


def broken(owner, method, change):
    """A fault in the engine: `change` alters what a method returns."""

    def plant(model, monkeypatch):
        right = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *args, **terms: change(right(*args, **terms)))
        return model

    return plant


def nudged(ball):
    return ball * (1 + arb(10) ** -6)


def late(option):
    return replace(option, threshold=replace(option.threshold, ball=nudged(option.threshold.ball)))


WRONG_SIGN = misstated(drift=lambda family: -family.drift)
WRONG_SCALE = misstated(scale=lambda family: family.scale * x)
WRONG_WRONSKIAN = misstated(wronskian=lambda family: 2 * family.wronskian)
MISSED_STATE = misstated(bound_states=lambda family: family.bound_states - 1)
# Linetsky (2001), (10), as printed in our copy, counts the bound state of nu < -2 twice.
MISPRINT = broken(
    Residues, "modes", lambda found: [replace(m, weights=[2 * w for w in m.weights]) for m in found]
)
WRONG_NORM = broken(Residues, "weights", lambda weights: [2 * weight for weight in weights])
SKEWED_CONTOUR = broken(Contours, "__call__", lambda found: [replace(e, ball=nudged(e.ball)) for e in found])
WRONG_THRESHOLD = broken(Stopping, "solve", late)

FAULTS = {
    "solutions": (CEV, WRONG_SIGN),
    "scale": (CEV, WRONG_SCALE),
    "wronskian": (WONG, WRONG_WRONSKIAN),
    "boundary-classes": (WONG, misstated(left=lambda family: sf.End(0, "exit"))),
    "green-symmetry": (GBM, WRONG_SIGN),
    "resolvent-equation": (GBM, WRONG_WRONSKIAN),
    "orthonormality": (GBM, WRONG_NORM),
    "residue-norm": (GBM, WRONG_WRONSKIAN),
    "stated-spectrum": (WONG, MISSED_STATE),
    "closed-residues": (WONG, WRONG_NORM),
    "chapman-kolmogorov": (GBM, WRONG_NORM),
    "conservation": (WONG, MISSED_STATE),
    "conservation-barriers": (GBM, SKEWED_CONTOUR),
    "first-passage": (GBM, WRONG_SIGN),
    "truncated-transform": (GBM, WRONG_SIGN),
    "mean-exit-time": (GBM, WRONG_SIGN),
    "parity": (WONG, MISSED_STATE),
    "parity-modified-forward": (CASH, MISSED_STATE),
    "parity-defect": (STRICT, SKEWED_CONTOUR),
    "parity-default": (DEFAULT, SKEWED_CONTOUR),
    "parity-barriers": (GBM, SKEWED_CONTOUR),
    "parity-asian": (sf.GBM(r="0.01", q="0.2", sigma="0.3"), MISPRINT),
    "parity-minimal-market": (MARKET, SKEWED_CONTOUR),
    "spectral-laplace": (GBM, MISPRINT),
    "closed-form": (GBM, SKEWED_CONTOUR),
    "in-out": (GBM, SKEWED_CONTOUR),
    "in-out-rebates": (GBM, broken(Claim, "no_touch", lambda bond: replace(bond, upper=None))),
    "lookback-parity": (GBM, broken(lognormal, "overshoot", nudged)),
    "early-exercise": (GBM, broken(any_time, "as_put", lambda put: replace(put, time=put.time / 4))),
    "dividends": (CASH, SKEWED_CONTOUR),
    "pricing-equation": (GBM, WRONG_SIGN),
    "boundary-values": (GBM, SKEWED_CONTOUR),
    "smooth-pasting": (GBM, WRONG_THRESHOLD),
    "cap-floor": (VASICEK, broken(rate_options, "exercised", lambda p: replace(p, constant=p.constant * 2))),
    "payer-receiver": (VASICEK, broken(rate_options, "Coupons", lambda swap: replace(swap, last=sp.S.One))),
    "parity-bond": (SHADOW, broken(DoubleSum, "_paid", lambda values: [*map(nudged, values)])),
    "asian-means": (GBM, broken(asian, "GBM", lambda model: replace(model, sigma=2 * model.sigma))),
    "limit-barriers": (GBM, misstated(phi=lambda family: family.phi + family.psi / 10**9)),
    "limit-ends": (CASH, misstated(left=lambda family: replace(family.left, limit=2 * family.left.limit))),
    "limit-beta": (CEV, SKEWED_CONTOUR),
    "limit-dividend": (CASH, SKEWED_CONTOUR),
    "limit-decay": (GBM, broken(penalty, "_killed", lambda p: replace(p, model=p.model.plain))),
}


@pytest.mark.parametrize("name", [identity.name for identity in CATALOGUE])
def test_each_identity_holds_and_can_fail(name, monkeypatch):
    holds_and_can_fail(name, *FAULTS[name], monkeypatch)


@pytest.mark.parametrize(
    ("name", "model", "plant"),
    [
        ("conservation", TYPED, SKEWED_CONTOUR),
        ("first-passage", TYPED, broken(subject.Subject, "ask", nudged)),
        ("parity", TYPED, SKEWED_CONTOUR),
        ("parity-modified-forward", DRAINED, SKEWED_CONTOUR),
        ("closed-form", TYPED, SKEWED_CONTOUR),
        ("in-out", TYPED, SKEWED_CONTOUR),
        ("in-out-rebates", TYPED, FAULTS["in-out-rebates"][1]),
        ("smooth-pasting", TYPED, broken(prices, "solve", lambda found: [*map(late, found)])),
        ("lookback-parity", TYPED, FAULTS["lookback-parity"][1]),
        ("dividends", TYPED, SKEWED_CONTOUR),
        ("limit-barriers", TYPED, broken(limits, "settled", nudged)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_coefficients_alone_serve_beyond_the_barriers(name, model, plant, monkeypatch):
    holds_and_can_fail(name, model, plant, monkeypatch)


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (sf.Diffusion(drift=0, vol=1, left=0, reflect="left"), "no reflecting end pushes"),
        (sf.Diffusion(drift=0, vol="x^2", left=0), "come down from infinity"),
        (sf.Diffusion(drift=0, vol="x"), "such as left=0"),
    ],
)
def test_parity_is_not_asked_of_what_has_none(model, why):
    (row,) = sf.verify(model, lower=1, upper=2, only="parity").rows
    assert row.verdict == "does not apply" and why in row.reason


def test_a_restated_model_is_tried_at_its_parents_spot():
    assert subject.Subject.of(misstated()(CASH, None), None, None, None).spot == 80


def holds_and_can_fail(name, model, plant, monkeypatch):
    (row,) = sf.verify(model, 10, only=name).rows
    assert row.verdict in ("proved", "holds") and float(row.residual) < 1e-10, row
    report = sf.verify(plant(model, monkeypatch), 10, only=name)
    assert report.rows[0].verdict == "refuted" and not report.ok, report.rows[0]


def test_a_fault_in_the_twenty_fifth_digit_is_refuted():
    faulty = misstated(wronskian=lambda family: family.wronskian * (1 + sp.Rational(1, 10**25)))(CEV, None)
    assert sf.verify(faulty, only="wronskian").rows[0].verdict == "refuted"


def test_the_report():
    state = flint.ctx.prec, mpmath.mp.prec
    report = sf.verify(GBM)
    assert (flint.ctx.prec, mpmath.mp.prec) == state
    assert report.ok and report and pickle.loads(pickle.dumps(report)) == report
    rows = {row.name: row for row in report.rows}
    assert all(
        row.reason if row.verdict == "does not apply" else float(row.residual) < 1e-30 for row in report.rows
    )
    assert rows["solutions"].verdict == "proved" and rows["parity"].certified
    assert not rows["limit-barriers"].certified and "holds (estimated)" in str(report)
    assert all(name in str(report) and name in report._repr_html_() for name in rows)


def test_a_custom_model():
    model = sf.Diffusion(drift="1 - x", vol="sqrt(1 + x^2)/2", rate="x/10 - 1")
    report = sf.verify(model, 10, lower=0, upper="1.5")
    assert report.ok, str(report)
    assert sum(row.verdict == "holds" for row in report.rows) >= 12
    assert [row.name for row in report.rows] == [identity.name for identity in CATALOGUE]
    assert "no finite price" in next(row.reason for row in report.rows if row.name == "cap-floor")


def test_no_time_is_no_pass():
    report = sf.verify(CASH, budget="0.01")
    unfinished = [row for row in report.rows if row.verdict == "undecided"]
    assert not report.ok and unfinished and all("larger budget" in row.reason for row in unfinished)
    assert {row.verdict for row in report.rows} <= {"undecided", "does not apply", "holds", "proved"}


def test_bad_input():
    for model, terms, term in [
        ("gbm", {}, "model"),
        (sf.Wong(nu=sp.Symbol("nu")), {}, "nu"),
        (GBM, {"digits": 0}, "digits"),
        (GBM, {"spot": 0}, "spot"),
        (GBM, {"spot": 80, "lower": 90}, "spot"),
        (GBM, {"only": "parrity"}, "only"),
        (sf.Diffusion(drift=0, vol="x"), {"upper": 2}, "left"),
    ]:
        with pytest.raises(sf.InputError) as error:
            sf.verify(model, **terms)
        assert error.value.term == term


def test_the_command_exits_1_on_a_failure(monkeypatch, capsys):
    command = [
        "verify",
        "custom",
        "--drift",
        "0",
        "--vol",
        "1",
        "--lower",
        "0",
        "--upper",
        "1",
        "--digits",
        "10",
        "--only",
        "truncated-transform",
    ]
    assert main(command) == 0
    SKEWED_CONTOUR(None, monkeypatch)
    assert main(command) == 1 and "refuted" in capsys.readouterr().out


@pytest.mark.parametrize("count", [2, 4, 8, 16])
def test_the_quadratures_bound_holds_with_too_few_nodes(count):
    """Here 2 exp(2x) is the speed density and exp(3x) solves G u = 15/2 u."""
    domain = Domain(sf.Diffusion(drift=1, vol=1), sp.S.Zero, sp.S.One)
    with precision(200):
        grid = Grid(domain, domain.lower, domain.upper, arb("7.5"), count)
        u = grid.solution(lambda point, order: 3**order * (3 * acb(point.p) / point.q).exp())
        found = grid.integral(u, u)
        assert found.contains(arb(8).expm1() / 4) and 2**-100 < found.rad() < 10**8 / 16.0**count * 10**3


def test_the_manual_lists_the_catalogue():
    text = (Path(__file__).parents[2] / "docs/checking.md").read_text(encoding="utf-8")
    table = text.partition("| names | test | by |")[2]
    assert not [identity.name for identity in CATALOGUE if f"`{identity.name}`" not in table]


@pytest.mark.slow
@pytest.mark.parametrize("model", REGIMES, ids=repr)
def test_every_regime_passes(model):
    report = sf.verify(model)
    assert report.ok, str(report)


@pytest.mark.slow
@settings(max_examples=10)
@given(models(["gbm", "cev", "cash-dividend", "cir", "merton-rate", "wong", "besq", "mmm"], mild=True))
def test_drawn_models_pass(model):
    report = sf.verify(model, 12)
    assert report.ok, str(report)
