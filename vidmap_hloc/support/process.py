"""Settings of a process that is ours alone. A program that imports us keeps its own."""

import contextlib
import ctypes
import gc
import os
import signal
import sys

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_MAX_REUSED_BYTES, _MAX_SPARE_BYTES = 32 << 20, 128 << 20
_OBJECTS_PER_COLLECTION = 50_000
_PR_SET_PDEATHSIG = 1  # from Linux's prctl.h

_is_ours = False


def is_ours() -> bool:
    return _is_ours


def tune_process() -> None:
    """Call before numpy is imported."""
    global _is_ours
    _is_ours = True
    # By default, the imports alone start dozens of collections that find nothing.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    # Each copy of OpenBLAS would keep every core spinning for a tenth of a second.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    if sys.platform == "linux":
        # Otherwise every image and large array goes back to the system, and is faulted in anew.
        with contextlib.suppress(AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _MAX_REUSED_BYTES)
            mallopt(_M_TRIM_THRESHOLD, _MAX_SPARE_BYTES)


def die_with_parent(parent: int) -> None:
    """An orphan would go on writing in a folder that the next run has taken over."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != parent:
            os._exit(1)
