"""Sturm's count, the lower bound of the spectrum, eigenvalues and eigenfunctions."""

from dataclasses import replace
from itertools import pairwise

import mpmath
import pytest
import sympy as sp
from flint import acb, arb
from hypothesis import given
from hypothesis import strategies as st

import specfin as sf
from specfin.numbers.context import precision, time_limit
from specfin.numbers.exact import ball, exact, rational
from specfin.numbers.loop import log2
from specfin.solutions.domain import Domain
from specfin.special.pochhammer import KummerLine
from specfin.spectrum import eigenvalues as search
from specfin.spectrum import essential, roots, sturm
from specfin.spectrum.bottom import spectral_bound
from specfin.spectrum.essential import count_below
from specfin.spectrum.potential import Potential, normal_form
from specfin.spectrum.trend import Trend
from specfin.symbolic.symbols import s, x


def cev(beta, **changes):
    return sf.CEV(**{"r": "0.1", "beta": beta, "sigma": "0.25", "at": 100} | changes)


def schroedinger(potential):
    return sf.Diffusion(drift=0, vol="sqrt(2)", rate=potential)


def domain(model, lower=None, upper=None):
    return Domain(model, *(None if point is None else exact(point, "barrier") for point in (lower, upper)))


def assert_printed(result, printed):
    """Within a unit of the last place printed."""
    assert abs(float(result) - float(printed)) <= 10 ** -len(printed.partition(".")[2])


@pytest.fixture(autouse=True)
def working_precision():
    with precision(256), time_limit(60):
        yield


@pytest.mark.parametrize(
    ("beta", "lower", "upper", "printed"),
    [
        ("-0.5", 90, 120, {1: "3.66908", 2: "14.4087", 3: "32.3079", 6: "128.964"}),
        (-1, 90, 120, {1: "3.56537", 4: "54.9699", 5: "85.8124", 6: "123.509"}),
        (-3, 90, 120, {1: "3.11009", 2: "11.4541", 6: "100.458"}),
        ("-0.5", None, 120, {1: "0.12625", 10: "6.77796", 20: "26.3758", 50: "162.276"}),
        (-1, None, 120, {1: "0.29608", 10: "21.5068", 20: "85.7620", 50: "535.549"}),
        (-3, None, 120, {1: "0.97218", 10: "90.2394", 20: "366.026", 50: "2308.93"}),
        ("-0.5", 90, None, {1: "0.23393", 10: "1.37271", 50: "5.79628", 150: "16.3560", 250: "26.7411"}),
        (-1, 90, None, {1: "0.38170", 10: "2.50572", 50: "11.0751", 150: "31.8264", 250: "52.3433"}),
        (-3, 90, None, {1: "0.89662", 10: "6.76357", 50: "31.5661", 150: "92.6214", 250: "153.347"}),
    ],
)
def test_davydov_linetsky_table_1(beta, lower, upper, printed):
    found = sf.eigenvalues(cev(beta), max(printed), lower, upper, digits=10)
    for n, value in printed.items():
        assert_printed(found[n - 1], value)
    assert all(result.certified for result in found)


@pytest.mark.parametrize(
    ("nu", "printed"),
    [
        (3, ["12.66522471", "23.71379427", "37.33682504", "53.25900684", "71.29397758"]),
        ("-0.6", ["2.068656513", "10.18626943", "21.41277375", "35.22321486", "51.32844445"]),
    ],
)
def test_linetsky_table_2(nu, printed):
    assert [str(value) for value in sf.eigenvalues(sf.Wong(nu=nu), 5, upper=1, digits=10)] == printed


def test_a_high_zero_at_many_digits_changes_the_sign_of_mpmaths_whittaker_function():
    value = sf.eigenvalues(sf.Wong(nu=3), 120, upper=1, digits=100)[-1]
    with mpmath.workdps(130):
        p, step = mpmath.sqrt(2 * mpmath.mpf(value) - 9), mpmath.mpf(10) ** -98
        below, above = (mpmath.whitw(-1, 0.5j * (p + side * step), 0.5).real for side in (-1, 1))
    assert below * above < 0


