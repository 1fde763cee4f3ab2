"""Gives each running video of a machine a GPU of its own."""

import contextlib
import hashlib
import itertools
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from vidmap_hloc.formats.locks import lock_file

GPU_VARIABLE = "CUDA_VISIBLE_DEVICES"
_MAX_SHARERS = 32


def visible_gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES names them."""
    if (listed := os.environ.get(GPU_VARIABLE)) is not None:
        names = (name.strip() for name in listed.split(","))
        # CUDA stops at the first invalid entry, and -1 is the usual way to hide all.
        return list(itertools.takewhile(lambda name: name and not name.startswith("-"), names))
    try:
        command = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(
            command, text=True, timeout=30, stderr=subprocess.DEVNULL
        ).split()
    except (OSError, subprocess.SubprocessError):
        return []


@contextlib.contextmanager
def claim_gpu() -> Iterator[str | None]:
    """The GPU with the fewest videos, or None if there is none.

    The claim is a file lock, so workers need not know of each other, and a killed one frees it.
    """
    gpus = visible_gpus()
    user = os.getuid() if hasattr(os, "getuid") else "user"
    locks = Path(tempfile.gettempdir()) / f"vidmap-gpus-{user}"
    with contextlib.ExitStack() as stack:
        chosen = gpus[0] if gpus else None
        for sharer, gpu in itertools.product(range(_MAX_SHARERS), gpus):
            slot = locks / f"{hashlib.sha256(gpu.encode()).hexdigest()[:16]}-{sharer}.lock"
            with contextlib.suppress(OSError):
                locks.mkdir(exist_ok=True)
                if stack.enter_context(lock_file(slot)):
                    chosen = gpu
                    break
        yield chosen
