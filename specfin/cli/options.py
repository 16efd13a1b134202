"""The argument parser, and the options that commands share."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

from specfin.cases.flat import TEXT_TERMS, WORD_TERMS, terms_of, terms_of_all
from specfin.numbers.errors import InputError, shorten, unknown
from specfin.pricing.methods import NAMES as METHODS

Options = argparse.Namespace


class Parser(argparse.ArgumentParser):
    """Takes values that start with a minus sign, and raises a one-line `InputError` for bad usage."""

    def __init__(self, **settings: Any) -> None:
        self.takes_value: dict[str, bool] = {}
        self.commands: dict[str, Parser] = {}
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def add_command(self, run: Callable[[Options], bool], usage: str, example: str) -> Parser:
        """A command named and described by the function that runs it, which returns whether all went well."""
        if not self.commands:
            self.choices = self.add_subparsers(title="commands", metavar="COMMAND", prog=self.prog)
        name, summary = run.__name__, (run.__doc__ or "").partition("\n")[0]
        command = self.choices.add_parser(
            name,
            usage=f"%(prog)s {usage}",
            help=summary,
            description=summary,
            epilog=f"example:\n  {example}",
        )
        command.set_defaults(run=run)
        self.commands[name] = command
        return command

    def option(self, *names: str, group: Any = None, **settings: Any) -> None:
        action = (group or self).add_argument(*names, **settings)
        self.takes_value |= dict.fromkeys(names, action.nargs != 0)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")

    def parse(self, arguments: Sequence[str]) -> Options:
        name, *rest = arguments or ["--help"]
        if name == "help":
            name, *rest = [*rest[:1], "--help"]
        if name not in self.commands:
            if name in ("-h", "--help", "--version"):
                self.parse_args([name])  # prints, and exits
            raise unknown("command", name, self.commands)
        command = self.commands[name]
        return command.parse_intermixed_args(command._joined(rest))

    def _joined(self, arguments: Sequence[str]) -> list[str]:
        """`--beta -1/2` as `--beta=-1/2`, which argparse would otherwise take for two options."""
        joined, rest = [], list(arguments)
        while rest and rest[0] != "--":
            argument = rest.pop(0)
            name = argument.partition("=")[0]
            if name.startswith("--") and name not in (*self.takes_value, "--help"):
                known = [option[2:] for option in self.takes_value if option.startswith("--")]
                raise unknown("option", name[2:], known, name[2:])
            if re.fullmatch(r"-\w+", name) and f"-{name}" in self.takes_value:
                raise InputError(f"unknown option {shorten(name)}: did you mean -{name}?", name[1:])
            if self.takes_value.get(argument) and rest and not rest[0].startswith("--"):
                argument += f"={rest.pop(0)}"
            joined.append(argument)
        return joined + rest


def add_precision(command: Parser, *, method: bool = True) -> None:
    command.option("--digits", default=30, metavar="N", help="significant digits (default: 30)")
    if method:
        command.option("--method", default="auto", help=f"{', '.join(METHODS)} (default: auto)")
    command.option(
        "--budget", metavar="SECONDS", help="time for one result (default: 60, more past 200 digits)"
    )


def add_json(command: Parser, what: str = "JSON") -> None:
    command.option("--json", action="store_true", help=f"print {what}")


def add_terms(command: Parser, title: str, kinds: Mapping[str, type]) -> None:
    """An option for each term of these models or claims, whose help lists those that take it."""
    group = command.add_argument_group(title)
    for term in terms_of_all(kinds.values()):
        if f"--{term}" not in command.takes_value:
            owners = ", ".join(name for name, kind in kinds.items() if term in terms_of(kind))
            metavar = "WORD" if term in WORD_TERMS else "FORMULA" if term in TEXT_TERMS else "X"
            command.option(f"--{term}", group=group, metavar=metavar, help=owners)


def chosen(options: Options, names: Iterable[str]) -> dict[str, Any]:
    """Those of the named options that have a value."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}