def test_mathieus_characteristic_values():
    """b_n(q) for q = 5 and 25: Abramowitz and Stegun, Table 20.1."""
    for q, printed in (
        (5, {1: "-5.79008060", 2: "2.09946045", 10: "100.12636922"}),
        (25, {1: "-40.25677898", 2: "-21.31486062", 10: "103.22568004"}),
    ):
        found = sf.eigenvalues(schroedinger(f"{2 * q} * cos(2 * x)"), 10, 0, sp.pi, digits=15)
        for n, value in printed.items():
            assert_printed(found[n - 1], value)


def test_a_double_wells_clusters_keep_their_indices():
    """The odd eigenfunctions are those of the half interval, where nothing clusters."""
    model = schroedinger("400 * (x^2 - 1)^2")
    whole, half = sf.eigenvalues(model, 6, -2, 2), sf.eigenvalues(model, 3, 0, 2)
    assert all(a.ball < b.ball for a, b in pairwise(whole))
    assert whole[1].ball - whole[0].ball < 1e-7
    assert all(odd.ball.overlaps(other.ball) for odd, other in zip(whole[1::2], half, strict=True))


@given(
    st.fractions(-2, 2, max_denominator=50),
    st.sampled_from(["1e-6", "0.05", "0.3", "2"]),
    st.integers(91, 400),
)
def test_lognormal_eigenvalues_are_squares(mu, sigma, upper):
    found = sf.eigenvalues(sf.GBM(r=mu, sigma=sigma), 12, 90, upper, digits=40)
    drift, vol = ball(exact(mu, "mu")), ball(exact(sigma, "sigma"))
    for n, value in enumerate(found, 1):
        wave = n * arb.pi() * vol / (arb(upper) / 90).log()
        assert value.ball.overlaps(((drift / vol - vol / 2) ** 2 + wave**2) / 2)


def test_killed_bessel_eigenvalues_are_squares_of_bessel_zeros():
    for dimension, origin, order in ((5, None, 1.5), (1, None, -0.5), (1, "killing", 0.5), (2, None, 0)):
        found = sf.eigenvalues(sf.SquaredBessel(dimension=dimension, origin=origin), 8, upper=2, digits=20)
        with mpmath.workdps(30):
            for n, value in enumerate(found, 1):
                zero = mpmath.besseljzero(order, n) if order >= 0 else (n - 0.5) * mpmath.pi
                assert mpmath.almosteq(mpmath.mpf(value), zero**2 / 4, 1e-20)


STATED = [
    (cev(-1), 5),
    (cev("-0.25", q="0.3"), 5),
    (cev("0.5"), 5),
    (cev(2, q="0.15"), 5),
    (sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), 5),
    (sf.CIR(kappa="0.2", theta="0.07", sigma="0.4"), 5),
    (sf.Wong(nu=-7), 4),
    (sf.CashDividend(r="0.17", dividend=4, sigma="0.2"), 3),
    (sf.MertonRate(a="0.2", b=2, sigma="0.25"), 3),
]


@pytest.mark.parametrize(("model", "count"), STATED, ids=repr)
def test_stated_eigenvalues_are_those_that_the_search_finds(model, count):
    blind = domain(model)
    blind.family = replace(blind.family, eigenvalue=None)
    searched = search.eigenvalues_of(blind)
    searched.extend(count, lambda level: -80)
    assert searched.total == search.eigenvalues_of(domain(model)).total
    for found, stated in zip(searched.balls, sf.eigenvalues(model, count), strict=True):
        assert found.overlaps(stated.ball) and found.rad() < 2**-79


