"""COLMAP's rig configuration, read as COLMAP reads it, and refused with the field's name."""

import json

import numpy as np
import pycolmap
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc import InputError
from vidmap_hloc.formats.rig_config import read_rig_config

FIRST = {"image_prefix": "left/", "ref_sensor": True}
SECOND = {
    "image_prefix": "right/",
    "cam_from_rig_rotation": [0.8, 0.0, 0.6, 0.0],
    "cam_from_rig_translation": [-0.5, 0.1, 0.2],
    "camera_model_name": "PINHOLE",
    "camera_params": [500, 510, 320, 240],
}


def read(folder, content, encoding="utf-8"):
    text = content if isinstance(content, str) else json.dumps(content, indent=1)
    (folder / "rig.json").write_text(text, encoding, newline="\r\n")
    cameras = read_rig_config(folder / "rig.json", 2)
    return cameras, [own.camera((640, 480)) for own in cameras]


def with_second(**changes):
    return [{"cameras": [FIRST, {k: v for k, v in (SECOND | changes).items() if v is not None}]}]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_it_means_what_it_means_to_colmap(tmp_path, encoding):
    read(tmp_path, with_second())
    theirs = pycolmap.read_rig_config(tmp_path / "rig.json")[0].cameras[1]

    (first, second), cameras = read(tmp_path, with_second(), encoding)

    assert first.is_reference and not second.is_reference and cameras[0] is None
    point = np.array([0.3, -0.2, 2.0])
    assert second.mount.to_cam(point)[0] == pytest.approx(theirs.cam_from_rig * point)
    assert cameras[1].params.tolist() == theirs.camera.params.tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('[{"cameras": [}]', "is not JSON: Expecting value on line 1"),
        ("[" * 100_000, "is not JSON"),
        ([{"camera": []}], "[0].cameras is missing"),
        ([{"cameras": [FIRST]}], "lists 1 cameras, but the inputs number 2"),
        ([{"cameras": [FIRST, FIRST]}], "2 cameras whose ref_sensor is true"),
        ([{"cameras": [SECOND, SECOND]}], "0 cameras whose ref_sensor is true"),
        ([{"cameras": [FIRST, 3]}], "[0].cameras[1] is no object"),
        (with_second(ref_sensor="maybe"), "[0].cameras[1].ref_sensor must be true or false"),
        (with_second(ref_sensor=True), "so it takes no cam_from_rig_rotation"),
        (with_second(cam_from_rig_translation=None), "but no cam_from_rig_translation"),
        (with_second(cam_from_rig_rotation=[0, 0, 1]), "cam_from_rig_rotation must be a list of 4"),
        (with_second(cam_from_rig_rotation=[0, 0, 0, 0]), "cam_from_rig_rotation is no unit"),
        (with_second(cam_from_rig_translation=[0, "x", 1]), "cam_from_rig_translation must be"),
        (with_second(cam_from_rig_translation=[0, np.nan, 1]), "cam_from_rig_translation must be"),
        (with_second(cam_from_rig_rot=[1, 0, 0, 0]), "Did you mean cam_from_rig_rotation?"),
        (with_second(camera_model_name="PINHOL"), "camera_model_name: The camera model 'PINHOL'"),
        (with_second(camera_params=[500, 320, 240]), "camera_params must be a list of 4"),
        (with_second(camera_params=[0.8, 0.8, 320, 240]), "camera_params: The focal length 0.8"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_file_gets_one_line_that_names_the_field(tmp_path, content, words):
    with pytest.raises(InputError) as error:
        read(tmp_path, content)

    assert words in str(error.value) and "rig.json" in str(error.value)
    assert "\n" not in str(error.value)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=5),
    max_leaves=6,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.dictionaries(st.sampled_from([*SECOND, "ref_sensor", "note"]), VALUES, max_size=3))
def test_any_value_is_read_as_a_rigid_pose_or_refused(tmp_path_factory, changes):
    try:
        (_, second), _ = read(tmp_path_factory.getbasetemp(), with_second(**changes))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert not second.mount or np.linalg.det(second.mount.cam_from_world) == pytest.approx(1)
