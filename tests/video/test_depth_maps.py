import numpy as np
import pytest

from clips import write_image
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.depth import DepthFolder, sample_depth

METRES = np.linspace(1, 4, 24 * 32, dtype=np.float32).reshape(24, 32)
MILLIMETRES = np.rint(1000 * METRES).astype(np.uint16)


def save(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    else:
        write_image(path, values)


@pytest.mark.parametrize(
    ("file", "values", "index", "name"),
    [
        ("000007.png", MILLIMETRES, 7, None),
        ("000007.npy", METRES[None].astype(">f8"), 7, "a.jpg"),
        ("a.PNG", MILLIMETRES, None, "a.jpg"),
        ("a.jpg.npy", METRES, 0, "a.jpg"),
        ("left/a.png", MILLIMETRES, None, "left/a.jpg"),
        ("part1/000007.png", MILLIMETRES, 7, None),
    ],
)
def test_depth_is_found_and_read_in_metres(tmp_path, file, values, index, name):
    save(tmp_path / file, values)
    folder = DepthFolder(tmp_path, (640, 480))

    depth = folder.read(index, name)

    assert depth.dtype == np.float32
    assert depth == pytest.approx(METRES, abs=1e-3)
    assert folder.warnings == []


@pytest.mark.parametrize(
    ("file", "values", "unit"),
    [("0.png", 5 * MILLIMETRES, 5000), ("0.npy", 5 * MILLIMETRES, 5000), ("0.npy", METRES, 1)],
)
def test_a_given_unit_counts_for_all_but_arrays_in_metres(tmp_path, file, values, unit):
    save(tmp_path / file, values)

    folder = DepthFolder(tmp_path, units_per_metre=5000)

    assert folder.read(None, "0.jpg") == pytest.approx(METRES, abs=1e-3)
    assert folder.units_per_metre == unit and folder.warnings == []


def test_numbered_frame_never_gets_its_neighbours_depth(tmp_path):
    save(tmp_path / "000001.png", MILLIMETRES)

    assert DepthFolder(tmp_path).read(1, "000002.jpg") is None


def test_invalid_values_become_holes_and_files_stay_unchanged(tmp_path):
    values = METRES.copy()
    values[0, :4] = np.nan, np.inf, -np.inf, -2
    save(tmp_path / "000000.npy", values)
    save(tmp_path / "000001.png", np.where(METRES > 3, 65535, MILLIMETRES).astype(np.uint16))
    folder = DepthFolder(tmp_path)

    assert (folder.read(0) == 0).sum() == 4
    assert folder.read(1).max() <= 3
    assert np.array_equal(np.load(tmp_path / "000000.npy"), values, equal_nan=True)


def test_missing_and_damaged_files_are_reported(tmp_path):
    save(tmp_path / "000000.png", MILLIMETRES)
    (tmp_path / "000001.png").write_bytes(b"broken")
    folder = DepthFolder(tmp_path)

    assert folder.read(1) is None and folder.read(2) is None
    assert "1 frames: 2" in folder.warnings[0] and "000001.png" in folder.warnings[1]


@pytest.mark.parametrize("values", [MILLIMETRES, 1000 * METRES])
def test_npy_in_millimetres_is_rescaled_with_a_warning(tmp_path, values):
    save(tmp_path / "000000.npy", values)
    folder = DepthFolder(tmp_path)

    assert folder.read(0) == pytest.approx(METRES, abs=1e-3)
    assert "millimetres" in folder.warnings[0]


@pytest.mark.parametrize(
    ("file", "values", "cause"),
    [
        ("0.jpg", np.ones((24, 32), np.uint8), "holds no depth file"),
        ("0.png", np.ones((24, 32), np.uint8), "8 bits"),
        ("0.png", METRES.astype(np.uint16), "unit is wrong"),
        ("0.png", MILLIMETRES.T, "sideways"),
        ("0.png", MILLIMETRES[:12], "is 32x12 but the frames are 640x480"),
        ("0.npy", METRES / 4, "normalised"),
        ("0.npy", np.ones((24, 32, 3)), "shape"),
        ("0.npy", np.array([{}], dtype=object), "can be read"),
    ],
)
def test_unusable_depth_is_refused_when_opening(tmp_path, file, values, cause):
    save(tmp_path / file, values)

    with pytest.raises(InputError, match=cause):
        DepthFolder(tmp_path, (640, 480))


@pytest.mark.parametrize("map_size", [(80, 60), (640, 480), (960, 720)])
def test_plane_is_exact_at_any_resolution(map_size):
    def plane(x, y):
        return 1 / (0.3 + 2e-4 * x + 4e-4 * y)

    x, y = ((np.arange(side) + 0.5) * 640 / map_size[0] - 0.5 for side in map_size)
    xy = np.random.default_rng(0).uniform(8, 470, (200, 2))

    depth, spread = sample_depth(plane(x, y[:, None]), xy, (640, 480))

    assert depth == pytest.approx(plane(*xy.T), rel=1e-5)
    assert spread.max() < 0.04


@pytest.mark.parametrize("seed", range(5))
def test_sampling_never_blends_across_edges_or_holes(seed):
    rng = np.random.default_rng(seed)
    depth_map = rng.choice([0, 1, 3], (24, 32)).astype(np.float32)
    xy = rng.uniform(-0.49, [63.49, 47.49], (500, 2))

    depth, _ = sample_depth(depth_map, xy, (64, 48))

    columns, rows = ((xy + 0.5) // 2).astype(int).T
    assert depth == pytest.approx(depth_map[rows, columns])


def test_spread_marks_edges_and_outside_points_are_unknown():
    depth_map = np.ones((24, 32), np.float32)
    depth_map[:, 16:] = 2
    xy = np.array([[15.2, 5], [5, 5], [-3, 5], [5, 24], [np.nan, 1]])

    depth, spread = sample_depth(depth_map, xy, (32, 24))

    assert depth.tolist() == [1, 1, 0, 0, 0]
    assert spread == pytest.approx([np.log(2), 0, 0, 0, 0])
    assert sample_depth(depth_map, np.empty((0, 2)), (32, 24))[0].shape == (0,)
    with pytest.raises(InputError, match="sideways"):
        sample_depth(depth_map, xy, (24, 32))
