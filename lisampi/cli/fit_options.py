"""The flags of `lisampi fit` that follow from the table of options."""

from dataclasses import Field, fields
from typing import Any

import click

from lisampi.cli.common import Decorator, NameList
from lisampi.spec.checks import ColumnNames, OneOf, Real, Switch, Whole, flag


def flags_for(table: type) -> Decorator:
    def decorate(command: Any) -> Any:
        for entry in reversed(fields(table)):
            command = _flag(entry)(command)
        return command

    return decorate


def _flag(entry: Field[Any]) -> Decorator:
    default, kind = entry.default, _kind(entry.metadata["check"])
    if kind is str and isinstance(default, tuple):
        default = ",".join(f"{number:g}" for number in default)
    shown: dict[str, Any] = {} if default is None else {"default": default}
    metavar, text = entry.metadata["metavar"] or None, entry.metadata["help"]
    if isinstance(entry.metadata["check"], Switch):
        both = f"{flag(entry.name)}/{flag(f'no_{entry.name}')}"
        return click.option(both, default=default, help=text)
    return click.option(flag(entry.name), type=kind, metavar=metavar, help=text, **shown)


def _kind(check: object) -> Any:
    match check:
        case Whole():
            return int
        case Real():
            return float
        case OneOf(choices):
            return click.Choice(choices)
        case ColumnNames():
            return NameList()
    return str
