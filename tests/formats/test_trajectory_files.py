import numpy as np
import pycolmap
import pytest
from evo.tools import file_interface as evo_files
from scipy.spatial.transform import Rotation

from vidmap_hloc.formats.trajectory import UntimedTrajectory, read_trajectory, write_tum
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError, ReconstructionError

TUM = "0.5 1.25 2 3 0 0.6 0 0.8\n1.5 4 5 6 0 0 0 1\n"


@pytest.fixture
def trajectory():
    rotations = Rotation.random(6, random_state=0).as_matrix()
    return Trajectory(np.arange(6) / 4, Poses(rotations, np.arange(18.0).reshape(6, 3) ** 0.5))


def assert_same_poses(found, expected):
    assert found.centers == pytest.approx(expected.centers, abs=1e-7)
    assert found.cam_from_world == pytest.approx(expected.cam_from_world, abs=1e-7)


def write_model(folder, poses, names):
    model = pycolmap.Reconstruction()
    model.add_camera_with_trivial_rig(
        pycolmap.Camera(camera_id=1, model="SIMPLE_PINHOLE", width=4, height=4, params=[4, 2, 2])
    )
    for index in reversed(range(len(poses))):
        rotation, center = poses.cam_from_world[index], poses.centers[index]
        image = pycolmap.Image(name=names[index], camera_id=1, image_id=len(poses) - index)
        pose = pycolmap.Rigid3d(pycolmap.Rotation3d(rotation), -rotation @ center)
        model.add_image_with_trivial_frame(image, pose)
    folder.mkdir(parents=True, exist_ok=True)
    model.write(folder)


def test_tum_and_kitti_mean_what_they_mean_to_evo(tmp_path, trajectory):
    write_tum(tmp_path / "trajectory.txt", trajectory)
    theirs = evo_files.read_tum_trajectory_file(tmp_path / "trajectory.txt")
    evo_files.write_kitti_poses_file(tmp_path / "kitti.txt", theirs)

    rotations = np.array(theirs.poses_se3)[:, :3, :3]
    assert rotations == pytest.approx(trajectory.poses.world_from_cam, abs=1e-7)
    tum, kitti = read_trajectory(tmp_path), read_trajectory(tmp_path / "kitti.txt")
    assert_same_poses(tum.poses, trajectory.poses)
    assert_same_poses(kitti.poses, trajectory.poses)
    assert list(tum.times) == list(trajectory.times)
    assert isinstance(kitti, UntimedTrajectory)


@pytest.mark.parametrize("extra_columns", [0, 9])
def test_euroc_has_nanoseconds_and_w_first(tmp_path, extra_columns):
    row = "1403636580500000000,1.25,2,3,0.8,0,0.6,0" + ",0" * extra_columns
    (tmp_path / "data.csv").write_text(f"#timestamp, p_RS_R_x [m], ...\n{row}\n")
    (tmp_path / "tum.txt").write_text(TUM)

    euroc = read_trajectory(tmp_path / "data.csv")

    assert euroc.times[0] == pytest.approx(1403636580.5, abs=1e-6)
    assert_same_poses(euroc.poses, read_trajectory(tmp_path / "tum.txt").poses[:1])


def test_colmap_model_is_ordered_by_frame_index(tmp_path, trajectory):
    frames = [0, 4, 9, 10, 25, 100]
    write_model(tmp_path / "sparse" / "0", trajectory.poses, [f"{i:06d}.jpg" for i in frames])

    found = read_trajectory(tmp_path)

    assert isinstance(found, UntimedTrajectory)
    assert list(found.times) == frames
    assert_same_poses(found.poses, trajectory.poses)


