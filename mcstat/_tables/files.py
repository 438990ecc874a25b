"""The ways in: a path goes in, named columns or entries come out."""

import re
from collections.abc import Collection, Mapping

from mcstat._tables.columns import Column
from mcstat._tables.json_entries import Entry, parse_json
from mcstat._tables.table import Table, parse_table
from mcstat._tables.text import FilePath, read_text

_START_OF_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')


def read_table(path: FilePath, expected: Collection[str] = ()) -> Table:
    """The columns of a text table. `expected` names help to tell the header from a title above it."""
    return parse_table(read_text(path), expected)


def read_json(path: FilePath) -> dict[str, Entry]:
    """The entries of a JSON object, or the columns of a JSON list of records."""
    return parse_json(read_text(path))


def read_data(path: FilePath, expected: Collection[str] = ()) -> Mapping[str, Column | Entry]:
    """A table or a JSON file, whichever it is. It is read once, so it may be a pipe."""
    text = read_text(path)
    if text.path.lower().endswith(".json") or _START_OF_JSON.match(text.content):
        return parse_json(text)
    return parse_table(text, expected)
