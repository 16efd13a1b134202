"""Series at finite ends: germs of formulas, the solutions that start there, and prices down to them."""

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb

import specfin as sf
from specfin.models.custom import typed_in
from specfin.numbers.context import precision
from specfin.numbers.exact import ball
from specfin.numbers.loop import sharp
from specfin.solutions import frobenius
from specfin.solutions.domain import Domain, Systems
from specfin.solutions.ends import start_at
from specfin.spectrum.bottom import spectral_bound
from specfin.symbolic.compiler import compile_function
from specfin.symbolic.germs import Germ, Unexpandable
from specfin.symbolic.symbols import x
from specfin.transforms.kernel import GreenKernel
from specfin.transforms.majorant import BALLS, KPlane
from specfin.transforms.sources.drain import DrainKernel, EntranceKernel
from specfin.transforms.sources.origin import EndSeries
from specfin.transforms.sources.power_series import PowerSeries

R, ZERO = sp.Rational, sp.S.Zero
FELLER, REFLECTED = (sf.CIR(kappa=1, theta="0.05", sigma=sigma) for sigma in ("0.2", "0.5"))
WONG, SWEPT = sf.Wong(nu="-0.6"), sf.Diffusion("x/25 - 3", "0.3 * x", left=0)
FIXATION = sf.Diffusion("1 - x", "sqrt(x * (1 - x))", left=0, right=1)  # from an entrance to an exit


def cev(beta):
    return sf.CEV(r="0.05", beta=beta, sigma="0.25", at=100)


def schrodinger(rate):
    return sf.Diffusion(drift=0, vol="sqrt(2)", rate=rate, left=0)


@pytest.mark.error_term("germ.tail")
@pytest.mark.parametrize(
    ("expr", "point", "inward", "power"),
    [
        (sp.sqrt(x * (1 - x)), 1, -1, R(1, 2)),
        (sp.cot(x) - 1 / (x - sp.pi), sp.pi, -1, 1),
        (1 / (3 + x) - R(1, 3), 0, 1, 1),
        (sp.log(sp.sin(x)) * sp.exp(x**2), 0, 1, 0),
        (sp.besseli(R(1, 4), x) / sp.besseli(R(5, 4), x), 0, 1, -1),
        (sp.besselk(R(1, 3), sp.sqrt(x)), 0, 1, R(-1, 6)),
        (1 / (x ** R(37, 100) + x), 0, 1, R(-37, 100)),
        (sp.sin(x ** sp.sqrt(2)), 0, 1, sp.sqrt(2)),
    ],
)
def test_a_short_expansion_holds_the_formula(expr, point, inward, power):
    germ, reach = Germ.of(expr, point := sp.sympify(point), inward), R(1, 64)
    assert germ.power == power
    with precision(200):
        found = germ.expanded(reach, 12, germ.power + 1)
        for tau in (arb(1), arb(1) / 8):
            truth = acb(compile_function(expr, (x,))(acb(ball(point) + inward * tau * ball(reach))))
            total = sum(m.coefficient * tau ** ball(m.power) * tau.log() ** m.logs for m in found.monomials)
            rest = found.rest * tau ** ball(found.order) * abs(tau.log()).max(1) ** found.logs
            assert abs(truth - total) < rest < abs(truth) / 100


@pytest.mark.parametrize(
    "expr", [x**x, sp.exp(-1 / x), 1 / sp.log(x), sp.sqrt(-x), 1 / (x + x ** sp.sqrt(2) + x**2)]
)
def test_other_formulas_have_no_germ(expr):
    with pytest.raises(Unexpandable):
        Germ.of(expr, ZERO, 1)


@pytest.mark.error_term("germ.integral")
def test_a_short_integral_holds_the_dilogarithm():
    with precision(100):
        found = Germ.of(-sp.log(1 - x), ZERO, 1).expanded(R(1, 8), 10, sp.S.One).integral()
        assert found.contains(acb(0.125).polylog(2).real) and found.rad() < 1e-3


@pytest.mark.error_term("end_series.value", "end_series.slope")
def test_a_short_series_holds_the_solution(monkeypatch):
    """In three dimensions, (s - G) P = 1 has P = (1 - sinh(z) / z) / s, with z² = 2 s x."""
    monkeypatch.setattr(frobenius, "_needed_bits", lambda bits, guard: 2)
    with precision(100):
        z = (2 * (s := acb(2, 3))).sqrt()
        value, slope = Systems(s)[EndSeries(sf.SquaredBessel(dimension=3), R(1), R(1), -1)]
        assert value.contains((1 - z.sinh() / z) / s) and value.rad() < 0.1
        assert slope.contains((z.sinh() / z - z.cosh()) / (2 * s)) and slope.rad() < 1


