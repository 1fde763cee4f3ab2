"""The pictures of a run: its stored keyframes, or the frames of its video."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from vidmap_hloc.formats.jpeg import encode_jpeg
from vidmap_hloc.geometry.pinhole import Face, Resampler
from vidmap_hloc.geometry.sizes import resize, size_text
from vidmap_hloc.results.finished_run import FinishedInput
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.video.frame_times import FrameTimes, frame_names
from vidmap_hloc.video.source import Frame, open_frames

# Mean grey levels between thumbnails; another encoding of the same frame stays far below it.
_MAX_DIFFERENCE = 10
_THUMBNAIL_SIZE = 48, 48


def video_frames(parts: Sequence[SolvedPart], progress: Progress) -> Iterator[Frame]:
    """All frames of the run's video, which is checked against the parts as it goes by."""
    run, camera = parts[0].source, parts[0].camera
    if not run.video.exists():
        raise InputError(f"{run.video} is not there. Give the run's input with --video.")
    options = replace(
        run.video_options, auto_mask=False, projection="lens", turn_sideways=bool(run.turns)
    )
    source = open_frames(run.video, options, timestamps=_folder_times(run))
    if source.size != (size := (camera.width, camera.height)):
        raise _other_video(run.video, f"it is {size_text(source.size)}, not {size_text(size)}")
    checked = {int(own.indices[k]): (own, k) for own in parts for k in own.keyframes[[0, -1]]}
    missing = {index for part in parts for index in part.indices.tolist()}
    for frame in progress(source, "Reading", source.expected_frames):
        if frame.index in checked:
            stored = SolvedPart.keyframe_picture(*checked[frame.index])[..., ::-1].copy()
            ours, theirs = (resize(image, _THUMBNAIL_SIZE) for image in (stored, frame.rgb()))
            if cv2.absdiff(ours, theirs).mean() > _MAX_DIFFERENCE:
                raise _other_video(run.video, f"its frame {frame.index} looks different")
        missing.discard(frame.index)
        yield frame
    if missing:
        raise _other_video(run.video, f"it has no frame {min(missing)}")


def _folder_times(run: FinishedInput) -> FrameTimes | None:
    """As the run had them, whatever the folder would give now."""
    if not run.video.is_dir():
        return None
    if run.frame_files:
        return FrameTimes([*run.frame_files], np.array([*run.frame_files.values()]), True)
    return FrameTimes.at_rate(frame_names(run.video), run.video_options.fps)


def face_pictures(
    part: SolvedPart, faces: Mapping[int, list[Face]], progress: Progress
) -> Iterator[tuple[int, Face, np.ndarray]]:
    """Each row and face with its BGR picture. Keyframes need no video."""
    resample, rows = Resampler(), list(faces)
    row_of = dict(zip(part.indices[rows].tolist(), rows, strict=True))
    is_stored = bool(np.isin(rows, part.keyframes).all())
    pictures = (
        ((index, part.keyframe_picture(row_of[index])) for index in progress(row_of, "Keyframes"))
        if is_stored
        else (
            (frame.index, cv2.cvtColor(frame.rgb(), cv2.COLOR_RGB2BGR))
            for frame in video_frames([part], progress)
            if frame.index in row_of
        )
    )
    for index, bgr in pictures:
        row = row_of[index]
        for face in faces[row]:
            yield row, face, resample(bgr, part.lens_at(row), face)


def as_jpeg(part: SolvedPart, row: int, face: Face, bgr: np.ndarray) -> bytes:
    """A keyframe that is its own face is not compressed a second time."""
    lens = part.lens_at(row)
    is_file = row in part.keyframes and face.is_frame(lens) and not lens.is_stretched
    return part.keyframe_path(row).read_bytes() if is_file else encode_jpeg(bgr)


def _other_video(path: Path, reason: str) -> InputError:
    return InputError(f"{path} is not the run's input: {reason}. Give the right one with --video.")
