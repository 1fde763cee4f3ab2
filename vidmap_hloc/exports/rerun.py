"""A recording for the Rerun viewer."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.exports.footage import as_jpeg, face_pictures
from vidmap_hloc.formats.run_folder import image_folder
from vidmap_hloc.results.solved_part import SolvedPart
from vidmap_hloc.support.extras import import_extra
from vidmap_hloc.support.progress import Progress

_PATH_COLOR = 88, 180, 255


def write_rerun(path: Path, chosen: Sequence[Choice], is_level: bool, progress: Progress) -> None:
    """The pose of every frame, and the undistorted pictures of the chosen rows."""
    rr = import_extra("rerun", "The rerun format", "rerun", "rerun-sdk")
    recording, first = rr.RecordingStream("vidmap"), chosen[0][0]
    recording.save(path)
    try:
        axes = rr.ViewCoordinates.RIGHT_HAND_Z_UP if is_level else rr.ViewCoordinates.RDF
        recording.log("world", axes, static=True)
        if len(first.points):
            recording.log(
                "world/points", rr.Points3D(first.points, colors=first.colors), static=True
            )
        for part, rows in chosen:
            _log_camera(rr, recording, part, rows, progress)
        recording.flush()
    finally:
        recording.disconnect()


def _log_camera(
    rr: Any, recording: Any, part: SolvedPart, rows: np.ndarray, progress: Progress
) -> None:
    name = image_folder(part.source.files.name)
    root = f"world/inputs/{name}" if name else "world"
    line = rr.LineStrips3D([part.poses.centers], colors=[_PATH_COLOR])
    recording.log(f"{root}/path", line, static=True)
    clocks = [
        rr.TimeColumn("frame", sequence=part.indices),
        rr.TimeColumn("time", duration=part.times),
    ]
    quaternions = Rotation.from_matrix(part.poses.world_from_cam).as_quat()
    poses = rr.Transform3D.columns(translation=part.poses.centers, quaternion=quaternions)
    recording.send_columns(f"{root}/camera", indexes=clocks, columns=poses)
    fronts = {row: faces[:1] for row, faces in part.pinhole_faces(rows).items()}
    for row, face, bgr in face_pictures(part, fronts, progress):
        recording.set_time("frame", sequence=int(part.indices[row]))
        recording.set_time("time", duration=float(part.times[row]))
        lens = rr.Pinhole(
            image_from_camera=face.pinhole.calibration_matrix(),
            resolution=list(face.size),
            camera_xyz=rr.ViewCoordinates.RDF,
        )
        picture = rr.EncodedImage(contents=as_jpeg(part, row, face, bgr), media_type="image/jpeg")
        recording.log(f"{root}/camera/image", lens, picture)
