"""What rests on the ends of a diffusion that is given by its coefficients."""

import mpmath as mp
import pytest
import sympy as sp

import specfin as sf
from specfin.symbolic.symbols import s, x
from verification.oracles.rough import rough_price

DIGITS = 15
UNCLASSED = sf.Diffusion(drift=0, vol="sqrt(x*log(1 + 1/x))", left=0)  # it does reach 0


def agree(found, expected):
    assert found.certified and abs(mp.mpf(str(found)) / expected - 1) < 1e-13


def falling(s):
    """The power of exp(-x) that solves G u = s u, for a drift of 0.3 and a vol of 0.7."""
    return (0.3 + mp.sqrt(0.09 + 0.98 * s)) / 0.49


@pytest.mark.parametrize("strike", [0.3, 1])
@pytest.mark.parametrize("reflects", [False, True])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_perpetual_is_held_to_a_regular_end_only_if_no_level_is_better(strike, reflects, side):
    end, claim = ("left", sf.PerpetualPut) if side < 0 else ("right", sf.PerpetualCall)
    model = sf.Diffusion(-0.3 * side, 0.7, 0.2, **{end: 0}, reflect=end if reflects else None)
    level = max(0, strike - 1 / falling(0.2))
    expected = (strike - level) * mp.exp(-falling(0.2) * (1 - level))
    agree(sf.price(model, claim(-side * strike), -side, DIGITS), expected)


def test_a_perpetual_between_two_ends():
    down, up = falling(0.2), falling(0.2) - 0.6 / 0.49
    expected = 0.1 * (mp.exp(down) - mp.exp(-up)) / (mp.exp(2 * down) - mp.exp(-2 * up))
    agree(sf.price(sf.Diffusion(0.3, 0.7, 0.2, left=0, right=2), sf.PerpetualPut(0.1), 1, DIGITS), expected)


@pytest.mark.parametrize("strike", ["0.3", "1.5"])
def test_a_perpetual_at_a_regular_end_with_singular_coefficients(strike):
    typed = sf.Diffusion(drift="0.03*x", vol="0.4*x^(1/4)", rate="0.05", left=0)
    stated = sf.CEV(r="0.05", q="0.02", beta="-3/4", sigma="0.4", at=1)
    found, expected = (sf.price(model, sf.PerpetualPut(strike), 2, DIGITS) for model in (typed, stated))
    assert found.ball.overlaps(expected.ball)


@pytest.mark.parametrize("s", [0, 0.2, -0.05])
def test_a_flat_potential_is_shot_from_nearby(s):
    found = sf.hitting_transform(sf.Diffusion(0.3, 0.7, left=0), 1, 0, s, digits=DIGITS)
    agree(found, mp.exp(-falling(s)))


@pytest.mark.parametrize(
    "ask",
    [
        lambda: sf.hitting_probability(UNCLASSED, 1, 0, 1),
        lambda: sf.hitting_mean(UNCLASSED, 1, (0, 2)),
        lambda: sf.survival_probability(UNCLASSED, 1, "inf"),
        lambda: sf.price(UNCLASSED, sf.Rebate(maturity=1, lower=0), 1),
        lambda: sf.price(sf.Diffusion("-x", UNCLASSED.vol, "-0.05", left=0), sf.AmericanPut(1, 1), 1),
        lambda: sf.price_parts(UNCLASSED, sf.Put(strike=1, maturity=1), 1),
    ],
)
def test_an_end_of_no_proved_class_is_not_taken_to_be_out_of_reach(ask):
    with pytest.raises(sf.InputError, match="needs the class of the left end"):
        ask()


def test_a_level_at_an_end_without_a_series_is_refused():
    with pytest.raises(sf.InputError, match="no solution is known at that end"):
        sf.hitting_probability(sf.Diffusion(drift=0, vol="30*x^0.995", left=0), 1, 0, 1, before=2)


def test_a_mean_is_not_taken_across_a_missing_end():
    with pytest.raises(sf.InputError, match="such as left=0"):
        sf.price(sf.Diffusion(drift=-1, vol="sqrt(x)"), sf.Forward(strike=0, maturity=3), 1)


