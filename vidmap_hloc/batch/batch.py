"""What `vidmap batch` does."""

import contextlib
import os
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from vidmap_hloc.batch.cluster import run_on_cluster
from vidmap_hloc.batch.gpus import visible_gpus
from vidmap_hloc.batch.inputs import find_videos, name_folders
from vidmap_hloc.batch.jobs import Job, is_settled, make_job
from vidmap_hloc.batch.local import run_locally
from vidmap_hloc.batch.records import Record, read_record
from vidmap_hloc.batch.summary import SUMMARY, printable, skipped_lines, write_summary
from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.output_folder import Output, claim_output, tidy_after_kill
from vidmap_hloc.pipeline.options import Options, make_options
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.natural_order import natural_key
from vidmap_hloc.support.threads import choose_threads

_SUMMARY_SECONDS = 10  # between rewrites while the batch runs
_MAX_WORKERS = 1024


def run_batch(
    inputs: Sequence[Path],
    output: Path,
    keywords: Mapping[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry: bool = False,
    say: Callable[[str], None] = lambda line: None,
) -> list[Record]:
    """Do what is left of each input, and return its record. `keywords` are those of `run`."""
    choices = {
        name: keywords[name] for name in ("preset", "quality", "settings") if name in keywords
    }
    options = make_options(**choices)
    _check_resources(workers, scheduler, keywords.get("threads"))
    output = output.absolute()
    videos, skipped = find_videos(inputs, output, keywords)
    for line in skipped_lines(skipped):
        say(line)
    with claim_output(output, output_names.of_files(SUMMARY), videos) as claimed:
        entries = [entry for entry in output.iterdir() if not entry.name.startswith(".")]
        for entry in entries:
            tidy_after_kill(entry)
        records = {record.name: record for record in map(read_record, entries) if record}
        # A kill may have left a video's folder empty.
        taken = [e.name for e in entries if not (e.is_dir() and next(e.glob("*"), None) is None)]
        names = name_folders(videos, records.values(), [SUMMARY, *taken])
        jobs = []
        for video, name in zip(videos, names, strict=True):
            job = make_job(video, output / name, keywords, options)
            if name not in records or not is_settled(job, records[name], retry):
                jobs.append(job)
                records[name] = job.record
        say(f"{len(jobs)} of {len(videos)} to do.")
        results = (
            run_on_cluster(jobs, scheduler, say)
            if scheduler and jobs
            else _run_here(jobs, workers, options)
        )
        _collect(results, records, len(jobs), claimed, say)
    return [records[name] for name in names]


def _check_resources(workers: int | None, scheduler: str | None, threads: int | None) -> None:
    choose_threads(threads)
    if scheduler is not None and not scheduler.strip():
        raise InputError("The scheduler's address is empty. Give its tcp://HOST:PORT.")
    if scheduler is not None and workers is not None:
        raise InputError("A cluster has its own workers. Give --workers or --scheduler, not both.")
    if workers is not None and not 1 <= workers <= _MAX_WORKERS:
        raise InputError(f"Cannot run {workers} workers. Give 1 to {_MAX_WORKERS}.")


def _run_here(
    jobs: list[Job], workers: int | None, options: Options
) -> Generator[Record, None, None]:
    """Shares the processors among the workers."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processors = usable or 1
    if workers is None:
        uses_networks = options.models != Options().models and options.models.device != "cpu"
        workers = (len(visible_gpus()) if uses_networks else 0) or processors // 2
    workers = max(1, min(workers, len(jobs)))
    share = min(choose_threads(None), max(1, processors // workers))
    jobs = [
        replace(job, keywords=job.keywords | {"threads": job.keywords.get("threads") or share})
        for job in jobs
    ]
    return run_locally(jobs, workers)


def _collect(
    results: Generator[Record, None, None],
    records: dict[str, Record],
    total: int,
    output: Output,
    say: Callable[[str], None],
) -> None:
    """Enter the results in `records`, and keep the summary up to date however it ends."""

    def save() -> float:
        in_order = (records[name] for name in sorted(records, key=natural_key))
        write_summary(output.new / SUMMARY, in_order)
        output.publish()
        return time.monotonic()

    saved = save()
    try:
        with contextlib.closing(results):
            for count, record in enumerate(results, start=1):
                records[record.name] = record
                line = f"[{count}/{total}] {record.name}: {record.status}. {record.message}"
                say(printable(line.rstrip()))
                if time.monotonic() - saved > _SUMMARY_SECONDS:
                    saved = save()
    finally:
        save()
