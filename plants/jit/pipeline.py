"""Numba's compiler, less the work that it would do in vain.

Numba optimises every function and makes its machine code, and then does both again within each
caller. Here a function that only compiled code calls stays LLVM's IR until a caller needs it.
"""

import copy
from functools import cache, cached_property
from types import CodeType
from typing import Any, Literal

import llvmlite.binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.environment import lookup_environment
from numba.core.registry import CPUTarget, cpu_target

from plants.jit.fingerprint import is_ours
from plants.jit.inference import typing_context
from plants.jit.lowering import DirectContext, DirectLowering
from plants.jit.native import KNOWN

#: The lengths of a kernel's loops. Vectors and unrolling take time to compile, so short loops get
#: neither, and long ones only vectors.
Loops = Literal["short", "long", "fixed", "any"]
# These serve `with`, array expressions, reference counts and the inspection of types.
_NEEDLESS_WITHOUT_ALLOCATION = (
    untyped_passes.WithLifting,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
)


class LeanCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        function = self.state.func_id.func
        instead: dict[type, type | None] = {}
        if is_ours(function) and not self.state.flags.nrt:
            instead = dict.fromkeys(_NEEDLESS_WITHOUT_ALLOCATION)
            instead[typed_passes.NativeLowering] = DirectLowering
        if is_ours(function) and CodeType not in map(type, function.__code__.co_consts):
            instead[untyped_passes.InlineClosureLikes] = None
        passes = [(instead.get(usual, usual), text) for usual, text in pipeline.passes]
        pipeline.passes = [entry for entry in passes if entry[0]]
        return [pipeline]


class _Whole(JITCodeLibrary):
    """A function with all that it calls, optimised together and once."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        pass

    def _optimize_final_module(self) -> None:
        module, counts_references = self._final_module, False
        for function in module.functions:
            counts_references |= function.name.startswith("NRT_")
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = llvm.Linkage.internal  # so that unused arguments are dropped
            if function.name.startswith("_ZN7cpython"):  # it only unpacks Python's arguments
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        for variable in module.global_variables:
            if variable.name.startswith(KNOWN):
                variable.linkage = llvm.Linkage.internal
        if counts_references:  # Numba's own rounds are what prunes the counting
            super()._optimize_functions(module)
            super()._optimize_final_module()
            return
        loops = self.codegen.loops
        tuning = llvm.create_pipeline_tuning_options(speed_level=2 if loops == "short" else 3)
        tuning.loop_vectorization = loops != "short"
        tuning.loop_unrolling = tuning.loop_interleaving = loops in ("fixed", "any")
        # Numba keeps this off, for a fault in its older LLVM.
        tuning.slp_vectorization = loops == "fixed" and llvm.llvm_version_info >= (20,)
        builder = llvm.create_pass_builder(self.codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)

    def _finalize_specific(self) -> None:
        super()._finalize_specific()
        for variable in self._final_module.global_variables:
            if environment := lookup_environment(variable.name):  # `print` needs it
                self.codegen.set_env(variable.name, environment)


class _Part(_Whole):
    """A function without machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = llvm.Linkage.linkonce_odr  # or Numba does so, in a copy
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def serialize_using_object_code(self) -> Any:
        return self.serialize_using_bitcode()


class _Target(CPUTarget):
    """The CPU. Without `loops`, it makes no machine code."""

    def __init__(self, loops: Loops | None) -> None:
        super().__init__("cpu")
        self._loops = loops

    @property
    def typing_context(self) -> Any:
        return typing_context()

    @cached_property
    def target_context(self) -> Any:
        usual = cpu_target.target_context
        codegen = copy.copy(usual.codegen())
        codegen._library_class, codegen.loops = _Whole if self._loops else _Part, self._loops
        if not self._loops:
            codegen.set_env = lambda name, environment: None
        return usual.subtarget(
            __class__=DirectContext,
            _internal_codegen=codegen,
            get_abi_sizeof=cache(usual.get_abi_sizeof),
            typing_context=typing_context(),
            load_additional_registries=cache(usual.load_additional_registries),
        )


target = cache(_Target)