def test_a_barrier_that_is_all_but_out_of_reach_raises_the_eigenvalues_by_next_to_nothing():
    model = sf.CIR(kappa="0.2", theta="0.07", sigma="0.02")
    for barred, free in zip(sf.eigenvalues(model, 3, "0.001"), sf.eigenvalues(model, 3), strict=True):
        assert barred.ball.overlaps(free.ball)


def test_structural_zeros_are_exact():
    for model in (sf.Wong(nu="-0.6"), cev(1), sf.Wong(nu=-sp.pi)):
        assert sf.eigenvalues(model, 1)[0].ball.is_zero()


@pytest.mark.parametrize(
    ("model", "barriers", "number"),
    [
        (sf.Wong(nu=0), {}, 0),
        (sf.Wong(nu=-2), {}, 1),
        (sf.Wong(nu="-2.000001"), {}, 2),
        (sf.CashDividend(r="0.06", dividend=5, sigma="0.2"), {}, 0),
        (sf.CashDividend(r="0.0601", dividend=5, sigma="0.2"), {}, 1),
        (sf.GBM(r="0.1", sigma="0.2"), {"lower": 90}, 0),
        (cev(-1, q="0.1"), {"lower": 90}, 0),
        # At the threshold Wong's solution is a multiple of 1 - 1 / (2 x), so a bound state is born at 1/2.
        (sf.Wong(nu=-2), {"lower": "0.499"}, 1),
        (sf.Wong(nu=-2), {"lower": "0.501"}, 0),
        (sf.Wong(nu=-2), {"lower": "1/2"}, 0),
        (sf.MertonRate(a="0.2", b=2, sigma="0.25"), {"upper": 5}, 3),
    ],
)
def test_asking_for_more_than_the_bound_states_says_how_many(model, barriers, number):
    with pytest.raises(sf.InputError, match=f"only {number} eig" if number else "no eigenvalue") as error:
        sf.eigenvalues(model, number + 1, **barriers)
    assert error.value.term == "count"
    assert not number or len(sf.eigenvalues(model, number, **barriers)) == number


def test_a_guess_that_skips_an_eigenvalue_is_caught(monkeypatch):
    expected, honest = sf.eigenvalues(sf.Wong(nu=3), 30, upper=1), Trend.guess
    skipped = []

    def skipping(trend):
        guessed = honest(trend)
        if guessed and not skipped and guessed[0] > 400:
            skipped.append(guessed)
            return (guessed[0] + guessed[2]).mid(), 1, guessed[2]
        return guessed

    monkeypatch.setattr(Trend, "guess", skipping)
    assert list(map(str, sf.eigenvalues(sf.Wong(nu=3), 30, upper=1))) == list(map(str, expected))
    assert skipped


class Oscillator(sf.Model):
    """Ornstein and Uhlenbeck's process with no stated eigenvalues, and a complex factor on psi."""

    kappa: object

    @staticmethod
    def state(*regime):
        kappa = sp.Symbol("kappa", positive=True)
        a, half, z = s / (2 * kappa), sp.S.Half, kappa * x**2
        even = sf.KummerM(a, half, z) / sp.gamma(a + half)
        odd = 2 * sp.sqrt(kappa) * x * sf.KummerM(a + half, 3 * half, z) / sp.gamma(a)
        return sf.Family(drift=-kappa * x, vol=1, psi=(1 + 2 * sp.I) * (even + odd), phi=even - odd)


def test_a_users_model_on_the_whole_line_and_on_half_of_it():
    model = Oscillator(kappa=3)
    for barriers in ({"lower": 0}, {"upper": 0}):
        found = sf.eigenvalues(model, 6, **barriers)
        assert all(value.ball.contains(3 * (2 * n + 1)) for n, value in enumerate(found))
    assert [count_below(domain(model), sp.Rational(level, 7)) for level in (-1, 1, 22, 200)] == [0, 1, 2, 10]


