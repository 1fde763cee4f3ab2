"""CPU time, wall time and peak memory, on Linux.

As a script, `stopwatch.py FILE COMMAND...` writes the command's usage to FILE. A child's peak
memory starts at its parent's, so this parent imports only the standard library.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    cpu: float  # seconds, of all threads
    wall: float  # seconds
    peak: float  # megabytes, of the whole process

    def then(self, later: "Usage") -> "Usage":
        return Usage(self.cpu + later.cpu, self.wall + later.wall, max(self.peak, later.peak))

    def __str__(self) -> str:
        return f"{self.cpu:.2f} s CPU, {self.wall:.2f} s wall, {self.peak:.0f} MB"


class Stopwatch:
    """Measures this process, from when it is made."""

    def __init__(self) -> None:
        self._cpu, self._wall = time.process_time(), time.perf_counter()

    def read(self) -> Usage:
        status = Path("/proc/self/status").read_text()
        peak = _megabytes(int(status.split("VmHWM:")[1].split()[0]))
        return Usage(time.process_time() - self._cpu, time.perf_counter() - self._wall, peak)


def _megabytes(kibibytes: int) -> float:
    return kibibytes * 1024 / 1e6


def main() -> None:
    start = time.perf_counter()
    status = subprocess.run(sys.argv[2:]).returncode
    wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    usage = Usage(used.ru_utime + used.ru_stime, wall, _megabytes(used.ru_maxrss))
    Path(sys.argv[1]).write_text(json.dumps(usage))
    sys.exit(status)


if __name__ == "__main__":
    main()
