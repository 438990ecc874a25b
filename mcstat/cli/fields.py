"""What a class takes when it is made, and the form in which each field wants its data."""

import dataclasses
import inspect
import re
from typing import Any

import attrs
import numpy as np

from mcstat._tables import Column, Entry, NotANumber
from mcstat.targets.data import annotations_of, declares_array, numeric_array

_KINDS = {
    "text": r"\b(str_?|StringDType)\b",
    "float": r"\b(float(16|32|64|ing)?|double)\b",
    "int": r"\b(u?int(8|16|32|64|p|_|eger)?)\b",
}
_SCALAR = re.compile(r"(<class ')?(numpy\.|np\.)?(int|float|bool|str)(32|64|_)?('>)?")
_OPTIONAL = re.compile(r"(typing\.)?Optional\[(?P<kind>.*)\]|(None \| )?(?P<other>.*?)( \| None)?", re.DOTALL)
# The int in an array's shape, as in ndarray[tuple[int, ...], dtype[str_]], says nothing of its elements.
_SHAPE = re.compile(r"(?<=ndarray\[)tuple\[[^]]*\]")


@attrs.frozen(eq=False)
class Field:
    """One argument of a class. `default` is None too if it is worked out from the other fields."""

    name: str
    annotation: str = ""
    default: Any = None
    is_required: bool = False

    @property
    def default_length(self) -> int | None:
        """The length of a default that is a column of data."""
        is_column = isinstance(self.default, list | tuple | range) or getattr(self.default, "ndim", 0) > 0
        return (len(self.default) or None) if is_column else None

    def value_from(self, source: Column | Entry) -> Any:
        if isinstance(source, Entry) and source.content is None and self._may_be_none:
            return None
        is_object = isinstance(source, Entry) and isinstance(source.content, dict)
        if is_object and (declares_array(self.annotation) or self.default_length):
            raise source.error(0, f"the field {self.name} takes a list, not an object.")
        value = self._elements_from(source)
        if isinstance(value, np.ndarray) and self._is_scalar:
            if isinstance(source, Entry):
                raise source.error(None, f"the field {self.name} takes one value, not a list.")
            return self._one_value(source, value)
        return value

    @property
    def _declared(self) -> str:
        match = _OPTIONAL.fullmatch(self.annotation)
        return (match["kind"] or match["other"]) if match else self.annotation

    @property
    def _may_be_none(self) -> bool:
        return self._declared != self.annotation or (not self.is_required and self.default is None)

    @property
    def _is_scalar(self) -> bool:
        return bool(_SCALAR.fullmatch(self._declared))

    @property
    def _kind(self) -> str | None:
        """That of the elements, if the annotation names just one."""
        if re.search("ArrayLike|_SupportsArray|[Dd]ict|Mapping", self._declared):
            return None
        kinds = [kind for kind, words in _KINDS.items() if re.search(words, _SHAPE.sub("", self._declared))]
        return kinds[0] if len(kinds) == 1 else None

    def _elements_from(self, source: Column | Entry) -> Any:
        kind = self._kind
        if kind == "text":
            return source.text()
        if kind is None:
            default = None if self.default is None else numeric_array(self.default)
            if default is not None and default.size and default.dtype.kind != "b":
                return source.numbers()
            try:
                return source.values()
            except NotANumber as error:
                error.add_note("If these are labels, declare the field as NDArray[np.str_].")
                raise
        numbers = np.asarray(source.numbers())
        if kind == "int" and numbers.dtype.kind != "i":
            is_whole = (np.abs(numbers) <= 2**53) & (numbers == np.rint(numbers))
            if not is_whole.all():
                position = int(np.argmin(is_whole))
                raise source.error(position, f"the field takes whole numbers, not {numbers.flat[position]}.")
        numbers = numbers.astype(np.int64 if kind == "int" else np.float64)
        return numbers if numbers.ndim else numbers.item()

    def _one_value(self, column: Column, values: Any) -> Any:
        if (differs := values != values[0]).any():
            row = int(np.argmax(differs))
            raise column.error(
                row,
                f"{column.cells[row]!r} differs from the first row, but the field {self.name} is declared as "
                "one value. Declare it as np.ndarray to get the column.",
            )
        return values[0].item()


def fields_of(cls: type) -> dict[str, Field]:
    """The arguments that the class takes by name: for attrs and dataclasses, its fields."""
    declared, made = annotations_of(cls), _made_defaults(cls)
    fields = {}
    for name, parameter in inspect.signature(cls).parameters.items():
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            kind = declared.get(name, "") if parameter.annotation is parameter.empty else parameter.annotation
            is_required = parameter.default is parameter.empty
            default = None if is_required else made.get(name, parameter.default)
            fields[name] = Field(name, kind if isinstance(kind, str) else repr(kind), default, is_required)
    return fields


def takes_any_name(cls: type) -> bool:
    return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(cls).parameters.values())


def _made_defaults(cls: type) -> dict[str, Any]:
    """The defaults that come from factories, for which a signature shows only a placeholder."""
    if attrs.has(cls):
        factories = {each.alias: each.default for each in attrs.fields(cls) if hasattr(each.default, "factory")}
        return {name: None if each.takes_self else each.factory() for name, each in factories.items()}
    if dataclasses.is_dataclass(cls):
        fields = dataclasses.fields(cls)
        return {each.name: each.default_factory() for each in fields if callable(each.default_factory)}
    return {}
