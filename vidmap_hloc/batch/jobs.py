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
from vidmap_hloc.support.settings import describe_settings
from vidmap_hloc.video.telemetry import sidecar_of

PATH_KEYWORDS = "camera", "mask", "depth_dir", "timestamps", "gps", "imu", "imu_from_camera"


@dataclass(frozen=True)
class Job:
    folder: Path
    record: Record  # pending
    keywords: dict[str, Any]  # of `vidmap_hloc.run`, with absolute paths


def files_beside(video: Path, keywords: Mapping[str, Any]) -> dict[str, Path]:
    """What its run reads besides the video: by the keyword that names it, and the subtitles."""
    paths = {
        name: Path(str(keywords[name]).replace("{name}", stem_of(video))).absolute()
        for name in PATH_KEYWORDS
        if keywords.get(name) is not None
    }
    return paths | ({"subtitles": subtitles} if (subtitles := sidecar_of(video)) else {})


def make_job(video: Path, folder: Path, keywords: Mapping[str, Any], options: Options) -> Job:
    beside = files_beside(video, keywords)
    try:
        prints = [(name, fingerprint(path)) for name, path in {"video": video, **beside}.items()]
    except OSError:
        prints = []  # the run says what cannot be read
    if keywords.get("strict"):
        prints.append(("strict", None))
    # Options at their defaults are left out, so that one which a later version adds redoes nothing.
    changed = set(describe_settings(options)) - set(describe_settings(Options()))
    chosen = sorted((setting.key, setting.value) for setting in changed)
    key = hashlib.sha256(repr((prints, chosen)).encode()).hexdigest()
    paths = {name: path for name, path in beside.items() if name in PATH_KEYWORDS}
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
