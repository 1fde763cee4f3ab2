"""Jobs on the workers of a Dask scheduler, over a shared file system."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any

from vidmap_hloc.batch.jobs import Job
from vidmap_hloc.batch.records import Record, Status
from vidmap_hloc.batch.supervisor import supervise
from vidmap_hloc.support.errors import InputError, VidmapError
from vidmap_hloc.support.extras import import_extra

_CONNECT_SECONDS = 10


def run_on_cluster(
    jobs: Sequence[Job], address: str, say: Callable[[str], None]
) -> Generator[Record, None, None]:
    """Records as the jobs end. The scheduler hands a dead worker's job to another."""
    distributed = import_extra("distributed", "--scheduler", "cluster", "distributed")
    with _connect(distributed, address) as client:
        if not client.nthreads():
            say("The scheduler has no workers yet; waiting for them.")
        job_of = dict(zip(client.map(_work, jobs, pure=False), jobs, strict=True))
        for future in distributed.as_completed(job_of, loop=client.loop):
            record = job_of.pop(future).record
            if future.cancelled():
                raise VidmapError("The scheduler went away. Call again to do what is left.")
            try:
                record = future.result()
            except Exception as error:  # whatever a worker raised, or its repeated death
                message = f"{type(error).__name__}: {error}"
                record = replace(record, status=Status.CRASHED, message=message)
            # Otherwise the death of its worker would have it computed again.
            future.release()
            yield record


def _work(job: Job) -> Record:
    if not job.folder.parent.is_dir():
        message = f"A worker cannot see {job.folder.parent}. Mount it at that path on all of them."
        return replace(job.record, status=Status.BAD_INPUT, message=message)
    return supervise(job)


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, and give its tcp://HOST:PORT."
        ) from None
