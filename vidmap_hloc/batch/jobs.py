"""One video's work, described so that another process or machine can do it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vidmap_hloc.batch.records import Record, Status
from vidmap_hloc.formats.run_folder import RunFolder, stem_of
from vidmap_hloc.pipeline.cache import fingerprint
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.video.telemetry import sidecar_of

_PATH_KEYWORDS = "camera", "mask", "depth_dir"


@dataclass(frozen=True)
class Job:
    folder: Path
    record: Record  # pending
    keywords: dict[str, Any]  # of `vidmap_hloc.run`, with absolute paths


def make_job(video: Path, folder: Path, keywords: Mapping[str, Any], options: Options) -> Job:
    paths = {
        name: Path(str(keywords[name]).replace("{name}", stem_of(video))).absolute()
        for name in _PATH_KEYWORDS
        if keywords.get(name) is not None
    }
    inputs = {"video": video, **paths, "subtitles": sidecar_of(video)}
    try:
        prints = [(name, fingerprint(path)) for name, path in inputs.items() if path]
    except OSError:
        prints = []  # the run says what cannot be read
    if keywords.get("strict"):
        prints.append(("strict", None))
    key = hashlib.sha256(repr((prints, options)).encode()).hexdigest()
    settings = dict(keywords.get("settings") or {})
    if options.models.weights_dir:
        settings["models.weights_dir"] = str(
            Path(options.models.weights_dir).expanduser().absolute()
        )
    record = Record(folder.name, str(video), key)
    return Job(folder, record, {**keywords, **paths, "settings": settings})


def is_settled(job: Job, earlier: Record, retry: bool) -> bool:
    """Whether running it again would only repeat the result."""
    if earlier.key != job.record.key:
        return False
    if earlier.status == Status.DONE:
        return RunFolder(job.folder).report.is_file()
    return earlier.status == Status.UNSOLVED and not retry
