"""The C core and its binding. It is internal, but for what an `Observer` reads of an `ADMM`.

The same sources are built twice: for any processor, and for x86-64 with AVX2. The second is used
where the processor has it, unless the environment variable QPGYM_PORTABLE is 1.
"""

import contextlib
import importlib
import os
from typing import TYPE_CHECKING, Any

from qpgym.core import _portable

build: Any = _portable
if _portable.CPU_HAS_AVX2 and os.environ.get("QPGYM_PORTABLE") != "1":
    with contextlib.suppress(ModuleNotFoundError):  # MSVC does not build it.
        build = importlib.import_module("qpgym.core._avx2")

if TYPE_CHECKING:
    from qpgym.core._portable import ADMM, Batch, NativePolicy, read_matrix, read_problem
else:
    ADMM, Batch, NativePolicy = build.ADMM, build.Batch, build.NativePolicy
    read_matrix, read_problem = build.read_matrix, build.read_problem


# Pickles name these, so that they open on a machine that uses the other build.
def new_admm(*arguments: Any) -> ADMM:
    return ADMM(*arguments)


def native_policy(*arguments: Any) -> NativePolicy:
    return NativePolicy(*arguments)


__all__ = ["ADMM", "Batch", "NativePolicy", "read_matrix", "read_problem"]
