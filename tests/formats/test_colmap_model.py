"""The model that we write holds all that we give it, or the write fails."""

import os
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pycolmap
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.colmap_model import write_model
from vidmap_hloc.geometry.poses import Poses
from vidmap_hloc.scene.correspondences import Correspondences, Keypoints
from vidmap_hloc.scene.rigs import Rigs
from vidmap_hloc.scene.sparse_map import Part
from vidmap_hloc.support.errors import InputError

CAMERAS = [
    pycolmap.Camera(camera_id=0, model="SIMPLE_PINHOLE", width=8, height=6, params=[focal, 4, 3])
    for focal in (10, 20)
]
LENSES = np.array([0, 1, 0, 1])
XY = np.arange(24.0).reshape(12, 2)
COLORS = np.array([[1, 2, 3], [4, 5, 6]], np.uint8)
IMAGE_IDS, CAMERA_IDS = np.array([9, 5, 2, 7]), np.array([4, 3])
MOUNTS = Poses(Rotation.from_rotvec([[0, 0, 0], [0, 1, 0]]).as_matrix(), np.eye(2, 3, -1))
_BODIES = Poses(Rotation.from_rotvec([[1, 0, 0], [0, 0, 3]]).as_matrix(), np.eye(2, 3) + 1)
PART = Part(
    images=np.array([0, 1, 3]),
    poses=MOUNTS[[0, 1, 1]].on(_BODIES[[0, 0, 1]]),
    points=np.array([[1.0, 2, 3], [4, 5, 6]]),
    track_starts=np.array([0, 3, 5]),
    keypoints=np.array([0, 4, 11, 2, 9]),
    errors=np.array([1.0, 2, 3, 4, 6]),
    is_loop=np.zeros(5, bool),
    has_parallax=True,
    metric=False,
)
IS_FIRST = np.array([True, False])
RIGS = Rigs(np.array([1, 1, 2, 2]), np.array([6, 6]), IS_FIRST, IS_FIRST, MOUNTS, ["a", "b"])


def write(folder, part=PART, rigs=None, names="abcd", as_text=False):
    images = Correspondences(list(names), CAMERAS, LENSES, Keypoints(np.arange(0, 13, 3), XY), [])
    solved = SimpleNamespace(cameras=CAMERAS, camera_indices=LENSES, xy=XY)
    with atomic_path(folder) as temporary:
        write_model(temporary, part, solved, images, COLORS, IMAGE_IDS, CAMERA_IDS, rigs, as_text)


@pytest.mark.parametrize(
    "rigs, mounts, counts", [(None, None, (2, 3)), (RIGS, MOUNTS, (1, 2)), (RIGS, None, (2, 3))]
)
def test_the_model_reads_back_with_its_ids_poses_and_tracks(tmp_path, rigs, mounts, counts):
    write(tmp_path / "0", replace(PART, mounts=mounts), rigs)

    model = pycolmap.Reconstruction(tmp_path / "0")
    assert len(list((tmp_path / "0").iterdir())) == (5 if rigs else 3)
    assert (model.num_rigs(), model.num_frames()) == counts
    assert {key: camera.focal_length for key, camera in model.cameras.items()} == {4: 10, 3: 20}
    assert [camera.camera_id for camera in CAMERAS] == [0, 0]
    for row, index in enumerate(PART.images):
        image = model.images[IMAGE_IDS[index]]
        assert (image.name, image.camera_id) == ("abcd"[index], CAMERA_IDS[LENSES[index]])
        rotation = image.cam_from_world().rotation.matrix()
        assert_allclose(rotation, PART.poses.cam_from_world[row], atol=1e-12)
        assert_allclose(image.projection_center(), PART.poses.centers[row], atol=1e-12)
        assert_allclose([point.xy for point in image.points2D], XY[3 * index : 3 * index + 3])
    points = model.points3D[1], model.points3D[2]
    tracks = [[(e.image_id, e.point2D_idx) for e in point.track.elements] for point in points]
    assert tracks == [[(9, 0), (5, 1), (7, 2)], [(9, 2), (7, 0)]]
    assert [point.error for point in points] == [2, 5]
    assert_allclose([[*point.xyz, *point.color] for point in points], np.c_[PART.points, COLORS])


@pytest.mark.skipif(sys.platform != "linux", reason="needs file names in any encoding")
def test_names_keep_their_bytes(tmp_path):
    name = os.fsdecode(b"caf\xe9")

    write(tmp_path / name / "0", names=[name, *"bcd"])

    assert b"caf\xe9\0" in (tmp_path / name / "0/images.bin").read_bytes()


@pytest.mark.parametrize("as_text", [False, True])
def test_a_model_that_is_cut_short_is_an_error(tmp_path, as_text):
    resource = pytest.importorskip("resource")
    write(tmp_path / "whole", as_text=as_text)
    largest = max(path.stat().st_size for path in (tmp_path / "whole").iterdir())
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    with pytest.raises(InputError, match="Cannot write"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest - 1, limits[1]))
        try:
            write(tmp_path / "0", as_text=as_text)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    assert [path.name for path in tmp_path.iterdir()] == ["whole"]
