"""Records as Numba sees them: a pointer to one block of bytes.

The block starts with slots of 8 bytes. A number fills one. Any other field has the distance from
the block's start to its content, and then: an array's shape; a record's size; or a list of records'
stride and length. As it holds no address, a block can be copied, pickled and nested as it is.
"""

import zlib
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils, errors
from numba.core.datamodel.models import RecordModel
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
    unbox,
)

#: How the names of the numbers that a variant may fix begin.
KNOWN = "known."
# Whether the number is known, and what it is.
_FACT = ir.LiteralStructType([cgutils.bool_t, cgutils.intp_t])


class RecordType(types.Record):
    """`members` holds each field's name, type and first slot. Numba is told of no field itself."""

    def __init__(self, name: str, members: tuple[tuple[str, Any, int], ...], size: int) -> None:
        super().__init__([], size, True)
        self.places = {field: (kind, at) for field, kind, at in members}
        #: Whether it holds only numbers, so that all its instances have one size.
        self.fixed = all(isinstance(kind, types.Number | types.Boolean) for _, kind, _ in members)
        # Caches know a type by its name, which must therefore change with its layout.
        self.name = f"{name}#{zlib.crc32(repr(members).encode()):08x}"

    def slot_name(self, field: str, index: int) -> str:
        return f"{self.name}.{field}.{index}"

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return self.name, ()

    def can_convert_to(self, typingctx: Any, other: Any) -> None:
        return None

    def __repr__(self) -> str:
        return str(self.name)


register_model(RecordType)(RecordModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        if name not in record.places:
            known = ", ".join(record.places)
            raise errors.TypingError(f"{_named(record)} has no field '{name}'. It has {known}.")
        return record.places[name][0]


def _named(record: RecordType) -> str:
    return str(record.name).partition("#")[0]


@unbox(RecordType)
def _unbox(record: RecordType, instance: Any, c: Any) -> Any:
    memory = c.pyapi.object_getattr_string(instance, "_memory")
    native = boxing.unbox_record(record, memory, c)
    c.pyapi.decref(memory)
    return native


def known_or(builder: Any, name: str, otherwise: Any) -> Any:
    """`known.known`, for code that is written with LLVM's builder."""
    variable = builder.module.globals.get(KNOWN + name)
    if variable is None:
        variable = define_known(builder.module, name, None)
        variable.linkage = "linkonce_odr"  # so that a variant's own definition takes its place
    fact = builder.load(variable)
    return builder.select(builder.extract_value(fact, 0), builder.extract_value(fact, 1), otherwise)


def define_known(module: Any, name: str, number: Any) -> Any:
    variable = ir.GlobalVariable(module, _FACT, KNOWN + name)
    variable.global_constant = True
    variable.initializer = _FACT(None if number is None else [cgutils.true_bit, number])
    return variable


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    kind, at = record.places[name]

    def slot(index: int) -> Any:
        # Told that it is fixed and not negative, the compiler reads it once and drops its tests.
        place = cgutils.get_record_member(builder, pointer, at + 8 * index, cgutils.intp_t)
        value, note = builder.load(place), builder.module.add_metadata
        value.set_metadata("invariant.load", note([]))
        value.set_metadata("range", note([cgutils.intp_t(0), cgutils.intp_t(2**40)]))
        return known_or(builder, record.slot_name(name, index), value)

    if isinstance(kind, types.Number | types.Boolean):
        place = cgutils.get_record_member(builder, pointer, at, context.get_data_type(kind))
        value = context.unpack_value(builder, kind, place)
        if kind != types.boolean:
            return value
        value = known_or(builder, record.slot_name(name, 0), builder.zext(value, cgutils.intp_t))
        return builder.trunc(value, cgutils.bool_t)
    content = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [slot(0)])
    if isinstance(kind, RecordType):
        return builder.bitcast(content, context.get_value_type(kind))
    if isinstance(kind.dtype, RecordType):
        return _array(context, builder, kind, content, [slot(2)], slot(1))
    return _array(context, builder, kind, content, [slot(1 + i) for i in range(kind.ndim)])


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    record, (pointer, value) = signature.args[0], arguments
    kind, at = record.places[name]
    field = f"{_named(record)}.{name}"
    if not isinstance(kind, types.Number | types.Boolean):
        raise errors.TypingError(f"{field} cannot be replaced. Assign to its parts instead.")
    if getattr(value, "opname", "") in ("fptosi", "fptoui"):  # Numba has just truncated a float
        raise errors.TypingError(f"{field} would lose a fraction. Declare it float, or use int().")
    place = cgutils.get_record_member(builder, pointer, at, context.get_data_type(kind))
    context.pack_value(builder, kind, value, place)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, stride: Any = None) -> Any:
    array = context.get_value_type(kind)(None)
    place = context.data_model_manager[kind].get_field_position
    pointer = array.type.elements[place("data")]
    size = cgutils.intp_t(context.get_abi_sizeof(pointer.pointee))
    strides = [size if stride is None else stride]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    members = {
        "nitems": reduce(partial(builder.mul, flags=["nsw"]), shape),
        "itemsize": size,
        "data": builder.bitcast(data, pointer),
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    for name, member in members.items():
        array = builder.insert_value(array, member, place(name))
    return array


@intrinsic
def view(typing_context: Any, kind: Any, address: Any, length: Any) -> Any:
    """The record, or the flat array of `length` items, that lies at `address`."""
    result = kind.instance_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = builder.inttoptr(values[1], cgutils.voidptr_t)
        if isinstance(result, RecordType):
            return builder.bitcast(data, context.get_value_type(result))
        return _array(context, builder, result, data, [values[2]])

    return result(kind, types.int64, types.int64), generate


@intrinsic
def start_of(typing_context: Any, array: Any) -> Any:
    """The address of its first item."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.ptrtoint(data, cgutils.intp_t)

    return types.int64(array), generate