def test_greens_function_names_an_explosion():
    with pytest.raises(sf.InputError, match="explodes"):
        sf.green_function(sf.Diffusion(drift="x^3", vol=1), 0, 1, 1)


def test_a_pole_at_an_entrance_is_priced_if_its_mean_is_finite():
    bessel = sf.Diffusion(drift="1/x", vol=1, left=0)
    expected = mp.quad(
        lambda y: (mp.npdf(y - 1) - mp.npdf(y + 1)) / y, [0, 1, 5, 20], method="gauss-legendre"
    )
    agree(sf.price(bessel, sf.European(payoff="1/x^2", maturity=1), 1, DIGITS), expected)
    with pytest.raises(sf.InputError, match="no finite price"):
        sf.price(bessel, sf.European(payoff="1/x^3", maturity=1), 1)


@pytest.mark.parametrize("claim", [sf.Call(1, 1, upper=3), sf.PerpetualCall(1)])
@pytest.mark.parametrize(
    "terms", [("1 - max(x, 0)", "sqrt(max(x, 0))", 0.1), ("1 - x", "sqrt(x)", "0.1*(x > 0)")]
)
def test_a_break_on_the_end_does_not_enter_the_greeks_there(claim, terms):
    plain = sf.Diffusion("1 - x", "sqrt(x)", 0.1, left=0)
    found, expected = (sf.greeks(model, claim, 0, 8) for model in (sf.Diffusion(*terms, left=0), plain))
    assert found.delta.ball.overlaps(expected.delta.ball) and found.gamma.ball.overlaps(expected.gamma.ball)


def test_a_perpetual_has_no_gamma_where_the_vol_jumps():
    with pytest.raises(sf.InputError, match="vol jumps at the spot"):
        print(sf.greeks(sf.Diffusion(0, "1 + (x < 1)", 0.5), sf.PerpetualCall(1), 1, 8).gamma)


def test_a_drift_that_jumps_up_is_not_taken_to_fall():
    """Waiting for 40 earns more than twice what the first smooth pasting does."""
    with pytest.raises(sf.InputError, match="one threshold is best"):
        sf.price(sf.Diffusion("exp(-x)/10 + 20*(x > 3)", 1, 0.5), sf.PerpetualCall(0), 1, 8)


def test_a_drift_that_jumps_down_has_one_threshold():
    model = sf.Diffusion("exp(-x)/10 - (x > 1/2)", 1, 0.5)
    found = sf.price(model, sf.PerpetualCall(0), 0, 8)
    levels = [float(found.threshold) + step for step in (-0.01, 0, 0.01)]
    low, best, high = (y * float(sf.hitting_transform(model, 0, y, 0.5, digits=8)) for y in levels)
    assert max(low, high) < best == pytest.approx(float(found))


def test_what_is_absorbed_already_is_discounted_for_ever_at_the_rate_there():
    def value(rate):
        return sf.price(sf.Diffusion(0, 1, rate, left=0), sf.Put(strike=1, maturity="inf"), 0, 8)

    assert (value("1 + x").ball, value("x").ball) == (0, 1)
    with pytest.raises(sf.InputError, match="grows without bound"):
        value("x - 1")


@pytest.mark.parametrize(
    ("model", "claim", "spot", "expected"),
    [
        # The spot, and the discounted local time at the end: -phi / phi' there.
        (sf.Diffusion("x/10", 1, 0.1, left=0, reflect="left"), sf.Call(1, "inf"), 0, mp.sqrt(10 / mp.pi)),
        (sf.Diffusion("x/10", "x", 0.1, left=1, reflect="left"), sf.Call(1, "inf"), 1, 6),
        # A bounded martingale ends at 1 with the chance 2/9.
        (sf.Diffusion(0, "x*(1 - x)", left=0, right=1), sf.Call(0.5, "inf", lower=0.1), 0.3, 1 / 9),
        # X + 1 is Black and Scholes's stock.
        (sf.Diffusion(0, "x + 1", left=-1), sf.Call(1, "inf"), 2, 3),
        (sf.Diffusion(0, "x - 1", left=1), sf.Put(3, "inf"), 2, 2),
    ],
)
def test_a_slope_at_an_infinite_maturity_knows_where_and_what_the_ends_are(model, claim, spot, expected):
    agree(sf.price(model, claim, spot, DIGITS), expected)


