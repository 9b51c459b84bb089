"""numba's compiler, without the work that it repeats.

Left alone, numba optimises each subroutine and makes machine code of it, and then does both again
in every caller. It also optimises the glue that unpacks a kernel's arguments as hard as the loops.
Here a kernel gets the full optimiser once, with its subroutines linked in. These classes serve our
own functions only: the caller's numba is as it was.
"""

from functools import partial
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.cgutils import get_item_pointer2, unpack_tuple
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering

from meshfree_pum.runtime import clock


class _KernelCode(JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        if ir_module.name == "wrapper":
            for function in ir_module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, module: Any) -> None:
        """Only what lets numba drop reference counts, which would keep loops from vectorising."""
        if binding.llvm_version_info < (20,):  # an older llvmlite, which lacks these passes
            return super()._optimize_functions(module)
        module.data_layout = str(self.codegen.target_data)
        for function in module.functions:
            if not function.is_declaration and module.name != "wrapper":
                passes = binding.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.add_refprune_pass()
                machine = binding.Target.from_triple(module.triple).create_target_machine()
                options = binding.create_pipeline_tuning_options()
                passes.run(function, binding.create_pass_builder(machine, options))


class _SubroutineCode(_KernelCode):
    """Stays LLVM's intermediate code until a kernel links it in."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lower(Lower):
    """Reads and writes one number of a contiguous array in a few instructions.

    numba goes through its general slicing, and leaves it to the optimiser to find the same few.
    """

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._pointer(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        return self.context.cast(self.builder, self.builder.load(pointer), dtype, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if (pointer := self._pointer(target, index)) is None:
            return super().lower_setitem(target, index, value, signature)
        dtype = self.typeof(target.name).dtype
        return self.builder.store(self._cast_var(value, dtype), pointer)

    def _pointer(self, array: Any, index: Any) -> Any:
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        several = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if several else [index_kind]
        if self.context.enable_boundscheck or not (
            isinstance(kind, types.Array)
            and (kind.layout, kind.aligned, kind.ndim) == ("C", True, len(kinds))
            and isinstance(kind.dtype, types.Integer | types.Float)
            and all(types.unliteral(one) in types.signed_domain for one in kinds)
        ):
            return None
        context, builder, model = self.context, self.builder, self.context.data_model_manager[kind]
        value, given = self.loadvar(array.name), self.loadvar(index.name)
        indices = unpack_tuple(builder, given) if several else [given]
        indices = [context.cast(builder, i, kinds[n], types.intp) for n, i in enumerate(indices)]
        data = model.get(builder, value, "data")
        shape = unpack_tuple(builder, model.get(builder, value, "shape"))
        return get_item_pointer2(context, builder, data, shape, None, "C", indices, wraparound=True)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "meshfree_pum_lowering"
    lowering_class = _Lower


class _CommonFlags(Flags):
    """What the functions that ours call inherit.

    numba resolves and compiles a callee anew for each set of flags among its callers, and compares
    the sets slowly. With this one object, `np.empty` or a subroutine is compiled once.
    """

    __hash__ = object.__hash__


_COMMON: Any = _CommonFlags()
_COMMON.nrt = True


def _with_common_flags(run: Any, state: Any) -> None:
    with ConfigStack().enter(_COMMON):
        run(state)


class KernelCompiler(Compiler):
    """For a function that Python calls."""

    code = _KernelCode

    def compile_extra(self, func: Any) -> Any:
        with clock.compiling():
            self.state.library = self.code(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(func)

    def define_pipelines(self) -> list[Any]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (_Lowering if step is NativeLowering else step, text)
                for step, text in pipeline.passes
            ]
            pipeline.run = partial(_with_common_flags, pipeline.run)
        return pipelines


class SubroutineCompiler(KernelCompiler):
    """For a function that only kernels call."""

    code = _SubroutineCode

    def compile_extra(self, func: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(func)
        # Callers look the code up by its entry point, which must be a built-in of its own.
        entry = object().__sizeof__
        result.target_context.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)
