"""Compiling loops, and the raw pointers and BLAS that they use.

The kernels call the BLAS that scipy ships, through named symbols: unlike scipy's Python wrappers
these calls hold no GIL, and unlike ctypes pointers they survive numba's cache.
"""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic, register_jitable

from meshfree_pum.linalg.compiler import KernelCompiler, SubroutineCompiler
from meshfree_pum.linalg.kernel_cache import KernelCache

Pointer = Any  # float64*, indexed without bounds checks
_Function = TypeVar("_Function", bound=Callable[..., Any])
_POINTER = types.CPointer(types.float64)

for _name, _library in [("dgemm", "blas"), ("dgeqrt", "lapack"), ("dpstrf", "lapack")]:
    binding.add_symbol(
        f"meshfree_pum_{_name}",
        get_cython_function_address(f"scipy.linalg.cython_{_library}", _name),
    )

# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def compiled(function: _Function, **options: Any) -> _Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    dispatcher = njit(pipeline_class=KernelCompiler, **options)(function)
    with suppress(RuntimeError, OSError):  # no folder for a cache is writable
        dispatcher._cache = KernelCache(function)  # noqa: SLF001 (numba has no public hook)
    return dispatcher


def awaits_cache(function: Any) -> bool:
    """Whether a `compiled` function can be kept on disk, but is not there yet."""
    cache = function._cache  # noqa: SLF001
    return isinstance(cache, KernelCache) and cache.is_empty()


def kernel(function: _Function, nogil: bool = True) -> _Function:
    """`compiled`, for numerical code whose sums may be reordered."""
    return compiled(function, nogil=nogil, **_OPTIONS)


def brief_kernel(function: _Function) -> _Function:
    """A `kernel` that keeps the GIL, because it is over sooner than a handover would be."""
    return kernel(function, nogil=False)


def uniform_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop once: every array reaches it read-only, contiguous, as int64 or float64."""
    loop = compiled(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return loop(*map(_uniform, arguments))

    return call


def _uniform(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return argument
    dtype = np.float64 if argument.dtype.kind == "f" else np.int64
    view = np.ascontiguousarray(argument, dtype=dtype).view()
    view.flags.writeable = False
    return view


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return register_jitable(pipeline_class=SubroutineCompiler, **_OPTIONS)(function)


@intrinsic
def _at(context: Any, base: Any, offset: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = arguments[0]
        if isinstance(base, types.Array):
            start = target.make_array(base)(target, builder, start).data
        elif isinstance(base, types.Integer):
            start = builder.inttoptr(start, target.get_value_type(result))
        return builder.gep(start, [arguments[1]])

    result = _POINTER if isinstance(base, types.Integer) else types.CPointer(base.dtype)
    return result(base, types.intp), generate


at: Any = _at
"""`at(base, offset)`: a pointer into a contiguous array, a pointer, or the address of floats.

The caller keeps the array alive: numba frees a local array after its last mention."""


@intrinsic
def _typed_at(context: Any, like: Any, address: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[1], target.get_value_type(signature.return_type))

    return types.CPointer(like.dtype)(like, address), generate


typed_at: Any = _typed_at
"""`typed_at(like, address)`: a pointer to entries of the same type as the array `like` has."""


@intrinsic
def _prefetch(context: Any, pointer: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        opaque, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        prototype = ir.FunctionType(ir.VoidType(), [opaque, flag, flag, flag])
        hint = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        # For reading, into every level of the data cache.
        builder.call(hint, [builder.bitcast(arguments[0], opaque), flag(0), flag(3), flag(1)])
        return target.get_dummy_value()

    return types.void(pointer), generate


prefetch: Any = _prefetch


def _fortran(name: str) -> Any:
    """An intrinsic that calls `name` with a tuple of arguments, passing scalars by reference."""

    @intrinsic
    def call(context: Any, arguments: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
            opaque = ir.IntType(8).as_pointer()
            pointers = []
            for kind, value in zip(
                arguments, cgutils.unpack_tuple(builder, values[0]), strict=True
            ):
                # On little-endian machines an int64 also reads as a C int or a character.
                if not isinstance(kind, types.CPointer):
                    value = cgutils.alloca_once_value(builder, value)
                pointers.append(builder.bitcast(value, opaque))
            prototype = ir.FunctionType(ir.VoidType(), [opaque] * len(pointers))
            symbol = f"meshfree_pum_{name}"
            builder.call(
                cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers
            )
            return target.get_dummy_value()

        return types.void(arguments), generate

    return call


dgemm, dgeqrt, dpstrf = map(_fortran, ["dgemm", "dgeqrt", "dpstrf"])