@pytest.mark.parametrize(
    ("model", "upper", "points"),
    [
        *((cev(beta), 150, [(100, 0), (1, 90)]) for beta in ("-1/2", -1, "-0.37", "-sqrt(2)")),
        *((model, 1, [(0, R(1, 10)), (R(1, 1000), R(1, 2))]) for model in (FELLER, REFLECTED)),
        (WONG, 3, [(0, 1)]),
        (sf.CashDividend(r="0.04", dividend=3, sigma="0.3"), 200, [(100, 0)]),
    ],
    ids=repr,
)
def test_the_coefficients_alone_give_the_stated_kernels(model, upper, points):
    typed = typed_in(model, rate=model.substitute(model.family.killing))
    domains = [Domain(either, None, R(upper)) for either in (model, typed)]
    with precision(128):
        for systems in (Systems(acb(1, 2)), Systems(acb(-30, 40))):
            for start, stop in points:
                stated, found = (systems[GreenKernel(d, R(start), R(stop), 0, 1)] for d in domains)
                assert found.overlaps(stated) and found.rel_accuracy_bits() > 100


@pytest.mark.parametrize(("rate", "power"), [("2/x^2 - 1/x", 2), ("-1/x", 1), ("-1/(4*x^2) - 1/x", 0.5)])
def test_coulombs_solution_is_whittakers(rate, power):
    with precision(128):
        k = (s := acb(-3, 1)).sqrt()
        truth = 3 ** arb(power) * (-3 * k).exp() * (6 * k).hypgeom_1f1(power - 1 / (2 * k), 2 * power)
        found = Domain(schrodinger(rate), None, R(4)).solutions.at(s).left(R(3))
        assert found.overlaps(truth) and found.rel_accuracy_bits() > 100


def test_a_logarithmic_rate_has_the_eigenvalue_of_pryces_eleventh_problem():
    solutions = Domain(schrodinger("log(x)"), None, R(4)).solutions
    with precision(80):
        below, above = (solutions.at(-acb(level)).wronskian.real for level in ("1.12481680", "1.12481682"))
    assert below > 0 > above


@pytest.mark.parametrize(
    "model",
    [sf.Diffusion("-2*x", "sqrt(2*(1-x^2))", 0, -1, 1), sf.Diffusion("cot(x)", "sqrt(2)", 0, 0, "pi")],
    ids=repr,
)
def test_legendres_wronskian_is_a_sine(model):
    with precision(128):
        nu = acb(0.3, 2)
        found = [Domain(model).solutions.at(-n * (n + 1)).wronskian / n.sin_pi() for n in (nu, nu + 5)]
        assert found[0].overlaps(found[1]) and found[1].rel_accuracy_bits() > 90


def test_the_bottom_lies_below_the_ground_state_of_hydrogen():
    assert -20 < Domain(schrodinger("-1/x"), None, R(60)).family.bottom < -0.25


def test_a_solution_has_no_zero_where_it_says_so():
    with precision(64):
        point = Domain(schrodinger(0), None, R(9)).solutions.zero_free(-1, acb(-100))
    assert 0.01 < point < sp.pi / 10


@pytest.mark.parametrize(
    "terms", [{"vol": "x"}, {"rate": "-1/x^2"}, {"rate": "1/x^3"}, {"drift": "sin(1/x)"}]
)
def test_no_series_starts_at_other_ends(terms):
    assert start_at(sf.Diffusion(**{"drift": 0, "vol": 1, "left": 0} | terms), -1) is None


@pytest.mark.parametrize(
    ("model", "claim", "spot"),
    [
        (cev(-2), sf.European("sqrt(x)", 1, upper=150), 100),
        (cev("-1/2"), sf.European("x^(1/4)", 20, upper=150), 100),
        (sf.CashDividend(r="0.04", dividend=3, sigma="0.3"), sf.Put(20, 5, upper=200), 20),
        (FELLER, sf.Bond(2, upper="0.2"), "0.04"),
        (REFLECTED, sf.Put("0.05", 2, upper="0.2"), "0.04"),
        (sf.Jacobi(kappa="0.2", theta="0.4", sigma=1), sf.Put("0.5", 1, upper="0.8", knock="in"), "0.3"),
    ],
    ids=repr,
)
def test_a_model_typed_in_has_the_same_price(model, claim, spot):
    stated, typed = (sf.price(m, claim, spot, 20) for m in (model, typed_in(model)))
    assert typed.certified and typed.ball.overlaps(stated.ball)


