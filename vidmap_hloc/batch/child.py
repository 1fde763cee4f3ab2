"""The process of one video. It reads its job on stdin and leaves its record in a file."""

import os
import pickle
import select
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

from vidmap_hloc.batch.jobs import Job
from vidmap_hloc.batch.records import Record, Status
from vidmap_hloc.support.errors import InputError, VidmapError
from vidmap_hloc.support.process import tune_process

_FINE_FIGURES = "focal_sigma", "moving_share", "position_sigma", "orientation_sigma"


def _solve(job: Job) -> Record:
    from vidmap_hloc.pipeline.report import DoubtfulRunError
    from vidmap_hloc.pipeline.run import run

    start, status, message = time.perf_counter(), Status.DONE, ""
    try:
        report = run(job.record.input, job.folder, **job.keywords)
    except DoubtfulRunError as error:
        report, status, message = error.report, Status.UNSOLVED, str(error)
    except VidmapError as error:
        status = Status.BAD_INPUT if isinstance(error, InputError) else Status.UNSOLVED
        return replace(job.record, status=status, message=str(error))
    if report.doubtful and not message:
        message = f"{report.trusted} of {report.frames} frames are trusted."
    figures = {
        "frames": report.frames,
        "posed": report.posed,
        "trusted": report.trusted,
        "doubtful": sum(last - first + 1 for first, last in (d["frames"] for d in report.doubtful)),
        "keyframes": report.keyframes,
        "points": report.points,
        "parts": len(report.parts),
        "focal": round(report.focal, 1),
        "error_px": round(report.reprojection_error, 3) if report.points else "",
        "metric": report.metric,
        "parallax": report.parallax,
        "segments": len(report.segments),
        **{name: _rounded(getattr(report, name)) for name in _FINE_FIGURES},
        "warnings": len(report.warnings),
        "seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(sum(os.times()[:4]), 1),  # with its workers'
    }
    return replace(job.record, status=status, message=message, figures=figures)


def _rounded(value: float | None) -> float | str:
    return "" if value is None else float(f"{value:.3g}")


def _exit_with_parent() -> None:
    """When it closes our stdin. An orphan would keep the folder locked against the next worker."""

    def wait() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        os._exit(1)

    if sys.platform == "linux":
        import fcntl

        # By SIGIO, because a process with a second thread cannot fork workers.
        fcntl.fcntl(sys.stdin, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(sys.stdin, fcntl.F_SETFL, os.O_ASYNC)
        if select.select([sys.stdin], [], [], 0)[0]:  # closed already
            wait()
    else:
        threading.Thread(target=wait, daemon=True).start()


def main() -> None:
    tune_process()
    job = pickle.load(sys.stdin.buffer)
    _exit_with_parent()
    Path(sys.argv[1]).write_bytes(pickle.dumps(_solve(job)))


if __name__ == "__main__":
    main()
