"""Exact answers in each model's own conventions must give the exact trajectory, in metres."""

import weakref
from dataclasses import dataclass

import cv2
import h5py
import numpy as np
import pytest

pytest.importorskip("torch", reason="needs the extra `learned`")

import stand_ins
import vidmap_hloc
from stand_ins import FOCAL, SIZE
from vidmap_hloc.evaluation.metrics import evaluate
from vidmap_hloc.formats.trajectory import read_trajectory
from vidmap_hloc.models.dense_matcher import DenseMatcher
from vidmap_hloc.models.learned import catalog, roma_v2, transformers_depth
from vidmap_hloc.models.protocols import Picture
from vidmap_hloc.video.frame import Frame

# No two sizes share a scale, and tracking works on a shrunk frame.
SMALL = {
    "video.max_pixels": 36_000,
    "video.auto_mask": False,
    "tracking.max_tracks": 300,
    "models.device": "cpu",
    "models.coarse_size": 160,
    "models.track_size": 256,
    "models.loop_size": 200,
    "models.depth_size": 196,
    "models.focal_views": 3,
    "loops.max_pairs": 1,
}


@pytest.fixture(scope="module")
def oracle():
    return stand_ins.Oracle(frames=28)


@pytest.fixture(scope="module")
def frames(oracle, tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for index, image in enumerate(oracle.images):
        cv2.imwrite(str(folder / f"{index:06d}.png"), image[..., ::-1])
    return folder


@pytest.fixture
def use(torch, monkeypatch):
    """Puts stand-ins, or functions that make them, behind the real adapters."""
    monkeypatch.setattr(catalog, "_packages", lambda name: ("torch",))

    def use(**networks):
        for module, make in networks.items():
            target = f"vidmap_hloc.models.learned.{module}.load_network"
            monkeypatch.setattr(target, lambda setup, make=make: make())

    return use


@pytest.fixture
def paper(use, oracle):
    """The stand-ins of the preset, by adapter."""
    networks = {
        "roma_v2": stand_ins.RomaV2(oracle),
        "da3": stand_ins.DepthAnything3(oracle),
        "geocalib": stand_ins.GeoCalib(oracle),
        "megaloc": stand_ins.MegaLoc(oracle),
        "aliked": stand_ins.aliked,
    }
    use(**{module: lambda module=module: networks[module] for module in networks})
    return networks


@dataclass
class Outcome:
    report: vidmap_hloc.Report
    error: float  # median, metres
    scale: float

    @property
    def has_shape(self):
        return self.report.posed == self.report.frames and self.error < 3e-4

    @property
    def has_scale(self):
        return self.report.metric and abs(self.scale - 1) < 0.005


@pytest.fixture
def solve(oracle, frames, tmp_path):
    def solve(preset="paper", settings=(), **keywords):
        output = tmp_path / "out"
        settings = SMALL | dict(settings)
        report = vidmap_hloc.run(
            frames, output, preset=preset, settings=settings, threads=1, **keywords
        )
        metrics = evaluate(read_trajectory(output), oracle.scene.trajectory)
        return Outcome(report, metrics.median_error, metrics.scale)

    return solve


def picture(oracle, index, size=SIZE) -> Picture:
    return Frame(index, 0.0, np.zeros(size[::-1], np.uint8), lambda: oracle.images[index])


def test_the_paper_preset_recovers_the_path_in_metres(paper, solve, tmp_path):
    outcome = solve()

    assert outcome.has_shape and outcome.has_scale, outcome
    assert outcome.report.focal == pytest.approx(FOCAL, rel=0.002)
    assert outcome.report.loops["accepted"] > 0
    assert max(paper["roma_v2"].batch_sizes) == 3
    (shared,) = paper["geocalib"].shared
    assert len(shared) == 3 and not (shared % 2).any()
    with h5py.File(tmp_path / "out" / "features.h5") as file:
        assert file.attrs["focal_prior"] == pytest.approx(stand_ins.GeoCalib.bias * FOCAL)
        assert file.attrs["depth_focal"] == file.attrs["focal_prior"]
        rows, depth = file["000000.jpg/keypoints"][:, 1], file["000000.jpg/depth"][()]
    in_sky = rows < stand_ins.SKY_ROWS * SIZE[1] - 2
    assert in_sky.any() and not depth[in_sky].any()


def test_half_a_pixel_of_slip_spoils_the_path(paper, solve, oracle):
    paper["roma_v2"] = stand_ins.RomaV2(oracle, slip=0.5)

    assert not solve().has_shape


def test_a_focal_of_the_wrong_image_size_spoils_the_scale(paper, solve, oracle):
    paper["da3"] = stand_ins.DepthAnything3(oracle, slip=True)

    outcome = solve()

    assert outcome.has_shape and not outcome.has_scale


@pytest.mark.parametrize(
    ("name", "module", "network"),
    [("roma", "roma_v1", stand_ins.RomaV1), ("tiny-roma", "tiny_roma", stand_ins.TinyRoma)],
)
def test_matchers_without_covariance_recover_the_path(use, solve, oracle, name, module, network):
    use(**{module: lambda: network(oracle)}, da3=lambda: stand_ins.DepthAnything3(oracle))

    outcome = solve("cpu", {"models.matcher": name, "models.depth": "da3"})

    assert outcome.has_shape and outcome.has_scale, outcome


def test_depth_pro_gives_metres_at_a_held_camera(paper, solve, oracle, monkeypatch, tmp_path):
    transformers = pytest.importorskip("transformers")
    processor = transformers.DepthProImageProcessor(size={"height": 192, "width": 192})
    model = transformers_depth.TransformersDepth(stand_ins.DepthPro(oracle), processor, "cpu", 196)
    monkeypatch.setattr(transformers_depth, "load", lambda setup: model)
    camera = tmp_path / "camera.txt"
    camera.write_text(f"SIMPLE_PINHOLE {SIZE[0]} {SIZE[1]} {FOCAL} {SIZE[0] / 2} {SIZE[1] / 2}")

    outcome = solve(settings={"models.depth": "apple/DepthPro-hf"}, camera=camera)

    assert outcome.has_shape and outcome.has_scale, outcome


def test_roma_v2_covariance_arrives_in_working_pixels(torch, oracle):
    network = stand_ins.RomaV2(oracle)
    matcher = DenseMatcher(lambda: roma_v2.RomaV2(network, torch.device("cpu")), 160, 144, 1)
    first, second = (matcher.view(picture(oracle, index)) for index in (0, 1))
    points = np.array([[100.0, 80.0]], np.float32)

    fine = matcher.match(first, second, points, None)
    coarse = matcher.follow(first, first, second, points, fine)

    for matches, cell in ((fine, (2, 2)), (coarse, np.divide(SIZE, 160))):
        expected = network.covariance * np.outer(cell, cell)
        np.testing.assert_allclose(matches.covariances[0], expected, rtol=1e-3)
    assert network.described == [0, 1]


def test_only_the_stages_whose_model_changed_run_again(paper, solve):
    matcher, depth, focal = paper["roma_v2"], paper["da3"], paper["geocalib"]

    def work():
        return np.array([len(matcher.batch_sizes), depth.calls, len(focal.shared)])

    def stages_run(**changes):
        before = work()
        settings.update({f"models.{key}": value for key, value in changes.items()})
        solve(settings=settings)
        return (work() > before).tolist()

    # A second pass follows the first map, and so would run again whenever that changes.
    settings = {"video.end": 0.4, "tracking.second_pass": False}
    assert stages_run() == [True, True, True]
    assert stages_run(batch_size=1) == [False, False, False]
    assert stages_run(depth_size=168) == [False, True, False]
    assert stages_run(focal_views=2) == [False, False, True]
    assert stages_run(track_size=224) == [True, True, True]


def test_one_large_network_is_alive_at_a_time(use, solve, oracle):
    alive, crowds = weakref.WeakSet(), []

    def counted(kind):
        def make():
            alive.add(network := kind(oracle))
            crowds.append(len(alive))
            return network

        return make

    use(
        roma_v2=counted(stand_ins.RomaV2),
        da3=counted(stand_ins.DepthAnything3),
        geocalib=counted(stand_ins.GeoCalib),
        megaloc=counted(stand_ins.MegaLoc),
        aliked=lambda: stand_ins.aliked,
    )

    solve()

    # Four are tried at the start; then tracking, retrieval, loops, focal and depth.
    assert crowds == [1] * 9
    assert not alive


def test_a_depth_folder_takes_the_place_of_the_depth_model(paper, solve, oracle, tmp_path):
    folder = tmp_path / "depth"
    folder.mkdir()
    for index in range(len(oracle.images)):
        np.save(folder / f"{index:06d}.npy", oracle.depth(index, SIZE))

    outcome = solve(settings={"video.end": 0.4}, depth_dir=folder)

    assert outcome.has_scale and paper["da3"].calls == 0
    assert any("da3 was not run" in warning for warning in outcome.report.warnings)
