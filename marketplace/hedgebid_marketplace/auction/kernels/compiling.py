"""Kernels are compiled on first use, cached on disk, and run without the GIL."""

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

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_NOTICE = "Compiling the auction solver. This takes up to a minute, once per installation."
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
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


def helper(function: F) -> F:
    """A function that only kernels call. It cannot allocate, so it needs no reference counts."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(**options)(function))


def summing(function: F) -> F:
    """A helper whose sums may be reordered, so that they run on vector instructions."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}
    return cast(F, numba.njit(fastmath={"reassoc"}, **options)(function))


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
        with _loading, event.install_listener("numba:compile", _Announcer()):
            if self._compiled is None:
                self._compiled = self._compile()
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
    return lambda function: Kernel(function, signature)


def _digest_of_helpers(function: Callable[..., Any]) -> str:
    modules = {function.__module__}
    waiting = [function.__module__]
    while waiting:
        for value in vars(sys.modules[waiting.pop()]).values():
            if hasattr(value, "py_func") and value.__module__ not in modules:
                modules.add(value.__module__)
                waiting.append(value.__module__)
    sources = "".join(inspect.getsource(sys.modules[name]) for name in sorted(modules))
    return hashlib.sha256(sources.encode()).hexdigest()[:12]
