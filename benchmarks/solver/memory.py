"""The most memory that this process has held, on Linux, macOS and Windows."""

import ctypes
import sys
from pathlib import Path


class _Counters(ctypes.Structure):
    """Windows' PROCESS_MEMORY_COUNTERS."""

    _fields_ = (
        ("size", ctypes.c_uint32),
        ("page_faults", ctypes.c_uint32),
        ("peak_working_set", ctypes.c_size_t),
        ("others", ctypes.c_size_t * 7),
    )


def peak_bytes() -> int:
    if sys.platform == "win32":
        counters, this_process = _Counters(ctypes.sizeof(_Counters)), ctypes.c_void_p(-1)
        ask = ctypes.WinDLL("psapi").GetProcessMemoryInfo
        if not ask(this_process, ctypes.byref(counters), counters.size):
            raise ctypes.WinError()
        return counters.peak_working_set
    if sys.platform == "linux":  # There ru_maxrss inherits the parent's.
        lines = Path("/proc/self/status").read_text().splitlines()
        return 1024 * next(int(line.split()[1]) for line in lines if line.startswith("VmHWM"))
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
