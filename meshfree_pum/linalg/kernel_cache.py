"""Compiled kernels on disk. Whatever goes wrong here costs a recompilation and no more.

numba finds the folder and packs the code. Its own files would not do: it loads damaged machine
code unchecked, two processes can cross the entries of its index, and it notices an edit to a
kernel's own file but not to the subroutines and constants that the kernel takes from others.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from meshfree_pum.runtime import clock

# What shapes every kernel: the compiler, its settings, and our options and intrinsics.
_TOOLS = repr(
    [
        (sys.version, numba.__version__, llvmlite.__version__, np.__version__),
        [getattr(numba.config, name) for name in ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE")],
        [
            hashlib.sha256(Path(__file__).with_name(name).read_bytes()).digest()
            for name in ("native.py", "compiler.py", "gemm.py")
        ],
    ]
)


class KernelCache(FunctionCache):
    """One file for each signature and processor: a checksum, and then the code.

    The checksum also covers all that the code was made from, so a stale file reads as damaged.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._function = function
        self._stem = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        code = self._read(self._path(sig, target_context.codegen()))
        return self._impl.rebuild(target_context, pickle.loads(code)) if code else None

    def is_empty(self) -> bool:
        """Whether no signature has a sound file."""
        return not any(map(self._read, Path(self.cache_path).glob(f"{self._stem}-*.nbc")))

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path = self._path(sig, data.codegen)
        draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with clock.compiling(), suppress(OSError):
            code = dumps(self._impl.reduce(data))
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._checksum(path, code) + code)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _path(self, sig: Any, codegen: Any) -> Path:
        module = self._function.__module__
        variant = repr((module, sig, codegen.magic_tuple(), sys.implementation.cache_tag))
        tag = hashlib.sha256(variant.encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._stem}-{tag}.nbc")

    def _read(self, path: Path) -> bytes | None:
        try:
            stored = path.read_bytes()
        except OSError:
            return None
        checksum, code = stored[:32], stored[32:]
        return code if checksum == self._checksum(path, code) else None

    def _checksum(self, path: Path, code: bytes) -> bytes:
        sources = repr((_TOOLS, path.name, *_ingredients(self._function, set())))
        return hashlib.sha256(sources.encode() + code).digest()


def _ingredients(value: Any, seen: set[Any]) -> Iterator[Any]:
    """The bytecode and constants of a function and of all that it names, as they were imported."""
    value = getattr(value, "py_func", value)
    if isinstance(value, FunctionType):
        if value not in seen:
            seen.add(value)
            names, scope = _names(value.__code__), value.__globals__
            named = [scope[name] for name in names if name in scope]
            for module in [one for one in named if isinstance(one, ModuleType)]:
                if module.__name__.partition(".")[0] not in ("numpy", "numba", "math"):
                    named += [getattr(module, name, None) for name in names]
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            yield from _ingredients((value.__code__, value.__defaults__, *named, *enclosed), seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_argcount
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield len(value)
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif value is None or isinstance(value, int | float | complex | str | bytes | type):
        yield value
    else:  # a module, a ufunc or an intrinsic
        yield getattr(value, "__name__", None)


def _names(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one)]
    return [*code.co_names, *inner]
