"""The options that overrule the reader's guesses, for every command that takes a table."""

import functools
from collections.abc import Callable
from typing import Any

import click

_OPTIONS = (
    click.option(
        "--separator",
        metavar="CHARACTER",
        help="What separates the cells of a text table: , ; | tab or space.  [default: detected]",
    ),
    click.option(
        "--decimal",
        type=click.Choice([".", ","]),
        help="The decimal mark.  [default: detected]",
    ),
    click.option(
        "--encoding",
        metavar="NAME",
        help="The text's encoding, such as cp1251.  [default: UTF-8, UTF-16 or Windows-1252]",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the first row holds the names of the columns.  [default: detected]",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy"]),
        help="Whether 01/02/2024 starts with the day or the month.  [default: detected]",
    ),
    click.option(
        "--sheet",
        metavar="NAME",
        help="The sheet of a workbook, or the data frame of an R file.  [default: the first sheet]",
    ),
)
_NAMES = ("separator", "decimal", "encoding", "header", "date_order", "sheet")


def reader_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options, and pass them as one keyword `reading` that suits `ReadOptions`."""

    @functools.wraps(command)
    def with_reading(*arguments: Any, **options: Any) -> Any:
        reading = {name: options.pop(name) for name in _NAMES}
        return command(*arguments, reading=reading, **options)

    for option in reversed(_OPTIONS):
        option(with_reading)
    return with_reading
