"""Each algorithm is forced at drawn arguments and precisions, and must overlap Arb's own value."""

import random
from functools import partial

import pytest
from flint import acb, fmpq

from specfin.numbers.context import precision
from specfin.special import algorithms as named
from specfin.special import ascending, kernels, ray, series, sums
from tests.enclosures import holds

TRUTH = {
    "M": lambda a, b, z: z.hypgeom_1f1(a, b),
    "U": lambda a, b, z: z.hypgeom_u(a, b),
    **{letter: lambda a, b, z, f=letter: getattr(z, f"bessel_{f.lower()}")(a) for letter in "IJKY"},
}
SMALL, WHOLE_A, WHOLE_B = (
    ((-6, 6), (-6, 6), (-20, 20)),
    ([-9, -3, 0], (-6, 6), (-9, 9)),
    ((-6, 6), [1, 2, 5], (-9, 9)),
)
RIGHT, LARGE = ((-3, 6), (-3, 6), (8, 30)), ((300, 400), (20, 40), (100, 200))


def degree(a):
    return -int(a.real.unique_fmpz())


# The function, the algorithm, and the ranges of a, b and z where it serves.
ALGORITHMS = {
    "m_polynomial": ("M", lambda a, b, z: named.m_polynomial(degree(a), b, z), WHOLE_A),
    "m_by_series": ("M", partial(named.m_by_series, terms=90), SMALL),
    "m_by_descent": ("M", named.m_by_descent, ((3000, 4000), (20, 40), (300, 400))),
    "m_on_ray": ("M", ray.m_on_ray, ((300, 320), (620, 640), [2500, 3000])),
    "u_polynomial": ("U", lambda a, b, z: named.u_polynomial(degree(a), b, z), WHOLE_A),
    "u_asymptotic": ("U", named.u_asymptotic, ((-3, 3), (-3, 3), (40, 90))),
    "u_by_descent": ("U", named.u_by_descent, LARGE),
    "u_by_wronskian": ("U", partial(named.u_by_wronskian, kernels.kummer_m, depth=30), RIGHT),
    "u_at_large_b": ("U", named.u_at_large_b, ((2, 9), (500, 600), [1, 7])),
    "u_by_divided_difference": ("U", named.u_by_divided_difference, WHOLE_B),
    "logarithmic_u": ("U", lambda a, b, z: series.logarithmic_u(a, -degree(b) - 1, z), WHOLE_B),
    "first_kind_by_series": ("J", lambda a, b, z: named.first_kind_by_series(a, z, -1, 50), SMALL),
    "i_by_descent": ("I", lambda a, b, z: named.i_by_descent(a, z), LARGE),
    "i_by_descent_on_the_left": ("I", lambda a, b, z: named.i_by_descent(a, z), (*LARGE[:2], (-200, -100))),
    "k_from_u": ("K", lambda a, b, z: named.k_from_u(kernels.kummer_u, a, z), SMALL),
    "y_from_hankel": (
        "Y",
        lambda a, b, z: named.y_from_hankel(kernels.bessel_j, kernels.bessel_k, a, z),
        SMALL,
    ),
}
FORMULAS = {
    "M": ascending.KUMMER_M,
    "U": ascending.KUMMER_U,
    **{letter: getattr(ascending, f"BESSEL_{letter}") for letter in "IJKY"},
}
SUMS = {
    "in_balls": sums.in_balls,
    "in_integers": sums.in_integers,
    "tabulated": lambda a, b: sums.tabulated(a, b, 110 if a is None else 21, 90),
}


def draw(source, span, is_complex):
    if isinstance(span, list):
        return fmpq(source.choice(span))
    unit = source.choice([7, 1000, 10**15])
    real = fmpq(source.randrange(span[0] * unit, span[1] * unit) | 1, unit) + fmpq(1, 14 * unit)
    return acb(real, fmpq(source.randrange(-16, 17), 8)) if is_complex else real


def overlaps_and_is_sharp(letter, forced, spans, may_be_complex, draws):
    source, sharp = random.Random(1), 0
    for turn in range(draws):
        with precision(200):
            args = [draw(source, span, may_be_complex and turn % 2) for span in spans]
        args = [arg.mid() if isinstance(arg, acb) else arg for arg in args]
        for bits in (400, 1000, 3000):
            with precision(bits):
                if (truth := TRUTH[letter](*map(acb, args))).rel_accuracy_bits() > 250:
                    break
        with precision(source.randrange(20, 200)):
            found = forced(*args)
        assert truth.rel_accuracy_bits() > 250 and (not found.is_finite() or acb(found).overlaps(truth))
        sharp += found.is_finite() and found.rel_accuracy_bits() > 20
    assert sharp >= draws // 3


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithm_overlaps_arbs_own(name):
    letter, algorithm, spans = ALGORITHMS[name]
    overlaps_and_is_sharp(letter, lambda *args: algorithm(*map(acb, args)), spans, True, 12)


@pytest.mark.parametrize("way", SUMS)
@pytest.mark.parametrize("letter", FORMULAS)
def test_each_formula_overlaps_arbs_own_however_it_is_summed(letter, way):
    def forced(a, b, z):
        return FORMULAS[letter].of(SUMS[way], *((a, b) if letter in "MU" else (a,)))(z)

    overlaps_and_is_sharp(letter, forced, SMALL, way != "in_integers", 40)


@pytest.mark.error_term("sums.fixed_point")
def test_a_sum_in_few_bits_holds_its_roundings():
    """Also where the terms fall to nothing and rise again at a near pole, and where they alternate."""
    source = random.Random(2)
    for turn in range(400):
        a = None if turn % 4 == 0 else draw(source, (-60, 60), False)
        b = source.choice([draw(source, (-30, 30), False), fmpq(1, 10**9) - source.randrange(30)])
        x = draw(source, (-90, 90), False) / source.choice([1, 100])
        with precision(1500):
            found = sums._fixed_point(a, b, x, source.choice([4, 30, 600]))
            assert holds(acb(found), acb(x).hypgeom([] if a is None else [a], [b]))


@pytest.mark.error_term("sums.table")
@pytest.mark.parametrize("a", [None, fmpq(-7, 3), acb(9, 4)])
@pytest.mark.parametrize("b", [fmpq(1, 3), fmpq(-41, 2), acb(-3, 1)])
def test_a_short_table_holds_its_tail(a, b):
    with precision(300):
        table = sums.tabulated(a, b, 8, 20)
        for x in map(acb, (8, -8, 5 + 6j)):
            assert holds(acb(table(x)), x.hypgeom([] if a is None else [a], [b]))
        assert not table(9).is_finite()


@pytest.mark.parametrize("way", SUMS)
def test_no_sum_is_finite_at_a_pole(way):
    with precision(100):
        assert not SUMS[way](fmpq(1, 3), fmpq(-40))(fmpq(1, 9)).is_finite()


def test_a_long_polynomial_is_taken_by_descent(monkeypatch):
    b, z = acb(5001), acb(-2500.5)
    with precision(120):
        truth = z.hypgeom([-40000], [b], n=40001)
        monkeypatch.setattr(named, "begin_sum", lambda terms: pytest.fail(f"{terms} terms are summed"))
        found = named.m_polynomial(40000, b, z)
    assert found.overlaps(truth) and found.rel_accuracy_bits() > 80
