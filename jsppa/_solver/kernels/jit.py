"""How kernels are compiled: without the GIL, with strict IEEE tests, and with a safe cache."""

import contextlib
import functools
import gc
import hashlib
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. Infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}

_INLINED: dict[str, Any] = {"forceinline": True, "_nrt": False}


class _StepLibrary(JITCodeLibrary):
    """The code of a step, which is optimised and turned into machine code only within a kernel.

    Numba would do both for the step alone, and again for each step that calls it.
    """

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in self._final_module.functions:
            shared = function.linkage.name in ("external", "linkonce_odr")
            if shared and not function.is_declaration:
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
                function.linkage = "available_externally"


class _StepCompiler(Compiler):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), "step")


_STEP: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": _StepCompiler}


class _Compiling(threading.local, event.Listener):
    """The `seconds` that this thread has spent on compiling or loading kernels, or waiting to.

    The garbage collector rests meanwhile, which saves an eighth of that time.
    """

    seconds, _depth = 0.0, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since, self._collecting = time.perf_counter(), gc.isenabled()
            gc.disable()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._since
            if self._collecting:
                gc.enable()


compiling = _Compiling()
event.register("numba:compiler_lock", compiling)


def kernel(function: F) -> F:
    """Compile a function that Python calls, at its first call, and keep it on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    if compiled is function:
        return cast(F, _refuse) if function.__module__.startswith(str(__package__)) else function
    # Where no folder is writable, or numba's cache is built otherwise, each process compiles anew.
    with contextlib.suppress(Exception):
        compiled._cache = _cache_class()(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """Compile a function that kernels call. It is cached as part of them."""
    return cast(F, numba.njit(**_STEP)(function))


def hot_step(function: F) -> F:
    """As `step`, but inlined and with no reference counting. It can make no new array."""
    return cast(F, numba.njit(**_STEP, **_INLINED)(function))


def _refuse(*args: Any) -> None:
    """Stands in for the solver's kernels under NUMBA_DISABLE_JIT: they need the vector type."""
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but jsppa's solver exists only as compiled code: "
        "unset it, and start Python again"
    )


@functools.cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache

    # This raises where numba has no such method. An override that it ignored would give stale code.
    index_key = FunctionCache._index_key

    class Cache(FunctionCache):
        """Numba's cache, keyed on all the source that a kernel can reach.

        A damaged file or a full disk costs a compilation, never a result.
        """

        def _index_key(self, *args: Any) -> tuple[Any, ...]:
            folder = Path(self._py_func.__code__.co_filename).parent
            return (*index_key(self, *args), _source_digest(folder))

        def load_overload(self, *args: Any) -> Any:
            try:
                compiled = super().load_overload(*args)
            except Exception:
                compiled = None
                with contextlib.suppress(Exception):
                    self.flush()
            if compiled is None:
                _announce()
            return compiled

        def save_overload(self, *args: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*args)

    return Cache


@functools.cache
def _announce() -> None:
    print(
        "jsppa: compiling its kernels for this machine. This takes up to a minute, once.",
        file=sys.stderr,
        flush=True,
    )


@functools.cache
def _source_digest(folder: Path) -> str:
    """Of all the code that a kernel in that folder can reach: its own folder's, and this one's."""
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
