"""Prices as formulas, against the engine's contour, mpmath's Talbot rule and mpmath's quadrature."""

import pickle

import mpmath
import pytest
import sympy as sp

import specfin as sf
from specfin.formulas.display import block
from specfin.inversion.series.residues import Residues
from specfin.models import MODELS
from tests.formulas.test_usable import assert_usable, every_setting, setting

R = sp.Rational
GBM = sf.GBM(r="0.05", q="0.02", sigma="0.3")
CEV = sf.CEV(r="0.1", beta=-2, sigma="0.25", at=100)
FLAT = sf.CEV(r="0.05", q="0.05", beta=-1, sigma="0.25", at=100)
BUBBLE = sf.CEV(r="0.1", beta=1, sigma="0.25", at=100)
CASH = sf.CashDividend(r="0.12", dividend=4, sigma="0.2")
CIR = sf.CIR(kappa="0.5", theta="0.07", sigma="0.1")
DEFAULT = sf.JumpToDefault(r="0.05", beta=-1, sigma="0.2", at=50, hazard="0.02", coupling=1)
CORRIDOR = sf.Call(100, 1, 90, 120)


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def agrees(expr, price):
    found = sf.enclose(expr, price.digits, budget=30)
    return found.certified and found.digits == price.digits and found.ball.overlaps(price.ball)


WITH_TRANSFORMS = [
    (GBM, sf.Put(100, 1, upper=120, rebate=3), 100),
    (GBM, sf.Call(100, 1, lower=90, knock="in", rebate=2), 100),
    (GBM, sf.Call(100, 1, 80, 130, rebate=1), 100),
    (GBM, sf.AsianCall(100, 2), 100),
    (sf.GBM(r="-0.05", q="-0.05", sigma="0.2"), sf.Rebate(1, lower=80), 100),
    (CEV, sf.Put(100, 1), 90),
    (CEV, sf.CappedCall(100, 1, upper=130), 100),
    (CEV, sf.Put(100, 1, lower=95, knock="in"), 90),
    (BUBBLE, sf.Put(100, 1, lower=80), 110),
    (FLAT, sf.Put(100, 1, upper=130), 100),
    (CASH, sf.Bankruptcy(10), 100),
    (sf.Jacobi(kappa="0.5", theta="0.4", sigma=1), sf.Call("0.5", 1), R(2, 5)),
    (sf.Bachelier(r=0, sigma=20), sf.Call(100, 1, upper=130, rebate=1), 100),
    slow(sf.GBM(r="0.02", q="0.1", sigma="0.2"), sf.AsianPut(100, 2), 100),  # poles on eigenvalues
    slow(
        sf.GBM(r="0.02", sigma="0.2"), sf.AsianCall(100, 2, weight="1/2"), 100
    ),  # a pole where the cut starts
    slow(FLAT, sf.Call(100, 1, lower=80), 100),
    slow(
        sf.CEV(r="-0.01", q="-0.01", beta=-1, sigma="0.25", at=100), sf.Rebate(1, lower=80), 100
    ),  # on the cut
    slow(CASH, sf.Put(100, 3, lower=60), 100),
    slow(CEV, sf.Call(100, 1, lower=80), 100),
]


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        *WITH_TRANSFORMS,
        (GBM, sf.European("x^2", 1, lower=90), 100),
        (GBM, sf.Call(100, 0, lower=80), 110),
        (GBM, sf.PerpetualPut(100), 100),
        (CEV, sf.PerpetualPut(100), 100),
        (FLAT, sf.Rebate("inf", lower=80), 100),
        (CEV, sf.Portfolio([(1, sf.Call(100, 2)), (-2, sf.DigitalPut(90, 1, upper=130))]), 100),
        (CIR, sf.Caplet(strike="0.05", maturity=1, tenor="1/2"), R(1, 25)),
        (CIR, sf.Bond(1, upper="0.1"), R(1, 25)),
        (sf.Vasicek(kappa="0.5", theta="0.05", sigma="0.02"), sf.European("max(x, 0)^2", 1), R(1, 25)),
        (DEFAULT, sf.Put(50, 1), 50),
        slow(DEFAULT, sf.Put(50, 1, upper=70), 50),
        slow(sf.MertonRate(a="0.15", b=2, sigma="0.25"), sf.Bond(1), R(1, 20)),
        slow(sf.MertonRate(a="0.15", b=2, sigma="0.75"), sf.Bond(5), R(1, 20)),
    ],
)
def test_the_expression_encloses_the_price(model, claim, spot):
    f = sf.formula(model, claim)
    assert agrees(f.expr.subs(f.x, spot), sf.price(model, claim, spot, 14))
    assert f._repr_latex_().startswith("$$")


@pytest.mark.parametrize(("model", "claim", "spot"), WITH_TRANSFORMS)
def test_talbots_rule_inverts_the_transform(model, claim, spot):
    f = sf.formula(model, claim)
    with mpmath.workdps(13):
        found = mpmath.invertlaplace(
            sp.lambdify(f.s, f.transform.subs(f.x, spot), "mpmath"), float(claim.maturity)
        )
    assert float(found) == pytest.approx(float(sf.price(model, claim, spot, 12)), rel=1e-7)


