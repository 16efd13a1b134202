"""Optional dependencies."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType

from specfin.numbers.errors import InputError


def optional(module: str, extra: str, need: str, term: str | None = None) -> ModuleType:
    """A module that `extra` installs. If it is missing, one line says `need` and how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f'{need}: in a clone of specfin, run pip install ".[{extra}]"', term) from None