def test_the_mirror_image_of_a_drain_has_the_same_price():
    left, right = sf.Diffusion(-1, "sqrt(x)", "x", left=0), sf.Diffusion(1, "sqrt(2 - x)", "2 - x", right=2)
    below = sf.price(left, sf.European("sqrt(x)", 1, upper=3), 1, 20)
    assert below.ball.overlaps(sf.price(right, sf.European("sqrt(2 - x)", 1, lower=-1), 1, 20).ball)


@pytest.mark.parametrize("model", [FELLER, REFLECTED], ids=["entrance", "reflecting"])
@pytest.mark.parametrize("power", [R(1, 2), R(-1, 3), R(-1), R(-7, 3)])
def test_powers_of_a_short_rate_from_zero_are_gamma_moments(model, power):
    """Under the forward measure the rate has a gamma law."""
    claim = sf.European(x**power, 2)
    shape = 2 * model.kappa * model.theta / model.sigma**2
    if shape + power <= 0:
        with pytest.raises(sf.InputError, match="no finite price"):
            sf.price(model, claim, 0)
        return
    gamma = sp.sqrt(model.kappa**2 + 2 * model.sigma**2)
    scale = model.sigma**2 / (gamma * sp.coth(gamma) + model.kappa)
    found, bond = sf.price(model, claim, 0, 20), sf.price(model, sf.Bond(2), 0)
    with precision(120):
        moment = ball(scale) ** ball(power) * ball(shape + power).gamma() / ball(shape).gamma()
        assert found.certified and found.ball.overlaps(moment * bond.ball)


@pytest.mark.parametrize(("model", "curve"), [(FELLER, sp.sqrt(x)), (cev("-3/4"), sp.sin(x / 100))])
def test_the_series_for_a_disc_meets_the_one_for_a_point(model, curve):
    with precision(128):
        systems = Systems(acb(-3, 2))
        pairs = systems[EndSeries(model, curve, R(1), -1)], systems[PowerSeries(model, curve, R(1))]
        assert all(
            one.overlaps(other) and one.rel_accuracy_bits() > 90 for one, other in zip(*pairs, strict=True)
        )


def test_reflected_brownian_motion_from_its_end():
    model = sf.Diffusion(drift=0, vol=1, left=-20, right=0, reflect="both")
    with mp.workdps(30):
        assert mp.almosteq(mp.mpf(sf.price(model, sf.European("x", 1), 0, 20)), -mp.sqrt(2 / mp.pi), 1e-19)


def test_a_payoff_with_no_series_is_cut_short_of_a_start_on_the_end():
    model = sf.Diffusion(drift=0, vol=1, left=0, reflect="left")
    found = sf.price(model, sf.European("x^(-x)", 1), 0, 10)
    with mp.workdps(15):
        assert mp.almosteq(mp.mpf(found), mp.quad(lambda y: 2 * y**-y * mp.npdf(y), [0, 1, 9]), 1e-9)
    with pytest.raises(sf.InputError, match="spot must not be 0"):
        sf.price(model, sf.European("x^(x - 1/2)", 1, upper=2), 0, 10)


