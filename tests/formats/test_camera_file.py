import pytest

from vidmap_hloc.formats.camera import MODEL_PARAMETERS, read_camera
from vidmap_hloc.support.errors import InputError


def read(tmp_path, text, size=(640, 480)):
    (tmp_path / "camera.txt").write_text(text, encoding="utf-8-sig")
    return read_camera(tmp_path / "camera.txt", size)


@pytest.mark.parametrize(
    "text",
    [
        "# Camera list\n\n7 PINHOLE 640 480 500.5 501 320 240\n",
        "pinhole 640 480 500.5,501,320,240",
        "id,model,width,height,fx,fy,cx,cy\n1,PINHOLE,640,480,500.5,501,320,240",
        "1;PINHOLE;640;480;500,5;501;320;240",
        "1 PINHOLE 1280 960 1001 1002 640 480",
        "1 PINHOLE 640 480 500.5 501 320 240\n2 PINHOLE 640 480 500.5 501 320 240",
    ],
)
def test_spellings_and_resolutions_give_the_same_camera(tmp_path, text):
    camera = read(tmp_path, text)

    assert (camera.camera_id, camera.width, camera.height) == (1, 640, 480)
    assert camera.params.tolist() == [500.5, 501, 320, 240]
    assert camera.has_prior_focal_length


@pytest.mark.parametrize("model", MODEL_PARAMETERS)
def test_rescaling_keeps_each_ray(tmp_path, model):
    values = {"f": 500, "fx": 500, "fy": 510, "cx": 321, "cy": 239, "w": 640, "h": 480}
    params = " ".join(str(values.get(name, 0.01)) for name in MODEL_PARAMETERS[model])
    line = f"{model} 640 480 {params}"

    ray = read(tmp_path, line).cam_ray_from_img([100.0, 50.0])

    assert read(tmp_path, line, (320, 240)).cam_ray_from_img([50.0, 25.0]) == pytest.approx(ray)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing", "holds no camera"),
        ("500 500 320 240", "model is missing"),
        ("PINHOL 640 480 500 500 320 240", "Did you mean PINHOLE"),
        ("PINHOLE 640 480 500 320 240", "takes 6 numbers"),
        ("PINHOLE 640 480 nan 500 320 240", "fx is 'nan'"),
        ("PINHOLE 640 0 500 500 320 240", "not an image size"),
        ("PINHOLE 640 480 4.2 4.2 320 240", "in pixels"),
        ("PINHOLE 640 480 500 500 0.5 0.5", "principal point"),
        ("PINHOLE 480 640 500 500 240 320", "sideways"),
        ("PINHOLE 640 360 500 500 320 180", "shapes differ"),
        ("SIMPLE_PINHOLE 640 480 500 320 240\nSIMPLE_PINHOLE 640 480 501 320 240", "2 cameras"),
    ],
)
def test_bad_camera_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "cy,cx,fy,fx,height,width,model,note\n240,320,501,500.5,480,640,PINHOLE,checked",
        "# model width height cx cy fx fy\n1 PINHOLE 640 480 320 240 500.5 501",
    ],
)
def test_a_header_decides_the_order_of_the_parameters(tmp_path, text):
    assert read(tmp_path, text).params.tolist() == [500.5, 501, 320, 240]


MATRIX = "[615, 0, 319.5, 0, 616, 239.5, 0, 0, 1]"
ROS = f"""image_width: 640
image_height: 480
camera_matrix:
  rows: 3
  cols: 3
  data: {MATRIX}
distortion_model: %s
distortion_coefficients:
  data: %s
"""
OPENCV = "%%YAML:1.0\n---\n" + ROS.replace(":\n  ", ": !!opencv-matrix\n  ").replace(
    "distortion_model: ", "flags: "
)
KALIBR = """cam0:
  camera_model: %s
  intrinsics: [615, 616, 319.5, 239.5]
  distortion_model: radtan
  distortion_coeffs: [0.1, 0.2, 1e-05, 0.4]
  resolution: [640, 480]
"""
FOUR = [0.1, 0.2, 1e-5, 0.4]


@pytest.mark.parametrize(
    ("text", "model", "terms"),
    [
        (ROS % ("plumb_bob", [0] * 5), "PINHOLE", []),
        (ROS % ("plumb_bob", [*FOUR, 0]), "OPENCV", FOUR),
        (ROS % ("plumb_bob", [*FOUR, 0.5]), "FULL_OPENCV", [*FOUR, 0.5, 0, 0, 0]),
        (ROS % ("rational_polynomial", FOUR * 2), "FULL_OPENCV", FOUR * 2),
        (ROS % ("equidistant", FOUR), "OPENCV_FISHEYE", FOUR),
        (ROS % ("equidistant", [0] * 4), "OPENCV_FISHEYE", [0] * 4),
        (f"height: 480\nwidth: 640\nD: {[*FOUR, 0]}\nK: {MATRIX}\n---\n", "OPENCV", FOUR),
        (OPENCV % (0, [*FOUR, 0]), "OPENCV", FOUR),
        (KALIBR % "pinhole", "OPENCV", FOUR),
    ],
)
def test_yaml_gives_colmaps_model_and_pixels(tmp_path, text, model, terms):
    camera = read(tmp_path, text)

    assert (camera.model.name, camera.params.tolist()) == (model, [615, 616, 320, 240, *terms])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OPENCV % (0, FOUR), "may be a fisheye's"),
        (OPENCV % (0, FOUR * 3), "12 coefficients is not supported"),
        (ROS % ("double_sphere", FOUR), "'double_sphere'"),
        (ROS.replace("615, 0", "615, 3") % ("plumb_bob", FOUR), "skew"),
        (ROS % ("plumb_bob", "[0, 0"), "not valid YAML"),
        (KALIBR % "omni", "'omni'"),
        (KALIBR % "pinhole" + KALIBR.replace("cam0", "cam1") % "pinhole", "2 cameras"),
        ("%YAML:1.0\nCamera.fx: 615\n", "ORB-SLAM"),
        ('<?xml version="1.0"?>\n<opencv_storage/>', "XML"),
    ],
)
def test_other_calibrations_are_refused_by_name(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