@pytest.mark.parametrize(
    "model", [CEV, sf.JumpToDefault(r="0.05", beta=0, sigma="0.2", hazard="0.02", coupling=1)]
)
def test_the_transform_serves_other_maturities(model):
    f = sf.formula(model, sf.Put(100, 1, upper=120))
    found = mpmath.invertlaplace(sp.lambdify(f.s, f.transform.subs(f.x, 95), "mpmath"), 3)
    assert float(found) == pytest.approx(float(sf.price(model, sf.Put(100, 3, upper=120), 95, 12)), rel=1e-9)


STATING = [name for name in MODELS if name not in ("custom", "black-karasinski")]
OUT_OF_REACH = {
    **{("shadow-rate", layout): "would need about" for layout in ("free", "lower", "upper")},
    **dict.fromkeys([("merton-rate", "free"), ("merton-rate", "upper"), ("vasicek", "upper")], "time budget"),
    ("three-halves", "upper"): "no bound was found",
}


@pytest.mark.parametrize(("name", "layout"), every_setting({("besq", "upper"), ("mmm", "free")}, STATING))
def test_every_model_has_formulas(name, layout):
    model, spot, barriers = setting(name, layout)
    claim = sf.Put(spot * R(6, 5), 4, **barriers)
    f = sf.formula(model, claim)
    if reason := OUT_OF_REACH.get((name, layout)):
        with pytest.raises(sf.PrecisionError, match=reason):
            sf.enclose(f.expr.subs(f.x, spot), 8, budget=1 if reason == "time budget" else 30)
    else:
        assert agrees(f.expr.subs(f.x, spot), sf.price(model, claim, spot, 8))


@pytest.mark.parametrize(
    ("model", "claim"),
    [(GBM, sf.Call(100, 1)), (CEV, sf.Call(100, 1)), (CEV, CORRIDOR), slow(GBM, sf.AsianCall(100, 4))],
)
def test_a_formula_can_be_used(model, claim):
    f = sf.formula(model, claim)
    assert_usable(f.expr, f.x, R(105))
    assert_usable(f.transform, f.x, R(105), {f.s: R(1, 2)})
    assert float(f.expr.diff(f.x).subs(f.x, 105)) == pytest.approx(
        float(sf.greeks(model, claim, 105, 14).delta)
    )
    assert pickle.loads(pickle.dumps(f.expr)).subs(f.x, 105).evalf(10) == f.expr.subs(f.x, 105).evalf(10)
    assert pickle.loads(pickle.dumps(f)).claim == claim and len(f._repr_latex_()) <= 2000


@pytest.mark.parametrize(
    ("model", "claim"),
    [(FLAT, sf.Rebate(4, lower=80)), slow(sf.GBM(r="0.02", sigma="0.2"), sf.AsianCall(100, 9))],
)
def test_the_integral_alone_is_what_it_shows(model, claim):
    """A pole where the cut starts is a term of its own."""
    f = sf.formula(model, claim)
    (integral,) = f.expr.subs(f.x, 100).atoms(sp.Integral)
    with mpmath.workdps(10):
        term = sp.lambdify(integral.variables, integral.function, "mpmath")
        found = mpmath.quad(term, [0, 1, 3, 8, 20], method="gauss-legendre", maxdegree=3)
    assert float(found) == pytest.approx(float(sf.enclose(integral, 10)), rel=1e-6)


r, sigma, beta = sp.symbols("r sigma beta")
VALUES = {r: R(1, 10), sigma: R(1, 4), beta: -2}


@pytest.mark.parametrize(
    ("make", "claim", "spot"),
    [
        (lambda r, sigma, beta: sf.GBM(r=r, sigma=sigma), sf.Call(100, 1, lower=90), 100),
        (lambda r, sigma, beta: sf.GBM(r=sigma, sigma=r), sf.Call(100, 1, 90, 120), 100),
        (lambda r, sigma, beta: sf.GBM(r=r, sigma=sigma), sf.PerpetualPut(100), 100),
        (lambda r, sigma, beta: sf.GBM(r=r, sigma=sigma), sf.AsianCall(100, 2), 100),
        (lambda r, sigma, beta: sf.GBM(r=-r, sigma=sigma), sf.AsianPut(100, 2), 100),
        (lambda r, sigma, beta: sf.CEV(r=r, beta=beta, sigma=sigma, at=100), CORRIDOR, 100),
        (lambda r, sigma, beta: sf.CEV(r=r, beta=beta, sigma=sigma, at=100), sf.Put(100, 1), 100),
        (lambda r, sigma, beta: sf.CIR(kappa=1, theta=r, sigma=sigma), sf.Call("0.1", 1), R(1, 10)),
        (lambda r, sigma, beta: sf.Vasicek(kappa=1, theta=r, sigma=sigma), sf.Bond(1), R(1, 10)),
        slow(lambda r, sigma, beta: sf.CashDividend(r=r, dividend=5, sigma=sigma), sf.Call(100, 3), 100),
    ],
)
def test_parameters_may_be_symbols(make, claim, spot):
    f = sf.formula(make(r, sigma, beta), claim)
    assert f.expr.free_symbols <= {f.x, r, sigma, beta} and f.expr.has(r, sigma) and f._repr_latex_()
    assert agrees(f.expr.subs(VALUES).subs(f.x, spot), sf.price(make(*VALUES.values()), claim, spot, 12))