@pytest.mark.parametrize("nu", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_root_of_the_average_has_bougerols_moment(nu):
    """By Bougerol's identity E[A^(-1/2)] is t^(-1/2) at ν = 0, and exp(-t/2) times that at ν = 1."""
    found = sf.price(sf.Wong(nu=nu), sf.European("1/sqrt(x)", 1), 0, 12)
    with precision(80):
        assert found.certified and found.ball.overlaps((-arb(nu) / 2).exp())


def test_the_series_meets_the_contour_from_an_end():
    claim = sf.European("sqrt(x)", 3, upper="0.2")
    series, contour = (sf.price(REFLECTED, claim, 0, 10, method) for method in ("spectral", "laplace"))
    assert series.ball.overlaps(contour.ball)


@pytest.mark.parametrize(
    "kernel",
    [
        EntranceKernel(Domain(FELLER), ZERO, R(1, 5), 1 / sp.sqrt(x)),
        EntranceKernel(Domain(typed_in(REFLECTED), None, R(1)), ZERO, R(1), sp.log(x)),
        EntranceKernel(Domain(WONG), ZERO, R(2), sp.sqrt(x)),
        GreenKernel(Domain(typed_in(WONG), None, R(3)), ZERO, R(1)),
        GreenKernel(Domain(SWEPT, None, R(9)), R(4), ZERO, 0, 1),
        DrainKernel(Domain(SWEPT, None, R(9)), R(4), R(1), sp.sqrt(x)),
        DrainKernel(Domain(sf.Diffusion(1, "sqrt(2 - x)", "2 - x", right=2), -R(1)), R(1), R(7, 4), x, 1, 1),
        DrainKernel(Domain(FIXATION), ZERO, R(3, 4), sp.sqrt(x), 0, 1),
        GreenKernel(Domain(FIXATION), ZERO, R(1), 0, 1),
    ],
)
def test_the_majorant_lies_above_the_kernel(kernel):
    with precision(80):
        plane = KPlane(spectral_bound(kernel.domain, 1.0), 1.0)
        majorant = kernel.majorant(plane)
        for kappa, u in [(0.1, 0.01), (0.1, 2), (1, 1), (1, 6), (6, 0.5)]:
            k, rate = acb(kappa, u), arb(0.4)
            value = sharp(lambda k=k: kernel.value(Systems(k * k - plane.spectral_bound)), 8)
            ends = sum(end.growth(kappa, u, rate, BALLS) + rate * u * u for end in majorant.products)
            assert abs(value) < (majorant.level(kappa, BALLS) + ends).exp() * abs(k + plane.unit) ** 3


@pytest.mark.parametrize("method", ["laplace", "spectral"])
def test_a_start_on_one_end_may_stop_at_the_other(method):
    """The drift is affine, and vanishes where the process stops."""
    found = sf.price(FIXATION, sf.European("x", 1), 0, 12, method)
    with precision(80):
        assert found.certified and found.ball.overlaps(1 - arb(-1).exp())


def test_a_drain_keeps_the_factor_of_a_start_on_the_other_end():
    with precision(80):
        kernel = DrainKernel(Domain(FIXATION), ZERO, R(3, 4), sp.sqrt(x), 0, 1)
        assert len(kernel.majorant(KPlane(arb(0), 1.0)).products) == 2


@pytest.mark.slow
def test_the_call_of_albanese_and_campolieti():
    """The value is a quadrature of the Bessel process's density of order 5/4, times h(y) / h(1)."""
    h = sp.besseli(R(5, 4), sp.sqrt(2) * x)
    found = sf.price(sf.Diffusion(drift=1 / (2 * x) + h.diff(x) / h, vol=1, left=0), sf.Call(1, 1), 1, 20)

    def weighted(y):
        return (
            (y - 1)
            * y
            * mp.exp(-1 - (1 + y * y) / 2)
            * mp.besseli(1.25, y)
            * mp.besseli(1.25, mp.sqrt(2) * y)
        )

    with mp.workdps(25):
        expected = mp.quad(weighted, [1, 4, 8, 16]) / mp.besseli(1.25, mp.sqrt(2))
        assert found.certified and mp.almosteq(mp.mpf(found), expected, 1e-19)


def test_a_call_under_a_rate_with_no_lower_bound_has_its_eigenfunction_series():
    model, claim = sf.Diffusion(drift=0, vol=1, rate="-1/x", left=0), sf.Call(1, 1, upper=3)
    series, contour = (sf.price(model, claim, 1, 10, method) for method in ("spectral", "laplace"))
    assert contour.certified and series.ball.overlaps(contour.ball)


def test_brownian_motion_under_an_inverse_square_rate_survives_as_bessels_density_says():
    def density(y):
        return mp.sqrt(y) * mp.exp(-(1 + y * y) / 2) * mp.besseli(1.5, y)

    found = sf.price(sf.Diffusion(drift=0, vol=1, rate="1/x^2", left=0), sf.European("1/x", 1), 1, 15)
    with mp.workdps(20):
        assert mp.almosteq(mp.mpf(found), mp.quad(lambda y: density(y) / y, [0, 1, 4, 14]), 1e-14)