RAISED = [
    (cev(-4), "99.99", "100.01", 10),
    (cev(-4), 90, 120, 100),
    (cev(-1, sigma="0.02"), 90, None, 10),
    (cev(1), None, 120, 100),
    (cev(-4, q="0.3", sigma="0.05"), 90, None, 0.01),
    (sf.GBM(r="0.1", sigma="1e-6"), 90, 120, 1),
    (sf.Wong(nu=-7), "0.1", None, 10),
    (sf.CIR(kappa="0.2", theta="0.07", sigma="0.4"), None, "0.01", 100),
    (sf.Diffusion(drift="-x", vol="sqrt(1 + x^2) / 5", rate="-x^3"), -1, 2, 100),
]


@pytest.mark.parametrize(("model", "lower", "upper", "time"), RAISED, ids=repr)
def test_the_spectral_bound_is_just_below_the_lowest_eigenvalue(model, lower, upper, time):
    lowest, killed = sf.eigenvalues(model, 1, lower, upper)[0].ball, domain(model, lower, upper)
    assert 0 < (lowest - spectral_bound(killed, time)) * time < 4.01
    assert essential.is_below(killed, rational(lowest - abs(lowest) * 1e-20))
    assert not essential.is_below(killed, rational(lowest + abs(lowest) * 1e-20))


def test_a_reflecting_barrier_does_not_raise_the_spectral_bound():
    reflected = Domain(cev(-1), sp.Integer(99), sp.Integer(101), ("lower", "upper"))
    assert spectral_bound(reflected, 100) <= 0


@pytest.mark.parametrize("model", [model for model, _ in STATED] + [Oscillator(kappa=2)], ids=repr)
def test_the_potential_stays_in_its_span(model):
    family, potential = model.family, Potential(domain(model))
    drift, pace = model.substitute(family.drift), model.substitute(family.vol) / sp.sqrt(2)
    gauge = sp.exp(-sp.Integral(drift / pace**2, x) / 2) * sp.sqrt(pace)  # the solution for w = 1
    direct = -(pace**2 * gauge.diff(x, 2) + drift * gauge.diff(x)) / gauge + model.substitute(family.killing)
    direct = sp.expand(direct.replace(sp.exp, lambda _: 1))
    assert normal_form(family).powers is not None
    points = [sp.Rational(3, 7) * sp.Integer(3) ** n for n in range(-5, 8)]
    for start, middle, stop in zip([sp.S.Zero, *points[:-1]], points, [*points[1:], sp.oo], strict=True):
        least, most = potential.span(start, stop)
        value = ball(direct.subs(x, middle))
        assert value.overlaps(potential.at(middle)) and least <= value <= most


def test_spans_of_exponentials_and_of_long_polynomials_on_half_lines():
    morse = Potential(domain(schroedinger("exp(2 * x) - 4 * exp(x)")))
    assert -4.001 < morse.span(-sp.oo, sp.oo)[0] <= -4
    assert morse.confines(sp.oo) and not morse.confines(-sp.oo)
    quartic = Potential(domain(schroedinger("x^4 + 3 * x^3 - x")))
    assert 0 < quartic.span(-sp.oo, sp.Integer(-4))[0] <= 68
    assert quartic.span(-sp.oo, sp.Integer(-1))[0] < -6.29  # its value at -9/4


def test_eigenfunctions_are_normalised_sines_and_laguerre_functions():
    for n in (1, 2, 7):
        found = sf.eigenfunction(schroedinger(0), n, "0.3", 0, 2)
        assert found.ball.overlaps((n * arb.pi() * 3 / 20).sin())
    kappa, theta, sigma, rate = arb(1) / 5, arb(7) / 100, arb(1) / 10, arb(3) / 50
    gamma, b = (kappa**2 + 2 * sigma**2).sqrt(), 2 * kappa * theta / sigma**2
    for n in (0, 3):  # Davydov and Linetsky (2003), Proposition 9
        norm = (sigma**2 * arb.fac_ui(n) / (2 * (b + n).gamma()) * (2 * gamma / sigma**2) ** b).sqrt()
        for text, point in (("0.06", rate), (0, arb(0))):
            value = ((kappa - gamma) * point / sigma**2).exp() * (2 * gamma * point / sigma**2).laguerre_l(
                n, b - 1
            )
            found = sf.eigenfunction(sf.CIR(kappa="0.2", theta="0.07", sigma="0.1"), n + 1, text)
            assert found.ball.overlaps(norm * value)
    assert sf.eigenfunction(cev(-1), 2, 120, upper=120).ball.is_zero()


