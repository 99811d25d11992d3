"""How the engine is compiled and cached."""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, dataclass_transform

import numba
import numpy as np
import platformdirs
from numba.core import event, types
from numba.experimental import structref
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
"""Unsigned, so that numba emits no test for a negative index in the inner loops."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)

_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that only other compiled functions may call."""
    return cast(_Function, numba.njit(fastmath={"contract"}, **_INTERNAL)(function))


def reduction(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that they vectorize."""
    return cast(_Function, numba.njit(fastmath={"contract", "reassoc"}, **_INTERNAL)(function))


def entry(function: _Function) -> _Function:
    """Compile and cache a function that Python calls. It releases the GIL."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_DIR
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        pass  # Nowhere is writable, so each process compiles for itself.
    finally:
        numba.config.CACHE_DIR = users_choice
    return cast(_Function, dispatcher)


@dataclass_transform()
def struct(cls: _Class) -> _Class:
    """Make an annotated class a mutable record for compiled code, opaque to Python.

    It travels as one pointer, where a tuple of its arrays would cost microseconds a call.
    """
    name = f"{cls.__name__}Type"
    numba_type = type(name, (types.StructRef,), {"__module__": cls.__module__})
    setattr(sys.modules[cls.__module__], name, numba_type)  # The cache pickles it by name.
    proxy = type(cls.__name__, (structref.StructRefProxy,), {"__module__": cls.__module__})
    structref.define_proxy(proxy, structref.register(numba_type), list(cls.__annotations__))
    return cast(_Class, proxy)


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