@pytest.mark.parametrize(
    "model", [sf.GBM(r=-0.02, q=0.03, sigma=0.5), sf.Diffusion("-x/20", "x/2", -0.02, left=0)]
)
def test_under_a_negative_rate_an_annuity_is_finite_only_if_it_surely_ends(model):
    for barrier in (None, 2):
        with pytest.raises(sf.InputError, match="grows without bound"):
            sf.price(model, sf.Stream(payoff=1, maturity="inf", upper=barrier), 1)
    power = 0.7 - mp.sqrt(0.33)  # of the solution that is least at infinity
    found = sf.price(model, sf.Stream(payoff=1, maturity="inf", lower=0.5), 1, DIGITS)
    agree(found, 50 * (2**power - 1))


BOX = sf.Diffusion(0, 1, left=0, right=2)


def test_bankruptcy_is_not_paid_at_the_right_end():
    agree(sf.price(BOX, sf.Bankruptcy("inf"), 0.5, DIGITS), 0.75)
    images = sum(mp.erfc(abs(0.5 + 4 * n) / mp.sqrt(2)) * mp.sign(0.5 + 4 * n) for n in range(-4, 5))
    agree(sf.price(BOX, sf.Bankruptcy(1), 0.5, DIGITS), images)
    assert sf.price(BOX, sf.Bankruptcy(1), 2).ball == 0
    assert sf.price(sf.Diffusion(0, "x", left=0, right=2), sf.Bankruptcy(1), 1).ball == 0


def test_ends_that_pay_differently_are_no_mirror_images():
    agree(sf.greeks(BOX, sf.DigitalPut(2, "inf"), 1, DIGITS).delta, -0.5)
    images = sum(2 * mp.npdf(1 + 4 * n) for n in range(-4, 5))
    agree(sf.greeks(BOX, sf.DigitalCall(0, 1), 1, DIGITS).delta, images)


def test_an_endless_call_is_not_linear_above_an_end_that_reflects():
    """It is x - phi / phi'(0), and phi'' is -phi'(0) sqrt(0.4 / pi) exp(-x^2 / 10)."""
    found = sf.greeks(sf.Diffusion("x/10", 1, 0.1, left=0, reflect="left"), sf.Call(1, "inf"), 1, DIGITS)
    agree(found.gamma, mp.sqrt(0.4 / mp.pi) * mp.exp(-0.1))


def test_a_constant_drift_earns_a_finite_amount_if_it_is_soon_stopped():
    model, scale = sf.Diffusion(1, "x", left=1), mp.quad(lambda y: mp.exp(2 / y), [1, 1.5, 2])
    agree(sf.price(model, sf.Forward(1, "inf"), 2, DIGITS), scale)
    agree(sf.price(model, sf.PerpetualCall(3), 2, DIGITS), scale)
    agree(sf.price(sf.Diffusion(-1, "-x", right=-1), sf.PerpetualPut(-3), -2, DIGITS), scale)
    for claim in (sf.Forward(1, "inf"), sf.PerpetualCall(3)):
        with pytest.raises(sf.InputError, match=r"grows without bound|is infinite"):
            sf.price(sf.Diffusion(1, 1, left=1), claim, 2)


@pytest.mark.parametrize("origin", [0, 3])
@pytest.mark.parametrize("side", [-1, 1])
def test_powers_are_known_from_any_end(origin, side):
    """The square of the distance falls by 3 a year, and its fifth power is a martingale."""
    model = sf.Diffusion(f"-2/(x - {origin})", 1, **{"left" if side > 0 else "right": origin})
    near, spot, far = (origin + side * y for y in (1, 2, 3))
    agree(sf.hitting_mean(model, spot, near, digits=DIGITS), 1)
    barriers = dict(zip(("lower", "upper")[::side], (near, None), strict=True))
    agree(sf.greeks(model, sf.Stream(1, "inf", **barriers), spot, DIGITS).delta, side * 4 / 3)
    rebate = sf.Rebate("inf", **{"upper" if side > 0 else "lower": far})
    found = sf.greeks(model, rebate, spot, DIGITS)
    agree(found.price, 32 / 243)
    agree(found.delta, side * 80 / 243)


