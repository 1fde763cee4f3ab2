"""Runs one job in a process of its own, so that no crash or leak reaches the others."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from dataclasses import replace
from pathlib import Path

from vidmap_hloc.batch.gpus import GPU_VARIABLE, claim_gpu
from vidmap_hloc.batch.jobs import Job
from vidmap_hloc.batch.records import Record, Status, write_record
from vidmap_hloc.support.errors import InputError

# A second try costs little, since a run goes on from its cache.
_ATTEMPTS = 2
_POLL_SECONDS = 0.2
_LOG_CHARACTERS = 4000


def supervise(job: Job, stop: threading.Event | None = None) -> Record:
    """The job's record, which is also left in its folder. It stays pending once `stop` is set."""
    stop = stop or threading.Event()
    try:
        write_record(job.folder, job.record)
        with claim_gpu() as gpu:
            for _ in range(_ATTEMPTS):
                record = _attempt(job, gpu, stop)
                if record.status != Status.CRASHED:
                    break
        write_record(job.folder, record)
    except InputError as error:
        return replace(job.record, status=Status.BAD_INPUT, message=str(error))
    except OSError as error:
        return replace(job.record, status=Status.CRASHED, message=f"Cannot start it: {error}")
    return record


def _attempt(job: Job, gpu: str | None, stop: threading.Event) -> Record:
    # The child must import the very code that this process runs.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    if gpu is not None:
        environment[GPU_VARIABLE] = gpu
    with tempfile.TemporaryDirectory(prefix="vidmap-") as scratch, tempfile.TemporaryFile() as log:
        result = Path(scratch) / "record"
        command = [sys.executable, "-P", "-m", "vidmap_hloc.batch.child", str(result)]
        with subprocess.Popen(
            command, bufsize=0, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment
        ) as child:
            assert child.stdin is not None
            with contextlib.suppress(BrokenPipeError):
                child.stdin.write(pickle.dumps(job))
            # Leaving this block closes the pipe, which ends the child.
            while child.poll() is None and not stop.wait(_POLL_SECONDS):
                pass
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return pickle.loads(result.read_bytes())
        if stop.wait(_POLL_SECONDS):  # Ctrl-C may reach the child first
            return job.record
        log.seek(0)
        text = log.read().decode(errors="replace")[-_LOG_CHARACTERS:]
    return replace(
        job.record, status=Status.CRASHED, message=_cause(child.returncode, text), log=text
    )


def _cause(status: int, log: str) -> str:
    if status < 0:
        return f"Its process was killed by signal {-status}, perhaps for want of memory."
    last_line = log.strip().rpartition("\n")[2]
    return f"Its process ended with status {status}: {last_line}"
