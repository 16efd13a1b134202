"""The commands on one model: price, eigenvalues, verify and models."""

from __future__ import annotations

import dataclasses
import inspect
import time
from collections.abc import Mapping
from typing import Any

import specfin as sf
from specfin.cases.flat import given, parse, parse_model, terms_of, terms_of_all, vocabulary, word
from specfin.cli.options import Options, Parser, add_json, add_precision, add_terms, chosen
from specfin.cli.output import plural, print_columns, print_json, progress, result_fields
from specfin.models import MODELS
from specfin.numbers.errors import unknown
from specfin.numbers.result import Result
from specfin.pricing.claims import CLAIMS

GREEKS = ("delta", "gamma", "theta")


def add_to(parser: Parser) -> None:
    command = parser.add_command(
        price,
        "MODEL CLAIM --TERM VALUE ... [options]",
        "specfin price cev call --r 0.1 --beta -4 --sigma 0.25 --spot 100 --strike 100 --maturity 1/12",
    )
    _add_model(command, "the underlying's value today")
    command.add_argument("claim", metavar="CLAIM", help=", ".join(CLAIMS))
    add_terms(command, "terms of claims", CLAIMS)
    add_precision(command)
    command.option("--greeks", action="store_true", help="give delta, gamma and theta too")

    command = parser.add_command(
        eigenvalues,
        "MODEL --TERM VALUE ... [options]",
        "specfin eigenvalues gbm --r 0.1 --sigma 0.25 --lower 90 --upper 120 --count 6",
    )
    _add_model(command, "stands for --at")
    command.option("--count", default=10, metavar="N", help="how many (default: 10)")
    command.option("--lower", metavar="X", help="the barrier that kills below")
    command.option("--upper", metavar="X", help="the barrier that kills above")
    add_precision(command, method=False)

    command = parser.add_command(
        verify,
        "MODEL --TERM VALUE ... [options]",
        "specfin verify cev --r 0.1 --beta -2 --sigma 0.25 --at 100",
    )
    _add_model(command, "where to test; it stands for --at too")
    command.option("--lower", metavar="X", help="the lower barrier to test with; a custom model needs it")
    command.option("--upper", metavar="X", help="the upper barrier to test with; a custom model needs it")
    command.option("--only", metavar="NAMES", help="the identities to check, with commas between them")
    add_precision(command, method=False)

    command = parser.add_command(models, "[NAME] [--json]", "specfin models cev")
    command.add_argument("name", nargs="?", metavar="NAME", help="a model or claim to describe in full")
    add_json(command)


def price(options: Options) -> bool:
    """Price one claim."""
    inputs = given(chosen(options, vocabulary()))
    case, start = parse(inputs), time.perf_counter()
    how = chosen(options, ("digits", "method", "budget"))
    greeks: dict[str, Result] = {}
    with progress():
        if options.greeks:
            found = sf.greeks(case.model, case.claim, case.spot, **how)
            result, greeks = found.price, {name: getattr(found, name) for name in GREEKS}
        else:
            result = sf.price(case.model, case.claim, case.spot, **how)
    seconds = time.perf_counter() - start
    threshold = {} if result.threshold is None else {"threshold": result.threshold}
    if options.json:
        about = {"method": result.method, "terms": result.terms, "digits": result.digits}
        print_json(
            inputs | result_fields(result) | about | threshold | ({"greeks": greeks} if greeks else {})
        )
        return True
    if threshold or greeks:
        print_columns([(name, str(x)) for name, x in ({"price": result} | threshold | greeks).items()])
    else:
        print(result)
    method = f"{result.method}, {plural(result.terms, 'term')}" if result.terms else result.method
    print(f"{_status([result, *greeks.values()])}, radius {result.radius}; {method}; {seconds:.3f} s")
    return True


def eigenvalues(options: Options) -> bool:
    """List a model's lowest eigenvalues."""
    inputs = _model_inputs(options)
    barriers = given(chosen(options, ("lower", "upper")))
    model, start = parse_model(inputs), time.perf_counter()
    with progress():
        found = sf.eigenvalues(model, options.count, **barriers, **chosen(options, ("digits", "budget")))
    if options.json:
        print_json(inputs | barriers | {"digits": found[0].digits, "eigenvalues": found})
    else:
        print_columns([(str(n), str(result)) for n, result in enumerate(found, 1)])
        print(f"{_status(found)}; {time.perf_counter() - start:.3f} s")
    return True


def verify(options: Options) -> bool:
    """Check a model against the catalogue of identities."""
    inputs = _model_inputs(options)
    model, places = parse_model(inputs), given(chosen(options, ("spot", "lower", "upper")))
    only = None if options.only is None else [word(name) for name in options.only.split(",")]
    with progress():
        report = sf.verify(model, only=only, **places, **chosen(options, ("digits", "budget")))
    inputs |= places
    if options.json:
        print_json(inputs | {"ok": report.ok, "identities": [dataclasses.asdict(row) for row in report.rows]})
    else:
        print(report)
    return bool(report.ok)


def models(options: Options) -> bool:
    """List the models and claims, with their terms."""
    sections: dict[str, Mapping[str, Any]] = {"models": MODELS, "claims": CLAIMS}
    if options.name is not None:
        name = word(options.name)
        if name not in (*MODELS, *CLAIMS):
            raise unknown("model or claim", options.name, [*MODELS, *CLAIMS], "model")
        sections = {title: {name: kinds[name]} for title, kinds in sections.items() if name in kinds}
    if options.json:
        print_json({title: [_describe(kind) for kind in kinds.values()] for title, kinds in sections.items()})
        return True
    for title, kinds in sections.items():
        print(title)
        rows = []
        for name, kind in kinds.items():
            terms = " ".join(
                f"--{term}" if needed else f"[--{term}]" for term, needed in terms_of(kind).items()
            )
            lines = _description(kind).splitlines()
            rows += [(name, terms), *(("", line) for line in (lines if options.name else lines[:1]))]
        print_columns(rows, indent="  ")
    return True


def _add_model(command: Parser, spot_help: str) -> None:
    command.add_argument("model", metavar="MODEL", help=", ".join(MODELS))
    command.option("--spot", metavar="X", help=spot_help)
    add_terms(command, "terms of models", MODELS)
    add_json(command)


def _model_inputs(options: Options) -> dict[str, Any]:
    return given(chosen(options, ["model", "spot", *terms_of_all(MODELS.values())]))


def _status(results: list[Result]) -> str:
    proof = "certified" if all(result.certified for result in results) else "estimated (not certified)"
    return f"{plural(results[0].digits, 'digit')}, {proof}"


def _description(kind: type) -> str:
    """A class's docstring, without its Python examples."""
    return (inspect.getdoc(kind) or "").partition(">>>")[0].strip()


def _describe(kind: Any) -> dict[str, Any]:
    terms = terms_of(kind)
    return {
        "name": kind.name,
        "description": _description(kind).partition("\n")[0],
        "required": [term for term in terms if terms[term]],
        "optional": [term for term in terms if not terms[term]],
    }