def test_a_heavy_tail_without_powers_is_named():
    with pytest.raises(sf.PrecisionError, match="tail is heavy"):
        sf.hitting_mean(sf.Diffusion("-2*x/(1 + x^2)", 1), 2, 1)


def test_an_annuity_may_be_finite_on_the_edge_of_the_spectrum():
    agree(sf.price(sf.GBM(r=-0.5, sigma=1), sf.Stream(1, "inf", lower=1), 2, DIGITS), 2)


def test_the_stream_of_a_strict_local_martingale_is_not_called_infinite():
    with pytest.raises(sf.InputError, match="is not known"):
        sf.price(sf.CEV(r=0.05, beta=1, sigma=0.3, at=1), sf.Stream("x", "inf"), 1)


@pytest.mark.parametrize(
    ("model", "claim", "spot", "expected"),
    [
        (sf.Diffusion("x/10", 1, 0.1, right=0, reflect="right"), sf.Put(-1, "inf"), 0, mp.sqrt(10 / mp.pi)),
        (sf.Diffusion("x/10", "x", 0.1, right=-1, reflect="right"), sf.Put(-1, "inf"), -1, 6),
        (sf.Diffusion(0, "1 - x", right=1), sf.Put(0, "inf"), -1, 2),
        (sf.Diffusion(0, "1 - x", right=1), sf.Put(0, "inf", upper=0.5), -1, 1.5),
        (sf.Diffusion(0, 1, right=3), sf.Forward(0, "inf"), 2, 2),
        (sf.Diffusion(1, 1, right=3), sf.Forward(0, "inf"), 2, 3),
        # The solutions are x and x^2, and the barrier takes away the second.
        (sf.GBM(r=-1, sigma=1), sf.Forward(0, "inf", upper=2), 1, 0.5),
    ],
)
def test_a_slope_counts_on_the_left_as_on_the_right(model, claim, spot, expected):
    agree(sf.price(model, claim, spot, DIGITS), expected)


def test_a_constant_rate_is_the_long_yield_though_an_end_absorbs():
    agree(sf.yield_curve(sf.Diffusion(0, 1, 0.1, left=0), ["inf"], 1, DIGITS)[0], 0.1)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_step_level_on_an_end_that_absorbs(side):
    """A path that rests on the level is not past it, though every path next to it is."""
    model = sf.Diffusion(0, 1, "0.1", left=-1, right=1)
    kind, level = (sf.StepPut, "upper") if side < 0 else (sf.StepCall, "lower")
    with pytest.raises(sf.InputError, match=f"{level} must not be {side}"):
        sf.price(model, kind(0, 1, 2, **{level: side}), 0, 6)
    agree(sf.price(model, kind(0, 1, 2, **{level: side / 2}), side, DIGITS), mp.exp(-0.1))


def test_a_point_in_the_middle_of_a_step():
    """Its place there is an inexact ball round 0, whose powers Arb leaves undefined."""
    model, put = sf.Diffusion("1 + atan(x^2)/10", "sqrt(x)", left=0), sf.Put(1, 1, upper=2)
    assert sf.price(model, put, 0, digits=4).value == sf.price(model, put, "1e-7", digits=4).value


@pytest.mark.parametrize("rate", ["-1/100", "-x/100 - 1/100"])
@pytest.mark.parametrize(("drift", "claim"), [(-1, sf.PerpetualCall(0)), (1, sf.PerpetualPut(1))])
def test_absorption_ends_the_drift_that_made_waiting_lose(drift, claim, rate):
    with pytest.raises(sf.InputError, match="infinite"):
        sf.price(sf.Diffusion(drift, 1, rate, left=0, right=1), claim, "1/2")


