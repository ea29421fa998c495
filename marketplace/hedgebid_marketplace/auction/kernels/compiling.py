"""Kernels are compiled on first use, cached on disk, and run without the GIL."""

import gc
import hashlib
import inspect
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.compiler import Compiler

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_NOTICE = "Compiling the auction solver. This takes some seconds, once per installation."
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# `_HelperCompiler` replaces private steps of numba, so any other version takes the slower way.
_NUMBA_WITH_KNOWN_INSIDES = (0, 68)
_pending: ContextVar[list[Callable[[str], None]]] = ContextVar("pending_announcement")
_loading = threading.Lock()


@contextmanager
def announcing(announce: Callable[[str], None] | None) -> Iterator[None]:
    """Within the block, call `announce` with one line if anything has to be compiled."""
    token = _pending.set([announce] if announce else [])
    try:
        yield
    finally:
        _pending.reset(token)


class _Announcer(event.Listener):
    def on_start(self, event: object) -> None:
        if pending := _pending.get(None):
            pending.pop()(_NOTICE)

    def on_end(self, event: object) -> None:
        pass


class _HelperCompiler(Compiler):
    """Leaves optimising and generating code to the kernel that links the helper.

    numba would do both for each helper, with all that it calls, and then never run the result.
    """

    def define_pipelines(self) -> Any:
        state = self.state
        library = state.targetctx.codegen().create_library(state.func_id.func_qualname)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        state.library = library
        # The entry point is only a key to the library: any built-in method that is unique will do.
        state.targetctx = state.targetctx.subtarget(get_executable=lambda *_: object().__sizeof__)
        return super().define_pipelines()  # type: ignore[no-untyped-call]


def helper(function: F) -> F:
    """A function that only kernels call. It cannot allocate, so it needs no reference counts."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    if numba.version_info.short == _NUMBA_WITH_KNOWN_INSIDES:
        options["pipeline_class"] = _HelperCompiler
    return cast(F, numba.njit(**options)(function))


# numba compiles a helper anew for each literal that it is called with, unless that is cast.
plain = cast(Callable[[int], int], np.int64)


class Kernel(Generic[P, R]):
    """A function that Python calls, with exactly one compiled signature."""

    def __init__(self, function: Callable[P, R], signature: str) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Callable[P, R] | None = None

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return (self._compiled or self.load())(*args, **kwargs)

    def load(self) -> Callable[P, R]:
        """Read the kernel from the cache, or compile it."""
        with _loading, event.install_listener("numba:compile", _Announcer()):
            if self._compiled is None:
                # The compiler makes millions of objects that live on, so collecting only slows it.
                collecting = gc.isenabled()
                gc.disable()
                try:
                    self._compiled = self._compile()
                finally:
                    if collecting:
                        gc.enable()
            return self._compiled

    def _compile(self) -> Callable[P, R]:
        function = self._function
        # numba names a cache entry after the function and checks only that function's file.
        function.__qualname__ = f"{function.__name__}_{_digest_of_helpers(function)}"
        try:
            compiled = numba.njit(self._signature, cache=True, nogil=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):
            # There is nowhere to keep a cache, so every process compiles for itself.
            compiled = numba.njit(self._signature, nogil=True, **_OPTIONS)(function)
        return cast(Callable[P, R], compiled)


def kernel(signature: str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Make a function a `Kernel`, with this numba signature."""
    return lambda function: Kernel(function, signature)


def _digest_of_helpers(function: Callable[..., Any]) -> str:
    modules = {function.__module__}
    waiting = [function.__module__]
    while waiting:
        for value in vars(sys.modules[waiting.pop()]).values():
            home = getattr(value, "__module__", None) or ""
            if home.startswith(f"{__package__}.") and home not in modules:
                modules.add(home)
                waiting.append(home)
    sources = "".join(inspect.getsource(sys.modules[name]) for name in sorted(modules))
    return hashlib.sha256(sources.encode()).hexdigest()[:12]
