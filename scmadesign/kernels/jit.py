"""Compilation of kernels with numba."""

import contextlib
import gc
from collections.abc import Callable
from typing import Any, NoReturn

import numba
from numba.core import event

from scmadesign.errors import ScmaError
from scmadesign.kernels.helper_compiler import HelperCompiler
from scmadesign.kernels.kernel_cache import KernelCache
from scmadesign.runtime import compiling

_kernels: set[Callable[..., Any]] = set()


class _CompilationListener(event.Listener):
    """Stops the clock while one of our kernels compiles. numba compiles only one at a time.

    The garbage collector rests meanwhile, since it would take a tenth of the time and free little.
    """

    def __init__(self) -> None:
        self._collecting: list[bool] = []

    def on_start(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func in _kernels:
            compiling.note_start()
            self._collecting.append(gc.isenabled())
            gc.disable()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"].py_func in _kernels:
            if self._collecting.pop():
                gc.enable()
            compiling.note_end()


event.register("numba:compile", _CompilationListener())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, release the GIL, and cache on disk where any folder is writable."""
    if numba.config.DISABLE_JIT:
        return _refuse_to_interpret
    _kernels.add(function)
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with contextlib.suppress(RuntimeError, OSError):  # Without a writable folder, each process compiles.
        compiled._cache = KernelCache(function)
    return compiled


def is_cached(compiled: Any, arguments: tuple) -> bool:
    """Whether a kernel can be loaded from disk for these arguments, so that the call compiles nothing."""
    with contextlib.suppress(Exception):  # As in `kernel`, there may be no cache.
        return compiled._cache.holds(tuple(map(numba.typeof, arguments)), compiled.targetctx)
    return False


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel's helper into its caller. It must not allocate, as it counts no references."""
    return numba.njit(
        function,
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        pipeline_class=HelperCompiler,
        _nrt=False,
    )


def _refuse_to_interpret(*_: Any, **__: Any) -> NoReturn:
    """Kernels use vector instructions, which have no form in plain Python."""
    raise ScmaError("scmadesign cannot run its kernels without numba's compiler: unset NUMBA_DISABLE_JIT")