@pytest.mark.parametrize("claim", [sf.PerpetualCall(-100), sf.PerpetualPut(100)])
def test_a_perpetual_that_outgrows_its_rate_is_infinite_whatever_the_strike(claim):
    with pytest.raises(sf.InputError, match="the value is infinite"):
        sf.price(sf.Bachelier(r="0.05", q="-0.05", sigma=10), claim, 0)


def test_a_sum_is_localised_only_in_its_terms_that_have_a_bound():
    terms = {"r": 0.02, "q": -0.02, "beta": -2.4, "hazard": 0.0001, "coupling": 0.5, "delta": 0.05, "spot": 1}
    case = terms | {"model": "jdcev", "claim": "capped-put", "strike": 1, "maturity": 2.7, "lower": 0.931}
    assert float(sf.evaluate(case)) == pytest.approx(float(rough_price(case)), rel=2e-4)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("is_stepped", [False, True])
def test_a_barrier_on_an_end_that_absorbs(side, is_stepped):
    """By the reflection principle, under one model or under two pieces that are alike."""
    end, barrier = ("left", "lower") if side < 0 else ("right", "upper")
    model, alive = sf.Diffusion(0, 1, **{end: side}), mp.erf(1 / mp.sqrt(2))
    if is_stepped:
        model = sf.TermStructure({"1/2": model, 1: sf.Diffusion(0, -1, **{end: side})})
    for knock, value in (("out", alive), ("in", 1 - alive)):
        found = sf.price(model, sf.Bond(1, knock=knock, **{barrier: side}), 0, 6)
        assert found.certified and float(found) == pytest.approx(float(value), rel=1e-5)
    with pytest.raises(sf.InputError, match=f"{barrier} must lie"):
        sf.price(model, sf.Rebate(1, **{barrier: side}), 0)


@pytest.mark.parametrize("barriers", [{"lower": 0}, {"upper": 1}, {"lower": 0, "upper": 1}])
def test_a_barrier_on_an_end_that_is_never_reached(barriers):
    model = sf.Jacobi(kappa=1, theta="0.4", sigma="0.3")

    def price(kind, *terms, **more):
        return sf.price(model, kind(*terms, 1, **more), "0.3", 6)

    assert price(sf.Call, "0.3", **barriers).value == price(sf.Call, "0.3").value
    assert price(sf.Call, "0.3", **barriers, knock="in").ball.is_zero()
    assert price(sf.Rebate, **barriers).ball.is_zero()
    assert price(sf.Stream, 1, **barriers, knock="in").ball.contains(0)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("is_stepped", [False, True])
def test_a_barrier_on_an_end_that_is_never_reached_while_the_other_absorbs(side, is_stepped):
    """The state is a bounded martingale, so a forward is worth the spot less the strike."""
    never, stop = ({"lower": 0}, {"upper": 1})[::-side]
    model, later = (sf.Diffusion(0, n * (x if side < 0 else 1 - x), left=0, right=1) for n in (1, 2))
    if is_stepped:
        model = sf.TermStructure({"1/2": model, 1: later})

    def price(kind, *terms, **more):
        return sf.price(model, kind(*terms, 1, **more), "0.4", 5)

    assert float(price(sf.Forward, "0.1", **never, rebate=7)) == pytest.approx(0.3, rel=1e-5)
    assert price(sf.Bond, **never, **stop).value == price(sf.Bond, **stop).value
    assert price(sf.Rebate, **never).ball.is_zero()


class Capped(sf.Model):
    """A lognormal martingale that stops at 1."""

    @staticmethod
    def state():
        up, down = ((1 + sign * sp.sqrt(1 + 8 * s)) / 2 for sign in (1, -1))
        ends = {"left": sf.End(0, "natural"), "right": sf.End(1, "killing")}
        return sf.Family(drift=0, vol=x, psi=x**up, phi=x**down - x**up, **ends)


def test_a_formula_leaves_out_a_barrier_that_is_never_reached():
    plain, barred = (sf.formula(Capped(), sf.Call("1/2", 1, lower=lower)) for lower in (None, 0))
    assert barred.transform == plain.transform
