"""Records of named numbers and arrays that Python and native code share by address."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, lower_setattr_generic, models, register_model
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
"""A contiguous array in Python; a bare pointer to its first element in native code."""
Ints: TypeAlias = NDArray[np.int64]

_WORD = ir.IntType(64)


class StructPointer(types.Type):
    """Numba's type for the address of a struct. Every field fills one 64-bit word."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


def native_type(annotation: Any) -> Any:
    """The Numba type that stands for an annotation on a field or on a native function."""
    if isinstance(annotation, type) and issubclass(annotation, Struct):
        return annotation.native_type
    return {
        bool: types.int64,
        int: types.int64,
        float: types.float64,
        Floats: types.CPointer(types.float64),
        Ints: types.CPointer(types.int64),
    }[annotation]


def address_of(array: NDArray[Any]) -> int:
    return array.__array_interface__["data"][0]


class _Number:
    """A field that lives in the struct's own words."""

    def __init__(self, index: int, kind: type) -> None:
        self._index = index
        self._kind = kind

    def __get__(self, struct: "Struct", owner: type) -> Any:
        return self._kind((struct._floats if self._kind is float else struct.words)[self._index])

    def __set__(self, struct: "Struct", value: Any) -> None:
        (struct._floats if self._kind is float else struct.words)[self._index] = value


class _Reference:
    """A field that points to an array or another struct, and keeps it alive."""

    def __init__(self, index: int, name: str, kind: Any) -> None:
        self._index = index
        self._name = name
        self._dtype = np.float64 if kind == Floats else np.int64 if kind == Ints else None

    def __set__(self, struct: "Struct", value: Any) -> None:
        if self._dtype is not None and (value.dtype != self._dtype or not value.flags.c_contiguous):
            raise TypeError(f"{self._name} must be a contiguous array of {self._dtype.__name__}.")
        struct.__dict__[self._name] = value
        struct.words[self._index] = value.address if self._dtype is None else address_of(value)


class Struct:
    """Base class of shared records. Annotate fields as bool, int, float, Floats, Ints or another Struct.

    Both sides read and write `struct.field`. Numbers start at zero. Native code may change numbers and the
    contents of arrays, but must not point a field elsewhere, since Python would not see that.
    """

    native_type: ClassVar[StructPointer] = StructPointer("Struct", {})
    kinds: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        cls.kinds = cls.kinds | inspect.get_annotations(cls)
        fields = {name: native_type(kind) for name, kind in cls.kinds.items()}
        cls.native_type = StructPointer(f"{cls.__module__}.{cls.__qualname__}", fields)
        for index, (name, kind) in enumerate(cls.kinds.items()):
            is_number = kind in (bool, int, float)
            setattr(cls, name, _Number(index, kind) if is_number else _Reference(index, name, kind))

    def __init__(self, **values: Any) -> None:
        self.words = np.zeros(len(self.kinds), np.int64)
        self._floats = self.words.view(np.float64)
        self.address = address_of(self.words)
        for name, value in values.items():
            if name not in self.kinds:
                raise TypeError(f"{type(self).__name__} has no field {name!r}.")
            setattr(self, name, value)

    def export(self) -> dict[str, Any]:
        """Copies of all numbers and arrays by field name, those of nested structs included."""
        return {name: np.array(getattr(owner, name))[()] for owner, name in self._leaves()}

    def restore(self, values: Mapping[str, Any]) -> None:
        """Take back what `export` gave. Fields that `values` lacks stay as they are."""
        for owner, name in self._leaves():
            if name not in values:
                continue
            if isinstance(current := getattr(owner, name), np.ndarray):
                current[...] = values[name]
            else:
                setattr(owner, name, values[name])

    def _leaves(self) -> Iterator[tuple["Struct", str]]:
        for name in self.kinds:
            if isinstance(nested := self.__dict__.get(name), Struct):
                yield from nested._leaves()
            else:
                yield self, name


class StructArray:
    """Structs end to end, one per row of `words`, for native code to step through with `shifted`."""

    def __init__(self, words: Ints) -> None:
        self.words = words
        self.address = address_of(words)


@register_model(StructPointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: StructPointer) -> None:
        super().__init__(manager, pointer, ir.ArrayType(_WORD, len(pointer.fields)).as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = StructPointer

    def generic_resolve(self, pointer: StructPointer, name: str) -> Any:
        return pointer.fields.get(name)


def _field_address(context: Any, builder: Any, pointer: StructPointer, struct: Any, name: str) -> Any:
    word = cgutils.gep_inbounds(builder, struct, 0, list(pointer.fields).index(name))
    return builder.bitcast(word, context.get_value_type(pointer.fields[name]).as_pointer())


@lower_getattr_generic(StructPointer)
def _load_field(context: Any, builder: Any, pointer: StructPointer, struct: Any, name: str) -> Any:
    return builder.load(_field_address(context, builder, pointer, struct, name))


@lower_setattr_generic(StructPointer)
def _store_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    pointer, given_type = signature.args
    struct, value = arguments
    value = context.cast(builder, value, given_type, pointer.fields[name])
    builder.store(value, _field_address(context, builder, pointer, struct, name))
