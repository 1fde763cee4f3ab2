"""glTF 2.0 with an animated camera and the points, for Blender."""

import base64
import json
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from vidmap_hloc.exports.matrices import with_opengl_axes
from vidmap_hloc.exports.solved_part import Choice, SolvedPart

_FLOAT, _POINTS_MODE, _ARRAY_BUFFER = 5126, 0, 34962
_TYPE_BY_WIDTH = {1: "SCALAR", 3: "VEC3", 4: "VEC4"}
_POINTER = "KHR_animation_pointer"

Json = dict[str, Any]


class _Buffer:
    def __init__(self) -> None:
        self.content = bytearray()
        self.views: list[Json] = []
        self.accessors: list[Json] = []

    def add(self, values: np.ndarray, **view: int) -> int:
        """Returns the accessor's index."""
        table = values.astype("<f4").reshape(len(values), -1)
        place = {"buffer": 0, "byteOffset": len(self.content), "byteLength": table.nbytes}
        self.accessors.append(
            {
                "bufferView": len(self.views),
                "componentType": _FLOAT,
                "count": len(table),
                "type": _TYPE_BY_WIDTH[table.shape[1]],
                "min": table.min(axis=0).tolist(),
                "max": table.max(axis=0).tolist(),
            }
        )
        self.views.append(place | view)
        self.content += table.tobytes()
        return len(self.accessors) - 1


def write_gltf(path: Path, chosen: Sequence[Choice]) -> None:
    """A camera for each input. Binary for the suffix .glb, else JSON with the data inside."""
    buffer = _Buffer()
    document: Json = {"asset": {"version": "2.0", "generator": "vidmap-hloc"}, "scene": 0}
    if any(part.zooming for part, _ in chosen):
        document["extensionsUsed"] = [_POINTER]
    cameras = [_animated_camera(buffer, index, *choice) for index, choice in enumerate(chosen)]
    document |= {key: [own[key] for own in cameras] for key in cameras[0]}
    _finish(path, _with_points(document, buffer, chosen[0][0]), buffer)


def _animated_camera(buffer: _Buffer, index: int, part: SolvedPart, rows: np.ndarray) -> Json:
    poses = with_opengl_axes(part.poses[rows])
    quaternions = Rotation.from_matrix(poses.world_from_cam).as_quat()
    # Importers interpolate component by component, so neighbours must have the same sign.
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    quaternions[1:] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    faces = part.pinhole_faces(rows if part.zooming else rows[:1]).values()
    views = np.array([front.size / front.lens.focals for front, *_ in faces])
    angles = 2 * np.arctan(views[:, 1] / 2)
    curves: list[tuple[Json, np.ndarray]] = [
        ({"node": index, "path": "translation"}, poses.centers),
        ({"node": index, "path": "rotation"}, quaternions),
    ]
    if part.zooming:
        pointer = {_POINTER: {"pointer": f"/cameras/{index}/perspective/yfov"}}
        curves.append(({"path": "pointer", "extensions": pointer}, angles))
    times = buffer.add(part.times[rows])
    reach = float(np.linalg.norm(np.ptp(np.vstack([part.points, poses.centers]), axis=0))) or 1.0
    perspective = {
        "yfov": angles[0],
        "aspectRatio": views[0, 0] / views[0, 1],
        "znear": min(0.01, 1e-3 * reach),
        "zfar": max(100.0, 2 * reach),
    }
    start = {"translation": poses.centers[0].tolist(), "rotation": quaternions[0].tolist()}
    name = part.source.files.name or "Camera"
    animation = {
        "name": f"{name} path",
        "samplers": [{"input": times, "output": buffer.add(values)} for _, values in curves],
        "channels": [{"sampler": i, "target": target} for i, (target, _) in enumerate(curves)],
    }
    return {
        "cameras": {"name": name, "type": "perspective", "perspective": perspective},
        "nodes": {"name": name, "camera": index, **start},
        "animations": animation,
    }


def _with_points(document: Json, buffer: _Buffer, part: SolvedPart) -> Json:
    if len(part.points) == 0:
        return document
    # glTF's vertex colours are linear.
    srgb = part.colors / 255
    linear = np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
    attributes = {
        "POSITION": buffer.add(part.points, target=_ARRAY_BUFFER),
        "COLOR_0": buffer.add(linear, target=_ARRAY_BUFFER),
    }
    mesh = {"name": "Points", "primitives": [{"attributes": attributes, "mode": _POINTS_MODE}]}
    nodes = [*document["nodes"], {"name": "Points", "mesh": 0}]
    return document | {"meshes": [mesh], "nodes": nodes}


def _finish(path: Path, document: Json, buffer: _Buffer) -> None:
    content, is_binary = bytes(buffer.content), path.suffix.lower() == ".glb"
    entry: Json = {"byteLength": len(content)}
    if not is_binary:
        entry["uri"] = "data:application/octet-stream;base64," + base64.b64encode(content).decode()
    tables = {
        "scenes": [{"nodes": list(range(len(document["nodes"])))}],
        "buffers": [entry],
        "bufferViews": buffer.views,
        "accessors": buffer.accessors,
    }
    data = json.dumps(document | tables).encode()
    if is_binary:
        data += b" " * (-len(data) % 4)
        chunks = struct.pack("<I4s", len(data), b"JSON") + data
        chunks += struct.pack("<I4s", len(content), b"BIN\0") + content
        data = struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
    path.write_bytes(data)
