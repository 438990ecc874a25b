"""The entries of a JSON file as scalars and arrays."""

import contextlib
import json
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstat._tables.cells import is_number, whole_if_possible
from mcstat._tables.text import NotANumber, Text, quoted, unknown_encoding
from mcstat.errors import FormatError


@dataclass(frozen=True)
class Entry:
    """The value of one key. Like a column, it is converted on demand."""

    name: str
    source: Text
    content: Any

    def place(self, position: int | None = None) -> str:
        """The file and key, with the index of the element at a position in the flattened array."""
        index = () if position is None else np.unravel_index(position, self._elements().shape)
        return f"{self.source.path}, key {self.name!r}{''.join(f'[{each}]' for each in index)}"

    def error(self, position: int | None, message: str) -> FormatError:
        return FormatError(f"{self.place(position)}: {message}")

    def values(self) -> Any:
        """Numbers if any element is one, else booleans or text. An object gives a dict of such values."""
        if isinstance(self.content, dict):
            parts = self.content.items()
            return {key: Entry(f"{self.name}.{key}", self.source, part).values() for key, part in parts}
        elements = self._elements()
        kinds = set(map(type, elements.flat))
        if kinds == {bool}:
            return self._shaped(elements.astype(bool))
        is_text = str in kinds and not kinds & {int, float} and not any(map(_is_quoted_number, elements.flat))
        return self.text() if is_text else self.numbers()

    def text(self) -> Any:
        elements = self._checked(as_text=True)
        if self.source.is_guessed:
            for position, element in enumerate(elements.flat):
                if not element.isascii():
                    raise self.error(position, unknown_encoding(element))
        return self._shaped(elements.astype(np.str_))

    def numbers(self) -> Any:
        """A Python number, or an array: of int64 if all are whole, and otherwise of float64."""
        elements = self._checked(as_text=False)
        if not elements.ndim:
            return self.content
        if float not in map(type, elements.flat):
            with contextlib.suppress(OverflowError):
                return elements.astype(np.int64)
        return whole_if_possible(elements.astype(np.float64))

    @staticmethod
    def _shaped(array: Any) -> Any:
        return array if array.ndim else array.item()

    def _elements(self) -> Any:
        return np.array(self.content, dtype=object)

    def _checked(self, *, as_text: bool) -> Any:
        elements = self._elements()
        for position, element in enumerate(elements.flat):
            if isinstance(element, list):
                raise self.error(None, "its lists differ in length or depth, so they do not form an array.")
            if element is None or (isinstance(element, float) and math.isnan(element)):
                raise self.error(position, f"{json.dumps(element)} marks a missing value. Fill it in or remove it.")
            if as_text and not isinstance(element, str):
                raise self.error(position, f"{quoted(element)} is not text.")
            if not as_text and not isinstance(element, int | float):
                fix = "Remove its quotes." if _is_quoted_number(element) else "Correct it."
                raise NotANumber(f"{self.place(position)}: {quoted(element)} is not a number. {fix}")
        return elements


def _is_quoted_number(element: Any) -> bool:
    return isinstance(element, str) and is_number(element)


def parse_json(text: Text) -> dict[str, Entry]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(unique := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise FormatError(f"{text.path}: the key {quoted(key)} is given twice. Keep one.")
        return unique

    try:
        content = json.loads(text.content, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        found = text.content[error.pos :].partition("\n")[0]
        where = quoted(found) if found else "the end of the line"
        raise text.error(error.lineno, f"this is not JSON. {error.msg.removesuffix(' at')} at {where}.") from error
    except (RecursionError, ValueError) as error:
        raise FormatError(f"{text.path}: cannot be read as JSON: {error}") from error
    if isinstance(content, list) and content and all(isinstance(record, dict) for record in content):
        keys = dict.fromkeys(key for record in content for key in record)
        content = {key: [record.get(key) for record in content] for key in keys}
    if not isinstance(content, dict):
        raise FormatError(f'{text.path}: the data have no names. Write them as an object: {{"y": [1, 2]}}.')
    return {name: Entry(name, text, value) for name, value in content.items()}
