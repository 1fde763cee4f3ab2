"""Runs a step in a process of its own, to measure it and to survive its crash."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vidmap_hloc.support.errors import InputError, VidmapError
from vidmap_hloc.support.process import die_with_parent


@dataclass(frozen=True)
class Step:
    seconds: float  # wall time, with the start of Python
    cpu_seconds: float | None = None
    peak_memory: int | None = None  # bytes
    result: Any = None
    failure: str | None = None
    is_bad_input: bool = False


def run_isolated(job: Callable[[], object], log: Path, timeout: float | None) -> Step:
    """`job` must pickle. What it prints goes to `log`."""
    with tempfile.TemporaryDirectory(prefix="vidmap-") as folder, log.open("wb") as output:
        exchange = Path(folder, "job")
        exchange.write_bytes(pickle.dumps(job))
        # The child's temporary files go with this folder, even if it is killed.
        environment = os.environ | {"TMPDIR": folder, "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-P", "-m", __name__, str(exchange), str(os.getpid())]
        start = time.perf_counter()
        try:
            status = subprocess.run(
                command, stdout=output, stderr=output, env=environment, timeout=timeout
            ).returncode
        except subprocess.TimeoutExpired:
            return Step(time.perf_counter() - start, failure=f"Stopped after {timeout:g} s.")
        seconds = time.perf_counter() - start
        if status:
            return Step(seconds, failure=f"Crashed with status {status}; see {log.name}.")
        return Step(seconds, **pickle.loads(exchange.read_bytes()))


def _peak_memory() -> int | None:
    if sys.platform == "linux":
        # getrusage would count the parent, whose peak a new process inherits here.
        status = Path("/proc/self/status").read_text(errors="replace")
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return None


def _serve(exchange: Path) -> None:
    outcome: dict[str, object]
    try:
        outcome = {"result": pickle.loads(exchange.read_bytes())()}
    except VidmapError as error:
        message = " ".join(str(error).split())
        outcome = {"failure": message, "is_bad_input": isinstance(error, InputError)}
    outcome |= {"cpu_seconds": time.process_time(), "peak_memory": _peak_memory()}
    exchange.write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    die_with_parent(int(sys.argv[2]))
    _serve(Path(sys.argv[1]))
