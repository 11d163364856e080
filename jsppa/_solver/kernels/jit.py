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

from jsppa._solver.kernels.pipeline import KernelCompiler, StepCompiler

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused. Infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}

# Compiling a kernel leaves more new objects than this, and loading one leaves fewer.
_MANY_OBJECTS = 100_000

_INLINED: dict[str, Any] = {"forceinline": True, "_nrt": False}

_STEP: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": StepCompiler}


class _Compiling(threading.local, event.Listener):
    """The `seconds` that this thread has spent on compiling or loading kernels, or waiting to.

    The garbage collector rests meanwhile, which saves an eighth of that time. Python drops a
    KeyboardInterrupt that comes within a callback from LLVM, so that is raised afterwards.
    """

    seconds, _depth, _interrupted = 0.0, 0, False

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._since, self._collecting = time.perf_counter(), gc.isenabled()
            gc.disable()
            if threading.current_thread() is threading.main_thread():
                self._hook, sys.unraisablehook = sys.unraisablehook, self._note_interrupt

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._finish()
        if self._interrupted:
            self._interrupted = False
            raise KeyboardInterrupt

    def _note_interrupt(self, unraisable: Any) -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            self._interrupted = True
        else:
            self._hook(unraisable)

    def _finish(self) -> None:
        if sys.unraisablehook == self._note_interrupt:
            sys.unraisablehook = self._hook
        if self._collecting:
            gc.enable()
            # The collection that was put off is part of compiling, and not of the solve.
            if gc.get_count()[0] > _MANY_OBJECTS:
                gc.collect()
        self.seconds += time.perf_counter() - self._since


compiling = _Compiling()
event.register("numba:compiler_lock", compiling)


def kernel(function: F) -> F:
    """Compile a function that Python calls, at its first call, and keep it on disk."""
    compiled = numba.njit(**_OPTIONS, pipeline_class=KernelCompiler)(function)
    if compiled is function:
        return cast(F, _refuse) if function.__module__.startswith(str(__package__)) else function
    # Where no folder is writable, or numba's cache is built otherwise, each process compiles anew.
    with contextlib.suppress(Exception):
        compiled._cache = _cache_class()(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """Compile a function that kernels call. It is cached as part of them."""
    return cast(F, _for_any_constant(numba.njit(**_STEP)(function)))


def hot_step(function: F) -> F:
    """As `step`, but inlined and with no reference counting. It can make no new array."""
    return cast(F, _for_any_constant(numba.njit(**_STEP, **_INLINED)(function)))


def _for_any_constant(compiled: Any) -> Any:
    """Numba would compile a step again for each constant that it is called with."""
    if template := getattr(compiled, "get_call_template", None):
        plain = numba.types.unliteral
        compiled.get_call_template = lambda args, kws: template(tuple(map(plain, args)), kws)
    return compiled


def _refuse(*args: Any) -> None:
    """Stands in for the solver's kernels under NUMBA_DISABLE_JIT: they need the vector type."""
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but jsppa's solver exists only as compiled code: "
        "unset it, and start Python again"
    )


class _KeyedFiles:
    """Numba's cache files, with each entry's key stored beside its code.

    Numba writes its index before the code, and reuses the file's name. So after a failed write, or
    two writes at once, the index can lead to the code of another source or another kind of CPU.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, (numba.__version__, key, code))

    def load(self, key: Any) -> Any:
        stored = self._files.load(key)
        return stored[2] if stored is not None and stored[:2] == (numba.__version__, key) else None


@functools.cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache

    # This raises where numba has no such method. An override that it ignored would give stale code.
    index_key = FunctionCache._index_key

    class Cache(FunctionCache):
        """Numba's cache, keyed on all the source that a kernel can reach.

        A damaged file or a full disk costs a compilation, never a result.
        """

        def __init__(self, function: Any) -> None:
            super().__init__(function)
            self._cache_file: Any = _KeyedFiles(self._cache_file)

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