def test_an_edited_expression_is_not_the_price():
    f = sf.formula(CEV, CORRIDOR)
    expr, price = f.expr.subs(f.x, 100), sf.price(CEV, CORRIDOR, 100, 12)
    (series,) = expr.atoms(sp.Sum)
    assert agrees(2 * expr + 1, 2 * price + 1)
    first = sf.expansion(CEV, CORRIDOR, 100, 2, digits=12).partial_sum(1)
    assert agrees(expr.xreplace({series: sp.Sum(series.function, (*series.variables, 1, 1))}), first)
    asian = sf.formula(GBM, sf.AsianCall(100, 2))
    for whole, kind in ((expr, sp.Sum), (asian.expr.subs(asian.x, 100), sp.Integral)):
        (total,) = (part for part in whole.atoms(kind) if part.limits[0][2] == sp.oo)
        term = total.function.term
        assert total.xreplace({term: 2 * term}) == total
        with pytest.raises(sf.PrecisionError, match="cannot be enclosed"):
            sf.enclose(total.func(term * R(10**9 + 1, 10**9), *total.limits), 12)
    (n,) = series.variables
    for edited in (series.function.subs(n, 2 * n), series.function.subs(100, 100 + 1 / n)):
        with pytest.raises(sf.PrecisionError, match="cannot be enclosed"):
            sf.enclose(series.func(edited, *series.limits), 12)
    twice = series.func(2 * series.function.term, *series.limits)
    assert float(twice) == pytest.approx(2 * float(series), rel=1e-13)


@pytest.mark.error_term("series.tail")
def test_a_short_sum_still_holds_the_price(monkeypatch):
    claim = sf.Call(100, "1/4", 90, 120)
    f, price = sf.formula(CEV, claim), sf.price(CEV, claim, 100, 20)
    (series,) = (expr := f.expr.subs(f.x, 100)).atoms(sp.Sum)
    monkeypatch.setattr(Residues, "needed", lambda self: 2)
    assert series.enclosed().real.contains((price * sf.enclose(series / expr)).ball)


@pytest.mark.parametrize(
    ("model", "claim", "part", "message"),
    [
        (sf.Diffusion(drift=0, vol=1), sf.Call(0, 1), "expr", "psi and phi are not stated"),
        (GBM, sf.Call(100, 1, lower=90, dates=4), "expr", "does not reduce exactly"),
        (GBM, sf.AmericanPut(100, 1), "expr", "no formula"),
        (GBM, sf.PerpetualPut(100), "transform", "no maturity"),
        (sf.GBM(r="0.05", sigma="0.2"), sf.PerpetualCall(100), "expr", "no inner threshold"),
        (GBM, sf.Call(100, "inf"), "expr", "infinite maturity"),
        (CASH, sf.European("x^2", 1), "expr", "square-integrable"),
        (GBM, "call", "expr", "claim must be"),
        ("gbm", sf.Call(100, 1), "expr", "model must be"),
    ],
)
def test_refusals(model, claim, part, message):
    with pytest.raises(sf.InputError, match=message):
        getattr(sf.formula(model, claim), part)


def test_a_sum_has_no_bound_outside_its_regime():
    r = sp.Symbol("r")
    f = sf.formula(sf.CEV(r=r, beta=-1, sigma="0.25", at=100), sf.Call(100, 1, lower=90, upper=120))
    with pytest.raises(sf.PrecisionError, match="assumptions"):
        sf.enclose(f.expr.subs({f.x: 100, r: sp.Rational(-1, 10)}), digits=5)


def test_the_normal_form_keeps_the_roots_of_a_negative_state():
    g = sf.green(sf.Diffusion(drift=0, vol="sqrt(2)", rate="sqrt(x^2 * (1 + x^2))"), lower=-2, upper=-1)
    (w,) = g.normal_form.rhs.atoms(sp.core.function.AppliedUndef)
    potential = g.normal_form.lhs.subs(w, 1).doit().subs(g.xi, g.coordinate.subs(g.x, -1))
    assert sp.simplify(potential) == sp.sqrt(2)


def test_showing_a_constant_integral_does_not_compute_it(monkeypatch):
    monkeypatch.delattr("sympy.core.evalf.do_integral")
    y = sp.Symbol("y")
    assert r"\int" in block([("c", y + y**2 * sp.Integral(y**y, (y, 0, 1)))], [])
