"""Parsing the arguments, with a mistake reported in one line."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from mcstat._arguments import suggestion
from mcstat.cli.mistakes import UsageError


class Parser(argparse.ArgumentParser):
    """Raises `UsageError` in place of printing the usage. No abbreviations: a new option would break them."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        options, unknown = super().parse_known_args(args, namespace)
        if unknown and unknown[0].startswith("-"):
            name = unknown[0].partition("=")[0]
            raise UsageError(f"Unknown option {name!r}. {suggestion(name, self._option_string_actions)}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See {self.prog} --help.")


def at_least(minimum: int) -> Callable[[str], int]:
    """The type of an option that is a whole number."""

    def whole_number(text: str) -> int:
        if not text.replace("_", "").isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"must be a whole number of at least {minimum}, not {text!r}")
        return int(text)

    return whole_number
