"""Numba's writing of LLVM's IR, less the trips through the stack that LLVM would have to undo."""

import operator
from collections import Counter
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

from numba.core import base, cgutils, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass
from numba.core.cpu import CPUContext
from numba.np.arrayobj import basic_indexing, load_item, store_item

# Numba asks for these at each use of an array, and reloads its registries when it finds none.
_OFTEN_ABSENT = "__array__", "static_getitem", "static_setitem"
# Or it would inspect an operation's Python signature at each use.
base._has_loc = cache(base._has_loc)


class _Lower(lowering.Lower):
    def init(self) -> None:
        """A variable that is assigned once, and before all its uses, needs no place in memory."""
        super().init()
        lifetime = self.func_ir.variable_lifetime
        lines = (line for block in self.blocks.values() for line in block.find_insts(ir.Assign))
        once = {name for name, n in Counter(line.target.name for line in lines).items() if n == 1}
        home = {name: at for at, names in lifetime.usedefs.defmap.items() for name in names}
        for at, used in lifetime.usedefs.usemap.items():
            before = {block for block in lifetime.cfg.dominators().get(at, ()) if block < at}
            once -= {name for name in used if home.get(name) not in before}
        self._singly_assigned_vars |= once


@register_pass(mutates_CFG=True, analysis_only=False)
class DirectLowering(typed_passes.NativeLowering):
    _name, lowering_class = "direct_lowering", _Lower


class DirectContext(CPUContext):
    def get_function(self, function: Any, signature: Any, _firstcall: bool = True) -> Any:
        indexes = getattr(function, "typing_key", None) in (operator.getitem, operator.setitem)
        if indexes and not self.enable_nrt and type(signature.args[0]) is types.Array:
            array, index = signature.args[:2]
            axes = index if isinstance(index, types.BaseTuple) else [index]
            if len(axes) == array.ndim and all(isinstance(axis, types.Integer) for axis in axes):
                return partial(self._item, signature.args, axes)
        return super().get_function(
            function, signature, _firstcall and function not in _OFTEN_ABSENT
        )

    def _item(self, kinds: Any, axes: Any, builder: Any, values: Any) -> Any:
        """Read one item of an array, or write it if there is a third value."""
        kind, (array, index, *given) = kinds[0], values
        member = partial(self.data_model_manager[kind].get, builder, array)
        parts = SimpleNamespace(
            data=member("data"), shape=member("shape"), strides=member("strides")
        )
        indices = cgutils.unpack_tuple(builder, index) if axes is kinds[1] else [index]
        item = basic_indexing(self, builder, kind, parts, axes, indices, self.enable_boundscheck)[0]
        if not given:
            return load_item(self, builder, kind, item)
        return store_item(
            self, builder, kind, self.cast(builder, *given, kinds[2], kind.dtype), item
        )