@pytest.mark.parametrize(
    ("arguments", "term"),
    [
        ((cev(-1), 0), "count"),
        ((cev(-1), 100_001), "count"),
        ((cev(-1), "2.5"), "count"),
        ((cev(-1), 1, 120, 90), "lower"),
        ((cev(-1), 1, -1), "lower"),
        ((cev(-1), 1, None, "nan"), "upper"),
        (("cev", 1), "model"),
    ],
)
def test_bad_input_names_its_term(arguments, term):
    with pytest.raises(sf.InputError) as error:
        sf.eigenvalues(*arguments)
    assert error.value.term == term


@pytest.mark.parametrize(("model", "upper"), [(sf.Wong(nu=3), 1), (cev(-2), 120)], ids=["mirrored", "entire"])
def test_a_chord_proves_no_zero_that_the_curvature_moves_away(model, upper):
    """The samples are exact but far apart, so the bound on the curvature alone decides."""
    truth, following = (value.ball for value in sf.eigenvalues(model, 2, upper=upper, digits=60))
    secant, proved = roots.Secant(roots.Characteristic(Domain(model, None, sp.Integer(upper)))), []
    with precision(200):
        gap = following - truth
        scale = log2(gap)
        secant.enclose(truth.mid(), scale - 20, truth - gap / 2, truth + gap / 2, scale - 30)
        levels = [(truth + gap / 2**n).mid() for n in (44, 34)]
        near, far = (roots._Sample(v, secant.function.value(v, secant._mirrored).real, 0) for v in levels)
        zero = (near.level - near.value * (near.level - far.level) / (near.value - far.value)).mid()
        for radius in range(int(scale) - 90, int(scale) - 9):
            if secant._chord_proves(near, far, zero, radius, scale):
                proved.append(radius)
                assert arb(zero, arb((1, radius))).contains(truth)
        assert scale - 90 < log2(zero - truth) < proved[0] < log2(zero - truth) + 30


@pytest.mark.parametrize("a", [acb(1.5, 30), acb(6.5), acb(-3, 1)])
def test_a_table_on_the_cut_holds_the_terms_that_it_leaves_out(a):
    with precision(60):
        line = KummerLine(1 - 2 * a.real, 3)
    with precision(400):  # far above the table's, so that what it cuts off shows
        found = line(a)
        assert found.contains(acb(3).hypgeom_1f1(a, acb(1, 2 * a.imag)))
        assert 20 < found.rel_accuracy_bits() < 100


@pytest.mark.parametrize(
    ("model", "lower", "upper", "level"),
    [(sf.Wong(nu=3), None, 1, 30_001), (cev(-2), None, 400, 301), (cev(2), 20, None, 1001)],
)
def test_joined_cells_count_as_single_ones_do(model, lower, upper, level, monkeypatch):
    domain, samples = Domain(model, *(end and sp.Integer(end) for end in (lower, upper))), []
    sample = sturm._Shot.sample
    monkeypatch.setattr(sturm._Shot, "sample", lambda *args: samples.append(args) or sample(*args))
    with precision(64):
        joined, few = count_below(domain, sp.Integer(level)), len(samples)
        monkeypatch.setattr(sturm, "_SHORTEST_RUN", 10**6)
        assert joined == count_below(domain, sp.Integer(level)) > 100 and len(samples) > 2 * few + 4
