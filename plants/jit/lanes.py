"""Eight numbers in a vector register. Numba does not vectorise so short a loop by itself."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@intrinsic
def zeros(typing_context: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR([0.0] * LANES)


@intrinsic
def add_scaled(typing_context: Any, total: Any, weights: Any, factor: Any) -> Any:
    """total + factor · weights, for an array of LANES weights."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), values[2], cgutils.int32_t(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))
        column = builder.load(_pointer(context, builder, weights, values[1]), align=8)
        return builder.fadd(values[0], builder.fmul(factors, column))

    return _LANES(total, weights, types.float64), generate


@intrinsic
def store(typing_context: Any, array: Any, at: Any, lanes: Any) -> Any:
    """array[at : at + LANES] = lanes. Returns the first of them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        target = _pointer(context, builder, array, values[0], values[1])
        builder.store(values[2], target, align=8)
        return builder.extract_element(values[2], cgutils.int32_t(0))

    return types.float64(array, types.uint64, lanes), generate


def _pointer(context: Any, builder: Any, kind: Any, array: Any, at: Any = None) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data if at is None else builder.gep(data, [at]), _VECTOR.as_pointer())


def _picker(name: str) -> Any:
    @intrinsic
    def pick(typing_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 2)
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.call(function, values, fastmath=["fast"])

        return types.float64(types.float64, types.float64), generate

    return pick


#: `min` and `max` of two finite numbers, in the one form that lets a loop be vectorised.
smaller, larger = _picker("llvm.minnum.f64"), _picker("llvm.maxnum.f64")


@intrinsic
def fused(typing_context: Any, weight: Any, factor: Any, rest: Any) -> Any:
    """weight · factor + rest, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64")
        return builder.call(function, values)

    return types.float64(*[types.float64] * 3), generate
