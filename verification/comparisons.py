"""The cases that are compared, each with its witness and the digits that the two must share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from mpmath import mpf

from verification.oracles import collocation, densities, transforms
from verification.oracles.contract import Contract


@dataclass(frozen=True)
class Comparison:
    case: dict[str, str]
    witness: str
    price: Callable[[Contract], mpf | float]
    digits: int

    @property
    def label(self) -> str:
        model, claim, *terms = self.case.items()
        return " ".join([model[1], claim[1], *(f"{term}={given}" for term, given in terms)])


def case(*parts: str) -> dict[str, str]:
    """A flat case from words: the model's name, the claim's name, and `term=value` pairs."""
    words = " ".join(parts).split()
    model, claim = (word for word in words if "=" not in word)
    return {"model": model, "claim": claim} | dict(word.split("=") for word in words if "=" in word)


GBM = "gbm r=0.05 q=0.02 sigma=0.3 spot=100"
CEV = "cev r=0.05 q=0.02 sigma=0.3 spot=100"
CASH = "cash-dividend r=0.05 dividend=5 sigma=0.3 spot=100"
CIR = "cir kappa=0.2 theta=0.07 sigma=0.1 spot=0.06"
ROUGH_CIR = "cir kappa=0.2 theta=0.05 sigma=0.2 spot=0.04"  # it reaches 0
MERTON = "merton-rate a=0.15 b=2 sigma=0.25 spot=0.03"
VASICEK = "vasicek kappa=0.3 theta=0.05 sigma=0.02 spot=0.03"
DEFAULTING = "jdcev r=0.05 q=0.02 beta=-1 sigma=0.3 hazard=0.02 coupling=0.6 spot=100"
MARKET = "mmm alpha=1 eta=0.05 r=0.04 time=2 maturity=7"
CUSTOM = "custom drift=(1-x)/2 vol=sqrt(1+x**2)/2 rate=x**2/10 spot=1/2 lower=-1 upper=2 maturity=1"
CALL, PUT = "call strike=95 maturity=1", "put strike=105 maturity=1"


def _each(witness: str, price: Callable, digits: int, model: str, *claims: str) -> Iterator[Comparison]:
    return (Comparison(case(model, claim), witness, price, digits) for claim in claims)


def by_density() -> Iterator[Comparison]:
    def each(price: Callable, model: str, *claims: str) -> Iterator[Comparison]:
        return _each("density", price, 25, model, *claims)

    yield from each(
        densities.lognormal,
        GBM,
        CALL,
        "call strike=300 maturity=1/4",
        f"{PUT} lower=80",
        f"{PUT} upper=120 knock=in",
        "call strike=70 maturity=1/2 lower=80 upper=130",
        "forward strike=100 maturity=1 lower=90 knock=in",
        "bond maturity=1/2 lower=80 upper=130",
        "european payoff=sqrt(x) maturity=2 lower=60",
        f"digital-{CALL} upper=130",
        f"digital-{PUT} lower=80 knock=in",
    )
    yield from each(
        densities.lookback,
        GBM,
        "lookback-call maturity=1 extreme=90",
        "lookback-put maturity=1",
        f"lookback-{CALL} extreme=110",
        "lookback-put strike=90 maturity=2",
    )
    # With q < 0 the cells serve, and otherwise the cosines.
    bermudans = f"american-{PUT}", f"american-{CALL} q=0.08", f"american-{PUT} q=-0.02"
    yield from each(densities.two_dates, f"{GBM} dates=2", *bermudans)
    yield from each(
        densities.cev,
        CEV,
        f"{CALL} beta=-1/4",
        "put strike=105 maturity=5 beta=-3",
        f"{PUT} beta=-3/4 q=0.09",
        f"{CALL} beta=-1 q=0.05",
        "bankruptcy maturity=10 beta=-1/2 sigma=0.6",
        f"{CALL} beta=1/2 q=0.09",
        f"{PUT} beta=1 q=0.05",
        "forward strike=0 maturity=3 beta=2",
    )
    yield from each(
        densities.squared_bessel,
        "besq spot=1 strike=3/2 maturity=1/2",
        "call dimension=3",
        "put dimension=1",
        "put dimension=1 origin=killing",
        "put dimension=-1",
    )
    yield from each(
        densities.cir, CIR, "call strike=0.065 maturity=2", "put strike=0.065 maturity=2 tenor=1/2"
    )
    yield from each(densities.cir, ROUGH_CIR, "caplet strike=0.05 maturity=3 tenor=1/4", "bond maturity=10")
    yield from each(densities.minimal_market, f"{MARKET} spot=8", "call strike=9", "put strike=9", "bond")


def by_transform() -> Iterator[Comparison]:
    rebate = partial(_each, "transform", transforms.rebate, 25)
    yield from rebate(GBM, "rebate maturity=1 lower=80", "rebate maturity=inf upper=130")
    yield from rebate(CEV, "rebate maturity=1 upper=130 beta=-3/4", "rebate maturity=2 lower=80 beta=3/4")
    yield from rebate(CASH, "rebate maturity=10 upper=150", "rebate maturity=inf lower=50")
    steps = partial(_each, "transform", transforms.step_option, 25, GBM)
    yield from steps("step-call strike=100 maturity=1/2 decay=26 lower=95")
    yield from steps("step-put strike=105 maturity=2 decay=3 lower=80 upper=100")
    bankruptcy = partial(_each, "transform", transforms.bankruptcy, 25, CASH)
    yield from bankruptcy("bankruptcy maturity=20", "bankruptcy maturity=20 upper=150 r=0.2 dividend=18")
    yield from _each(
        "Geman-Yor",
        transforms.geman_yor,
        25,
        f"{GBM} asian-call strike=100 sigma=0.5",
        "maturity=2",
        "maturity=3 q=0.7",
        "maturity=1 elapsed=1/2 average=90",
    )
    yield from _each(
        "transform",
        transforms.perpetual_market_rebate,
        20,
        f"{MARKET} rebate maturity=inf",
        "spot=30 upper=50",
        "spot=70 lower=50",
    )
    for model in (GBM, f"{CEV} beta=-1", f"{CEV} beta=1/2 q=0.08", f"{CEV} beta=-1/4 q=0.05"):
        claims = "perpetual-call strike=100", "perpetual-put strike=100"
        yield from _each("best exercise", transforms.best_exercise, 25, model, *claims)
    best = partial(_each, "best exercise", transforms.best_exercise, 25)
    yield from best(CEV, "perpetual-put strike=100 beta=-4 sigma=0.4")
    yield from best(CASH, "perpetual-call strike=60 dividend=8", "perpetual-put strike=120 dividend=2")


def by_equation() -> Iterator[Comparison]:
    def each(model: str, *claims: str, **grid: object) -> Iterator[Comparison]:
        return _each("collocation", partial(collocation.pricing_equation, **grid), 15, model, *claims)

    corridor = "lower=80 upper=130"
    yield from each(GBM, f"rebate maturity=1/2 {corridor}", f"capped-call strike=100 maturity=1 {corridor}")
    yield from each(
        CEV,
        f"{CALL} {corridor} beta=-4",
        f"{PUT} {corridor} beta=2 q=0.09",
        f"put strike=140 maturity=1/4 {corridor} beta=-1/3 q=0.05",
        f"european payoff=log(x) maturity=1/2 {corridor} beta=-2",
        f"capped-{PUT} {corridor} beta=-1",
    )
    streams = partial(_each, "collocation", collocation.stream_equation, 15)
    yield from streams(GBM, f"stream payoff=sqrt(x) maturity=1 {corridor}")
    yield from streams(CEV, f"stream payoff=x maturity=1/2 {corridor} beta=-1 rebate=2")
    yield from each(
        f"{CEV} beta=-1",
        "capped-call strike=100 maturity=3 upper=130",
        "bankruptcy maturity=5 upper=130",
        "put strike=100 maturity=5 upper=130",
        "call strike=100 maturity=1 lower=80 knock=in",
        mesh=(0, 200, 300, 480),
    )
    yield from each(CASH, f"{CALL} {corridor}", "capped-call strike=100 maturity=2 lower=50 upper=150")
    yield from each(CASH, "put strike=100 maturity=1", mesh=(0, 10, 30, 600))
    yield from each(CASH, "put strike=100 maturity=20 upper=200", mesh=(0, 3, 20), scale=10)
    rates = "maturity=2 lower=0.02 upper=0.11"
    yield from each(
        CIR, f"bond {rates} tenor=1/4", f"caplet strike=0.065 {rates} tenor=1/2", f"rebate {rates}"
    )
    yield from each(
        ROUGH_CIR,
        "put strike=0.05 maturity=2 upper=0.1",
        "capped-call strike=0.05 maturity=2 upper=0.1 tenor=1/4",
        "bond maturity=2 upper=0.1 knock=in",
        mesh=(0, 0.3, 1, 2.5),
    )
    yield from each(MERTON, f"call strike=0.04 {rates}")
    yield from each(
        MERTON,
        "bond maturity=5",
        "call strike=0.04 maturity=5",
        mesh=(0, 0.005, 0.12, 0.35, 0.8),
        scale=0.001,
    )
    yield from each(
        VASICEK, "put strike=0.01 maturity=2 lower=-0.04", "bond maturity=2 lower=0", mesh=(0.14, 0.26)
    )
    yield from each(
        f"{VASICEK} maturity=2 tenor=1/2 lower=-0.01 upper=0.08",
        "caplet strike=0.01",
        "floorlet strike=0.02",
        "bond-call strike=0.98",
        "bond-put strike=0.99",
        "payer-swaption strike=0.03 periods=4",
        "receiver-swaption strike=0.04 periods=6 rebate=0.01",
    )
    yield from each(
        "shadow-rate kappa=0.1 theta=0.04 sigma=0.02 spot=0.01",
        "bond maturity=2 upper=0.06",
        mesh=(-0.25, -0.08, 0),
    )
    yield from each("black-karasinski kappa=0.2 theta=0.05 sigma=0.25 spot=0.03", f"call strike=0.04 {rates}")
    yield from each("three-halves kappa=4 theta=0.06 sigma=1.2 spot=0.05", f"put strike=0.06 {rates}")
    yield from each(
        "jacobi kappa=0.5 theta=0.2 sigma=0.7 spot=0.3", "put strike=0.4 maturity=1 upper=0.7", mesh=(0,)
    )
    yield from each(
        "bachelier r=0.05 sigma=20 spot=-10", "call strike=-5 maturity=1 lower=-30", mesh=(60, 180)
    )
    yield from each(DEFAULTING, f"{PUT} {corridor}", f"capped-call strike=100 maturity=1 {corridor} beta=1/2")
    yield from each("wong nu=-3 spot=1/2", "put strike=1 maturity=1/4 lower=1/10 upper=3", scale=0.01)
    yield from each(
        "wong nu=1 spot=0", "put strike=1/2 maturity=1/4 upper=3", mesh=(0, 0.02, 0.1), scale=0.05
    )
    yield from each("besq dimension=1 spot=1", "call strike=1 maturity=1 upper=4", mesh=(0,))
    yield from each(CUSTOM, "call strike=0", "rebate")
    yield from _each(
        "collocation",
        partial(collocation.asian_equation, mesh=(0.1, 4, 30, 3000)),
        15,
        f"{GBM} strike=100 sigma=0.5 maturity=2",
        "asian-put weight=0.3",
        "asian-call weight=0.5 elapsed=1 average=110",
        "asian-call elapsed=3 average=200",
    )
    yield from _each(
        "collocation",
        partial(collocation.market_equation, mesh=(130, 330)),
        15,
        MARKET,
        "call spot=30 strike=20 upper=50",
        "put spot=60 strike=90 lower=50",
        "call spot=30 strike=20 upper=50 knock=in",
        "rebate spot=30 upper=50",
        "rebate spot=60 lower=50",
        "capped-call spot=40 strike=35 lower=25 upper=50",
    )


def by_oracles() -> list[Comparison]:
    return [*by_density(), *by_transform(), *by_equation()]


def by_quantlib() -> list[Comparison]:
    """It works in doubles, so 10 digits are asked of its formulas and fewer of its numerical engines."""
    from verification import quantlib as ql

    barriers = [f"{walls} knock={knock}" for walls in ("lower=80", "upper=130") for knock in ("out", "in")]
    barriers += ["", "lower=80 upper=130", "lower=80 upper=130 knock=in"]
    options = [f"{option} {terms}" for option in (CALL, PUT) for terms in barriers]
    formula = partial(_each, "QuantLib")
    numerical = partial(_each, "QuantLib, numerical")
    return [
        *formula(ql.black_scholes, 10, GBM, *options, "capped-call strike=100 maturity=1 upper=130"),
        *formula(ql.one_touch, 10, GBM, "rebate maturity=1 lower=80", "rebate maturity=1 upper=130"),
        *formula(ql.double_no_touch, 10, GBM, "bond maturity=1/2 lower=80 upper=130"),
        *formula(ql.cev, 10, CEV, f"{CALL} beta=-1/4", f"{PUT} beta=-2", f"{PUT} beta=1", f"{CALL} beta=2"),
        *formula(ql.short_rate, 10, CIR, "bond maturity=5", "caplet strike=0.065 maturity=1 tenor=1/4"),
        *formula(ql.short_rate, 10, CIR, "bond-put strike=0.8 maturity=1 tenor=4"),
        *formula(ql.short_rate, 10, VASICEK, "bond-call strike=0.9 maturity=1 tenor=4"),
        *formula(ql.short_rate, 10, VASICEK, "floorlet strike=-0.005 maturity=1 tenor=1/2"),
        *numerical(ql.swaption, 6, CIR, "receiver-swaption strike=0.065 maturity=2 tenor=1/2 periods=10"),
        *numerical(ql.swaption, 6, VASICEK, "payer-swaption strike=0.03 maturity=2 tenor=1/4 periods=20"),
        *formula(ql.geometric_asian, 10, f"{GBM} mean=geometric", f"asian-{CALL}", f"asian-{PUT}"),
        *numerical(ql.american, 5, GBM, f"american-{PUT}", f"american-{CALL} q=0.08"),
        *numerical(ql.cev_finite_differences, 4, CEV, f"{PUT} beta=-1/2"),
        *numerical(ql.local_volatility, 4, CEV, f"{CALL} beta=-4 lower=80 upper=130"),
        *numerical(
            ql.asian_fixings, 3, GBM, "asian-call strike=100 maturity=1", "asian-put strike=90 maturity=2"
        ),
    ]