def test_unusable_folders_are_explained(tmp_path, trajectory):
    with pytest.raises(InputError, match="neither"):
        read_trajectory(tmp_path)
    write_model(tmp_path, trajectory.poses, [f"{letter}.jpg" for letter in "abcdef"])
    with pytest.raises(InputError, match="frame number"):
        read_trajectory(tmp_path)
    (tmp_path / "cameras.bin").unlink()
    with pytest.raises(InputError, match="Cannot read"):
        read_trajectory(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        TUM.replace("\n", "\r\n").encode("utf-8-sig"),
        ("My walk\ntime,x,y,z,qx,qy,qz,qw\n" + TUM.replace(" ", ",")).encode("utf-8-sig"),
        TUM.replace(" ", ";").replace(".", ",").encode(),
        b"t x y z qw qx qy qz\n0.5 1.25 2 3 0.8 0 0.6 0\n1.5 4 5 6 1 0 0 0\n",
        b"# timestamp tx ty tz qw qx qy qz\n0.5 1.25 2 3 0.8 0 0.6 0\n1.5 4 5 6 1 0 0 0\n",
        b"qw,qz,qy,qx,z_mm,y_mm,x_mm,t_ms\n.8,0,.6,0,3e3,2e3,1250,500\n1,0,0,0,6e3,5e3,4e3,1500\n",
        ("# Format: t px py pz rx ry rz rw (camera to world)\n" + TUM).encode(),
        ("# t x y z qx qy qz qw score\n" + TUM.replace("\n", " 7\n")).encode(),
        ("# t x y z qx qy qz qw\n" + TUM.replace("\n", " 7\n")).encode(),
        ("timestamp frame x y z qx qy qz qw\n" + TUM.replace(".5 ", ".5 7 ")).encode(),
        ("# one two three four five six seven eight\n" + TUM.replace(" ", " \t", 3)).encode(),
        b"t r11 r12 r13 r21 r22 r23 r31 r32 r33 x y z\n0.5 .28 0 .96 0 1 0 -.96 0 .28 1.25 2 3\n"
        b"1.5 1 0 0 0 1 0 0 0 1 4 5 6\n",
        "".join(reversed((TUM + TUM).splitlines(keepends=True))).encode(),
    ],
)
def test_other_spellings_read_as_the_clean_file(tmp_path, content):
    (tmp_path / "clean.txt").write_text(TUM)
    (tmp_path / "other.txt").write_bytes(content)

    found = read_trajectory(tmp_path / "other.txt")

    assert list(found.times) == [0.5, 1.5]
    assert_same_poses(found.poses, read_trajectory(tmp_path / "clean.txt").poses)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "no poses"),
        (TUM + "2 1 1", "Line 3 .* 3 numbers"),
        (TUM + "2 nan 0 0 0 0 0 1", "Line 3 .* not finite"),
        (TUM + "2 lost 0 0 0 0 0 1", "Line 3 .* 'lost'"),
        (TUM + "2 0 0 0 1 2 3 4", "Line 3 .* unit quaternion"),
        (TUM + "1.5 0 0 0 0 0 0 1", "repeats the time"),
        ("1 2 3 4 5 6 7 8 9 10 11 12", "no rotation matrix"),
        ("t qx qy qz qw x y z\n" + TUM, "unknown order"),
        ("a b c d e f g h\n" + TUM, "lacks a column"),
        ("t x y z q0 q1 q2 q3\n" + TUM, "part of the rotation"),
        ("id x y z qx qy qz qw\n0 1 2 3 0 0 0 1\n", "known to hold the time"),
        ("# time, position (x y z), rotation (w x y z)\n" + TUM, "no header"),
        ("1403636580500000000 1.25 2 3 0 0.6 0 0.8\n", "ambiguous"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, message):
    (tmp_path / "bad.txt").write_text(content)

    with pytest.raises(InputError, match=message):
        read_trajectory(tmp_path / "bad.txt")


def test_frame_numbers_are_not_seconds(tmp_path):
    (tmp_path / "a.txt").write_text("frame x y z qx qy qz qw\n" + TUM.replace(".5 ", "0 "))

    found = read_trajectory(tmp_path / "a.txt")

    assert isinstance(found, UntimedTrajectory)
    assert list(found.times) == [0, 10]


def test_rows_after_a_bad_one_keep_their_frames(tmp_path, caplog):
    rows = ["1 0 0 1 0 1 0 2 0 0 1 3\n"] * 5
    (tmp_path / "a.txt").write_text("".join(["nan " * 12 + "\n", *rows]))

    assert list(read_trajectory(tmp_path / "a.txt").times) == [1, 2, 3, 4, 5]
    assert "1 of the 6 rows of the trajectory a.txt: line 1" in caplog.text


def test_nan_is_never_written(tmp_path, trajectory):
    trajectory.poses.centers[3, 1] = np.nan

    with pytest.raises(ReconstructionError, match="Pose 3"):
        write_tum(tmp_path / "trajectory.txt", trajectory)
    assert not list(tmp_path.iterdir())
