"""Records as Python builds and reads them. `native.py` describes their memory."""

import operator
import struct
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self, get_args, get_origin, get_type_hints

import numpy as np
from numba import from_dtype, types

from plants.jit.native import RecordType
from plants.variables import Array

#: The annotation of a field with rows and columns.
Matrix = Annotated[Array, 2]
#: The annotation of an int that is never negative, so that indexing with it needs no test.
Index = Annotated[int, np.uint32]
#: The annotation of a bool that no sample turns on. A long run leaves out what it would guard.
Dormant = Annotated[bool, "dormant"]

_NUMBERS: dict[Any, tuple[str, Any]] = {
    float: ("d", float),
    int: ("q", operator.index),
    np.uint32: ("I4x", operator.index),
    bool: ("?7x", bool),
}


class Label(NamedTuple):
    """What `Record.named` was given."""

    name: str
    without: Collection[str]
    facts: Mapping[str, Any]


class Record:
    """Named values for a compiled law. Declare the fields as in a dataclass.

    A field is a float, an int, a bool, another record, a list of any of these, or a list of lists
    of numbers. The record keeps a copy of what it is given, and gives lists of numbers back as
    NumPy arrays. The lengths are no part of its type, so one compilation serves all plants.
    """

    _numba_type_: ClassVar[RecordType]
    _fields: ClassVar[dict[str, "_Field"]] = {}
    _memory: Any
    _label: Label | None = None
    #: The records that each field was made from, for their labels.
    _sources: ClassVar[Mapping[str, list["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        fields, at = {}, 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if not name.startswith("_"):
                default = getattr(cls, name, None)
                default = default.default if isinstance(default, _Field) else default
                fields[name] = _Field(f"{cls.__name__}.{name}", hint, at, default)
                setattr(cls, name, fields[name])
                at += struct.calcsize(fields[name].code)
        for name, value in vars(cls).items():
            if not name.startswith("_") and isinstance(value, int | float | list | np.ndarray):
                raise TypeError(
                    f"{cls.__name__}.{name} has no type. Declare it as `{name}: float`."
                )
        cls._fields = fields
        members = tuple((name, field.type, field.at) for name, field in fields.items())
        cls._numba_type_ = RecordType(cls.__name__, members, max(at, 8))

    def __init__(self, *ordered: Any, **named: Any) -> None:
        fields = self._fields
        values = dict(zip(fields, ordered, strict=False), **named)
        if len(values) < len(ordered) + len(named) or not named.keys() <= fields.keys():
            given = ", ".join([*["a value"] * len(ordered), *named])
            raise TypeError(f"{type(self).__name__} takes {', '.join(fields)}, but got {given}.")
        memory, sources = bytearray(self._numba_type_.size), {}
        for name, field in fields.items():
            if rows := field.pack(values.get(name, field.default), memory):
                sources[name] = rows
        vars(self).update(_memory=np.frombuffer(memory, np.uint8), _sources=sources)

    def named(self, name: str = "", /, without: Collection[str] = (), **facts: Any) -> Self:
        """Name the record for its settings and its exported variables, and return it.

        The fields in `without` are no settings here, nor in the records that this one holds.
        `facts` fill the braces of their texts, or name the entries of a list of numbers.
        """
        vars(self)["_label"] = Label(name, without, facts)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self._fields:
            known = ", ".join(self._fields)
            raise AttributeError(f"{type(self).__name__} has no field '{name}'. It has {known}.")
        super().__setattr__(name, value)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _memory=self._memory.copy())
        return twin

    def __repr__(self) -> str:
        values = (f"{name}={getattr(self, name)!r}" for name in self._fields)
        return f"{type(self).__name__}({', '.join(values)})"

    @classmethod
    def _over(cls, memory: Any) -> Self:
        record = object.__new__(cls)
        vars(record)["_memory"] = memory
        return record


def layout_of(*records: Record) -> dict[str, int]:
    """As facts: the places and lengths on which all records of a class agree, at any depth."""
    found, waiting = defaultdict(set), list(records)
    while waiting:
        record = waiting.pop()
        for name, field in record._fields.items():
            if field.number and "dormant" not in field.marks:
                continue
            slots = struct.unpack_from(field.code, record._memory, field.at)
            if field.number:  # one that is on may yet turn off
                found[record._numba_type_.slot_name(name, 0)].add(0)
            for index, value in enumerate(slots):
                found[record._numba_type_.slot_name(name, index)].add(int(value))
            if field.of_records and not field.item._numba_type_.fixed:
                waiting += getattr(record, name) if field.depth else [getattr(record, name)]
    return {name: values.pop() for name, values in found.items() if len(values) == 1}


class _Field:
    def __init__(self, name: str, hint: Any, at: int, default: Any) -> None:
        self.name, self.at, self.default = name, at, default
        self.item, self.depth = _parsed(hint)
        #: What `Annotated` adds to its type.
        self.marks = _marks(hint)
        self.of_records = isinstance(self.item, type) and issubclass(self.item, Record)
        self.number = None if self.depth else _NUMBERS.get(self.item)
        if self.of_records and self.depth <= 1:
            element, code = self.item._numba_type_, "qqq" if self.depth else "qq"
        elif self.item in _NUMBERS or (self.depth and self.item in np.sctypeDict.values()):
            element = from_dtype(np.dtype(self.item))
            code = self.number[0] if self.number else "q" * (1 + self.depth)
        else:
            raise TypeError(
                f"{name} is declared as {getattr(hint, '__name__', hint)}, which a record cannot "
                "hold. Declare it as float, int, bool, a Record, or a list of one of these."
            )
        self.code = "=" + code
        self.type = element
        if self.depth:
            padded = self.of_records and not element.fixed
            self.type = types.Array(element, self.depth, "A" if padded else "C")

    def pack(self, value: Any, memory: bytearray) -> list[Record]:
        """Fill the field's slots, and append what they point to. Returns any records in that."""
        if value is None:
            raise TypeError(f"{self.name} has no value. Give it one, or declare a default.")
        try:
            if self.number:
                struct.pack_into(self.code, memory, self.at, self.number[1](value))
                return []
            rows = (list(value) if self.depth else [value]) if self.of_records else []
            sizes, content = self._rows(rows) if self.of_records else self._numbers(value)
        except (TypeError, ValueError):
            declared = "list[" * self.depth + self.item.__name__ + "]" * self.depth
            raise TypeError(f"{self.name} is declared {declared}, but got {value!r:.60}.") from None
        struct.pack_into(self.code, memory, self.at, len(memory), *sizes)
        memory += content + bytes(-len(content) % 8)
        return rows

    def _rows(self, rows: list[Record]) -> tuple[tuple[int, ...], bytes]:
        memories = [row._memory.tobytes() for row in rows if type(row) is self.item]
        if len(memories) < len(rows):
            raise TypeError
        stride = max(map(len, memories), default=0)
        content = b"".join([memory.ljust(stride, b"\0") for memory in memories])
        return (stride, len(rows)) if self.depth else (stride,), content

    def _numbers(self, value: Any) -> tuple[tuple[int, ...], bytes]:
        array = np.asarray(value)
        if not array.size and array.ndim < self.depth:
            array = array.reshape((0,) * self.depth)
        if array.ndim != self.depth:
            raise ValueError
        casting: Any = "unsafe" if array.dtype.kind == "i" or not array.size else "same_kind"
        return array.shape, array.astype(self.item, casting=casting, copy=False).tobytes()

    def __get__(self, record: Record | None, owner: type) -> Any:
        if record is None:
            return self
        memory = record._memory
        first, *sizes = struct.unpack_from(self.code, memory, self.at)
        if self.number:
            return first
        if not self.of_records:
            return np.ndarray(sizes, self.item, memory, first)
        stride, count = sizes if self.depth else (*sizes, 1)
        rows = [self.item._over(memory[first + i * stride :][:stride]) for i in range(count)]
        return tuple(rows) if self.depth else rows[0]

    def __set__(self, record: Record, value: Any) -> None:
        if not self.number:
            raise AttributeError(f"{self.name} cannot be replaced. Assign to its parts instead.")
        self.pack(value, record._memory)


def _marks(hint: Any) -> tuple[Any, ...]:
    """On the field's type, or on that of its items."""
    if get_origin(hint) not in (Annotated, list) or not get_args(hint):
        return ()
    inner, *marks = get_args(hint)
    return (*marks, *_marks(inner))


def _parsed(hint: Any) -> tuple[Any, int]:
    """The type of a field's items, and how many indices reach one."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hint == Index:
        return np.uint32, 0
    if origin is Annotated:
        item, depth = _parsed(arguments[0])
        return item, arguments[1] if depth and isinstance(arguments[1], int) else depth
    if origin is list and arguments:
        item, depth = _parsed(arguments[0])
        return item, depth + 1
    if hint is np.ndarray:
        return float, 1
    if origin is np.ndarray:
        return get_args(arguments[1])[0], 1
    if getattr(origin, "__name__", "") == "NDArray":  # a lazy alias in newer NumPy
        return arguments[0], 1
    return hint, 0
