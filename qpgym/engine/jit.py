"""How the engine is compiled and cached."""

import contextlib
import gc
import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numba import extending
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
"""Unsigned, so that numba emits no test for a negative index in the inner loops."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba's own stubs leave out the options that are used here.
_njit: Any = numba.njit
_config: Any = numba.config
intrinsic: Any = extending.intrinsic

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function for other compiled functions. It must not allocate or return arrays.

    That spares it numba's reference counts, whose atomic operations outweigh a short loop.
    """
    return cast(_Function, _njit(_nrt=False, fastmath={"contract"}, **_INTERNAL)(function))


def inlined(function: _Function) -> _Function:
    """A function that is pasted into its callers, and follows their rules.

    numba optimizes all of a function's callees again, so a thin layer over much code costs
    seconds of compilation unless it is inlined.
    """
    return cast(_Function, _njit(inline="always")(function))


def reduction(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorize."""
    reordering = {"contract", "reassoc"}
    return cast(_Function, _njit(_nrt=False, fastmath=reordering, **_INTERNAL)(function))


def builder(function: _Function) -> _Function:
    """Compile a function for entries and other builders. It may allocate."""
    return cast(_Function, _njit(fastmath={"contract"}, **_INTERNAL)(function))


def entry(function: _Function) -> _Function:
    """Compile and cache a function that Python calls. It releases the GIL."""
    dispatcher = _njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    users_choice = _config.CACHE_DIR
    _config.CACHE_DIR = _CACHE_DIR
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        pass  # Nowhere is writable, so each process compiles for itself.
    finally:
        _config.CACHE_DIR = users_choice
    return cast(_Function, dispatcher)


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Pause the garbage collector, which would take seconds of a compilation."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _cache_dir() -> str:
    """A folder per version of the kernels: numba misses changes to a callee in another file."""
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("qpgym")
    return str(Path(root, "compiled", digest.hexdigest()[:16]))


class _CompileNotice(event.Listener):
    """Explains the wait, once, when the cache turns out to be cold."""

    shown = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.shown and module.startswith(__package__):
            self.shown = True
            print(
                "qpgym: compiling the solver. It takes up to a minute, once; later runs "
                "load it from a cache.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


_CACHE_DIR = _cache_dir()
event.register("numba:compile", _CompileNotice())
