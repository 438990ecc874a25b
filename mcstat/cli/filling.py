"""Filling a class's fields from data files, without letting a default stand in for data unnoticed."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from mcstat._tables import Column, Entry, read_data
from mcstat.cli.fields import Field, fields_of, takes_any_name
from mcstat.cli.mistakes import UsageError
from mcstat.cli.terminal import tell
from mcstat.errors import FormatError

Sources: TypeAlias = Mapping[str, Column | Entry]

_MOST_NAMES_LISTED = 12
_SIMILAR = 0.75


def arguments_for(cls: type, paths: Sequence[str]) -> dict[str, Any]:
    """The values that the files give for the class's fields."""
    fields = fields_of(cls)
    files = [(path, _by_python_name(read_data(path, fields))) for path in paths]
    sources = _merged(files)
    absent = [field for field in fields.values() if field.name not in sources]
    for path, content in files:
        _refuse_misspelt(path, [name for name in content if name not in fields], absent)
    if takes_any_name(cls):
        fields = {name: Field(name) for name in sources} | fields
    for path, content in files:
        if not content.keys() & fields.keys():
            wanted = f"whose fields are {_listed(fields)}" if fields else "which has none"
            raise FormatError(f"{path} has {_listed(content)}, and so fills no field of {cls.__name__}, {wanted}.")
    if required := [field.name for field in absent if field.is_required]:
        fix = f"The data have only {_listed(sources)}." if paths else "Give a CSV or JSON file with --data."
        raise UsageError(f"{cls.__name__} needs {_listed(required)}. {fix}")
    _refuse_mixture(cls, [fields[name] for name in sources if name in fields], absent)
    arguments = {name: fields[name].value_from(source) for name, source in sources.items() if name in fields}
    if paths:
        _mention_defaults(cls, absent, [name for name in sources if name not in fields])
    return arguments


def _mention_defaults(cls: type, absent: Sequence[Field], unused: Sequence[str]) -> None:
    """No rule can tell that the column "se" was meant for the field "sigma", but the user can."""
    # A default of None may stand for data that the class supplies itself.
    if kept := [field.name for field in absent if unused or field.default_length or field.default is None]:
        ignored = f" Not used: {_listed(unused)}." if unused else ""
        tell(f"not in the data, so left at the default: {_listed(kept)}.{ignored}")
    if fixed := [name for name in unused if hasattr(cls, name) and not callable(getattr(cls, name))]:
        tell(f"set by {cls.__name__} itself and not a field, so not taken from the data: {_listed(fixed)}.")


def _listed(names: Iterable[str]) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:_MOST_NAMES_LISTED]) + ", ..." * (len(shown) > _MOST_NAMES_LISTED) or "nothing"


def _by_python_name(content: Sources) -> Sources:
    """Python reads the micro sign in a field's name as the Greek mu, and so on."""
    renamed = {unicodedata.normalize("NFKC", name): source for name, source in content.items()}
    return renamed if len(renamed) == len(content) else content


def _merged(files: Sequence[tuple[str, Sources]]) -> Sources:
    origins: dict[str, str] = {}
    for path, content in files:
        for name in content:
            if name in origins:
                raise FormatError(f"{name!r} is given twice, in {origins[name]} and in {path}. Keep one.")
            origins[name] = path
    return {name: source for _, content in files for name, source in content.items()}


def _refuse_misspelt(path: str, unused: Collection[str], absent: Sequence[Field]) -> None:
    pairs = [(_likeness(name, field.name), name, field.name) for name in unused for field in absent]
    likeness, name, meant = max(pairs, default=(0, "", ""))
    if likeness >= _SIMILAR:
        raise FormatError(
            f"{path} has {name!r}, but the field is named {meant!r}. "
            "Rename it in the file, or remove it if it is something else."
        )


def _likeness(name: str, field: str) -> float:
    """From 0 to 1, regardless of case, punctuation and a unit in brackets."""
    first, second = (re.sub(r"[(\[].*|[\W_]", "", each.casefold()) for each in (name, field))
    # year1 and year2 are two things, not two spellings.
    if re.findall(r"\d+", first) != re.findall(r"\d+", second):
        return 0.0
    return difflib.SequenceMatcher(None, first, second).ratio()


def _refuse_mixture(cls: type, given: Sequence[Field], absent: Sequence[Field]) -> None:
    """Defaults of one length are the columns of one table, so they are replaced together or not at all."""
    replaced = {field.name: field.default_length for field in given if field.default_length}
    if left := [field.name for field in absent if field.default_length in replaced.values()]:
        raise FormatError(
            f"The data replace {_listed(replaced)} of {cls.__name__}, but would be paired with its default "
            f"{_listed(left)}. Give these too."
        )
