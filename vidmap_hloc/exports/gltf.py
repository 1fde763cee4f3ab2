"""glTF 2.0 with an animated camera and the points, for Blender."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pygltflib as gltf
from scipy.spatial.transform import Rotation

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.exports.matrices import with_opengl_axes
from vidmap_hloc.results.solved_part import SolvedPart

_TYPE_BY_WIDTH = {1: gltf.SCALAR, 3: gltf.VEC3, 4: gltf.VEC4}
_POINTER = "KHR_animation_pointer"


def write_gltf(path: Path, chosen: Sequence[Choice]) -> None:
    """A camera for each input. Binary for the suffix .glb, else JSON with the data inside."""
    document = gltf.GLTF2(scene=0, buffers=[gltf.Buffer(byteLength=0)])
    document.set_binary_blob(b"")
    for part, rows in chosen:
        _add_camera(document, part, rows)
    if len(chosen[0][0].points):
        _add_points(document, chosen[0][0])
    document.scenes = [gltf.Scene(nodes=list(range(len(document.nodes))))]
    if path.suffix.lower() != ".glb":
        document.convert_buffers(gltf.BufferFormat.DATAURI)
    document.save(path, gltf.Asset(generator="vidmap-hloc"))


def _add_camera(document: gltf.GLTF2, part: SolvedPart, rows: np.ndarray) -> None:
    poses = with_opengl_axes(part.poses[rows])
    quaternions = Rotation.from_matrix(poses.world_from_cam).as_quat()
    # Importers interpolate component by component, so neighbours must have the same sign.
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    quaternions[1:] *= np.cumprod(np.where(flips, -1, 1))[:, None]
    faces = part.pinhole_faces(rows if part.zooming else rows[:1]).values()
    views = np.array([front.size / front.lens.focals for front, *_ in faces])
    angles = 2 * np.arctan(views[:, 1] / 2)
    reach = float(np.linalg.norm(np.ptp(np.vstack([part.points, poses.centers]), axis=0))) or 1.0
    perspective = gltf.Perspective(
        yfov=angles[0],
        aspectRatio=views[0, 0] / views[0, 1],
        znear=min(0.01, 1e-3 * reach),
        zfar=max(100.0, 2 * reach),
    )
    index, name = len(document.cameras), part.source.files.name or "Camera"
    document.cameras.append(gltf.Camera(name=name, type=gltf.PERSPECTIVE, perspective=perspective))
    start = {"translation": poses.centers[0].tolist(), "rotation": quaternions[0].tolist()}
    document.nodes.append(gltf.Node(name=name, camera=index, **start))

    curves = [
        (gltf.AnimationChannelTarget(node=index, path="translation"), poses.centers),
        (gltf.AnimationChannelTarget(node=index, path="rotation"), quaternions),
    ]
    if part.zooming:
        document.extensionsUsed = [_POINTER]
        pointer = {_POINTER: {"pointer": f"/cameras/{index}/perspective/yfov"}}
        curves.append((gltf.AnimationChannelTarget(path="pointer", extensions=pointer), angles))
    animation = gltf.Animation(name=f"{name} path")
    times = _add_accessor(document, part.times[rows])
    for number, (target, values) in enumerate(curves):
        output = _add_accessor(document, values)
        animation.samplers.append(gltf.AnimationSampler(input=times, output=output))
        animation.channels.append(gltf.AnimationChannel(sampler=number, target=target))
    document.animations.append(animation)


def _add_points(document: gltf.GLTF2, part: SolvedPart) -> None:
    # glTF's vertex colours are linear.
    srgb = part.colors / 255
    linear = np.where(srgb < 0.04045, srgb / 12.92, ((srgb + 0.055) / 1.055) ** 2.4)
    attributes = gltf.Attributes(
        POSITION=_add_accessor(document, part.points, gltf.ARRAY_BUFFER),
        COLOR_0=_add_accessor(document, linear, gltf.ARRAY_BUFFER),
    )
    points = gltf.Primitive(attributes=attributes, mode=gltf.POINTS)
    document.meshes.append(gltf.Mesh(name="Points", primitives=[points]))
    document.nodes.append(gltf.Node(name="Points", mesh=0))


def _add_accessor(document: gltf.GLTF2, values: np.ndarray, target: int | None = None) -> int:
    """Appends the values to the one buffer, and returns the accessor's index."""
    table, (buffer,) = values.astype("<f4").reshape(len(values), -1), document.buffers
    document.bufferViews.append(
        gltf.BufferView(
            buffer=0, byteOffset=buffer.byteLength, byteLength=table.nbytes, target=target
        )
    )
    document.set_binary_blob(document.binary_blob() + table.tobytes())
    buffer.byteLength += table.nbytes
    document.accessors.append(
        gltf.Accessor(
            bufferView=len(document.bufferViews) - 1,
            componentType=gltf.FLOAT,
            count=len(table),
            type=_TYPE_BY_WIDTH[table.shape[1]],
            min=table.min(axis=0).tolist(),
            max=table.max(axis=0).tolist(),
        )
    )
    return len(document.accessors) - 1
