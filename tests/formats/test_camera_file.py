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
