"""report.html in headless Chromium, judged by what it draws."""

import base64
import json
import re
from dataclasses import replace

import cv2
import numpy as np
import pycolmap
import pytest
from scipy.spatial.transform import Rotation

import vidmap_hloc
from browser import chromium, opened, settle
from clips import texture
from dense_runs import DenseRun, short_room
from marker_runs import certain, sparse_map_of
from room_clip import write_room_clip
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.scene.correspondences import Keypoints
from vidmap_hloc.scene.sparse_map import FramePoses, Part
from vidmap_hloc.scene.trust import Cause
from vidmap_hloc.viewer.comparison import write_comparison
from vidmap_hloc.viewer.page import write_page
from vidmap_hloc.viewer.reconstruction import ShownRun, reconstruction_page
from vidmap_hloc.viewer.thumbnails import Thumbnails

MARKUP = "</script><script>alert(1)</script><!--<img src=x onerror=alert(2)>$data"
BLUE, ORANGE, GREEN, RED = (88, 180, 255), (255, 160, 64), (79, 220, 154), (255, 93, 108)
TRACK_LENGTH, FRAME_STEP = 4, 10


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def circle(count):
    angles = np.linspace(0, 2 * np.pi, count)
    centers = 5 * np.column_stack([1 - np.cos(angles), 0 * angles, np.sin(angles)])
    return Poses(Rotation.from_rotvec(np.outer(angles, [0, -1, 0])).as_matrix(), centers)


def walk(count, per_image=40, num_parts=1, parallax=True, grain=6):
    """Keyframes on a circle. The first of each track's four observations comes by a loop."""
    rng = np.random.default_rng(0)
    poses, indices = circle(count), FRAME_STEP * np.arange(count)
    poses = Poses(poses.cam_from_world, poses.centers * parallax)
    parts, frames = [], []
    for images in np.split(np.arange(count), num_parts):
        tracks = (per_image * images[:, None] + np.arange(per_image * parallax)).astype(int)
        tracks = tracks.reshape(len(images) // 4, TRACK_LENGTH, -1).transpose(0, 2, 1).ravel()
        near = poses.centers[tracks[::TRACK_LENGTH] // per_image]
        part = Part(
            images=images,
            poses=poses[images],
            points=near + rng.normal(0, 0.7, near.shape),
            track_starts=TRACK_LENGTH * np.arange(len(near) + 1),
            keypoints=tracks,
            errors=rng.uniform(0, 1, len(tracks)),
            is_loop=(tracks // per_image) % TRACK_LENGTH == 0,
            has_parallax=parallax,
            metric=True,
        )
        parts.append(part)
        own = indices[images]
        frames.append(
            FramePoses(
                own,
                own / 30,
                part.poses,
                0 * own + 500.0,
                (own >= 50) & (own <= 70),
                *np.zeros((2, len(own), 2)),
                np.zeros(len(own), int),
            )
        )
    xy = rng.uniform(0, (640, 480), (count * per_image, 2))
    camera = pycolmap.Camera(model="SIMPLE_PINHOLE", width=640, height=480, params=[500, 320, 240])
    sparse_map = replace(
        sparse_map_of(parts, [camera], np.zeros(count, int), xy),
        loops=np.array([(0, count - 1), (1, count // 2 - 2)]),
        loop_accepted=np.array([True, False]),
        depth_scales=rng.uniform(0.9, 1.1, count),
        is_weak=np.arange(count) == 5,
    )
    picture = texture((640, 480), grain=grain)
    thumbnails = Thumbnails(sparse_map, lambda _: picture)
    colors = [np.tile(np.uint8([255, 0, 255]), (len(part.points), 1)) for part in parts]
    keypoints = Keypoints(per_image * np.arange(count + 1), xy)
    return ShownRun(
        sparse_map,
        frames,
        list(map(certain, frames)),
        colors,
        keypoints,
        indices,
        indices / 30,
        thumbnails,
    )


def report(folder, solution, title="walk.mp4", warnings=()):
    page = reconstruction_page(title, solution, {}, list(warnings), {"tracking": 2.0})
    write_page(folder / "report.html", page)
    return folder / "report.html"


def pixels(tab, canvas):
    settle(tab)
    address = tab.evaluate("id => document.getElementById(id).toDataURL()", canvas)
    content = np.frombuffer(base64.b64decode(address.partition(",")[2]), np.uint8)
    return cv2.imdecode(content, cv2.IMREAD_COLOR)[..., ::-1].astype(int)


def area(image, color):
    return int((np.abs(image - color).max(axis=2) < 12).sum())


def embedded(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text())[1])


def wait_for_picture(tab, frame):
    tab.locator("#picture-legend").get_by_text(f"Frame {frame}", exact=True).wait_for()


def test_a_real_run_opens_offline(browser, tmp_path):
    name = "<b onclick=x>&amp; $data.mp4"
    result = vidmap_hloc.run(write_room_clip(tmp_path / name), tmp_path / "run", threads=1)

    with opened(browser, tmp_path / "run/report.html") as tab:
        wait_for_picture(tab, 0)
        assert tab.inner_text("h1") == name
        assert f"{result.focal:.1f} px" in tab.inner_text("#facts")
        assert result.camera["model"] in tab.inner_text("#tables")
        assert "Tracking" in tab.inner_text("#tables")
        assert area(pixels(tab, "space"), BLUE) > 100
        assert area(pixels(tab, "picture"), BLUE) > 1000
    assert str(tmp_path) not in (tmp_path / "run/report.html").read_text()


def test_the_map_is_drawn_and_answers_the_mouse(browser, tmp_path):
    with opened(browser, report(tmp_path, walk(40))) as tab:
        first = pixels(tab, "space")
        assert min(area(first, color) for color in [(255, 26, 255), BLUE]) > 10
        assert area(first, GREEN) == area(first, RED) == 0
        tab.mouse.move(400, 300)
        tab.mouse.down()
        tab.mouse.move(520, 340)
        tab.mouse.up()
        turned = pixels(tab, "space")
        assert (turned != first).mean() > 0.005
        tab.mouse.wheel(0, 900)
        assert area(pixels(tab, "space"), BLUE) < 0.6 * area(turned, BLUE)
        tab.click("#view-all")
        assert (pixels(tab, "space") == first).all()
        tab.click("text=Accepted loops")
        assert area(pixels(tab, "space"), GREEN) > 10 and area(pixels(tab, "space"), RED) == 0
        tab.click("text=Rejected loops")
        assert area(pixels(tab, "space"), RED) > 10


def test_the_dense_cloud_fills_more_of_the_view_than_the_sparse_one(browser, tmp_path):
    run, covered = DenseRun.of(short_room(), tmp_path, pixels=60_000), []
    for folder in run.run, run.dense:
        with opened(browser, folder / "report.html") as tab:
            shown = pixels(tab, "space")
            tab.click("#layers >> text=Points")
            covered.append((pixels(tab, "space") != shown).any(axis=-1).mean())

    assert covered[1] > 1.3 * covered[0] > 0


def test_the_timeline_shows_each_keyframe_with_its_kind_of_tracks(browser, tmp_path):
    with opened(browser, report(tmp_path, walk(40))) as tab:
        wait_for_picture(tab, 0)
        picture = pixels(tab, "picture")
        assert area(picture, ORANGE) > 500 > area(picture, BLUE)
        tab.keyboard.press("ArrowRight")
        wait_for_picture(tab, 10)
        picture = pixels(tab, "picture")
        assert area(picture, BLUE) > 500 > area(picture, ORANGE)
        width = tab.locator("#scrubber").bounding_box()["width"]
        tab.click("#scrubber", position={"x": width * 30 / 39, "y": 10})
        assert "frame 300," in tab.inner_text("#position")
        assert tab.locator("#plots canvas").count() == 4
        tab.click("#play")
        tab.locator("#position", has_text="Keyframe 40 of 40").wait_for()


def test_warnings_link_to_their_frames_and_stay_text(browser, tmp_path):
    warnings = ["Too few points are seen in frames 50-52, 300; a prior holds them.", MARKUP]

    with opened(browser, report(tmp_path, walk(40, num_parts=2), MARKUP, warnings)) as tab:
        assert tab.inner_text("h1") == MARKUP
        assert tab.locator("#warnings p").all_inner_texts() == warnings
        tab.click("#warnings >> text=300")
        assert tab.input_value("#parts") == "Part 1: frames 200-390"
        tab.click("#warnings >> text=50-52")
        assert "frame 50, 1.67 s, weak" in tab.inner_text("#position")
        assert area(pixels(tab, "strip"), (240, 192, 90)) > 100
        tab.select_option("#parts", index=1)
        assert "frame 200," in tab.inner_text("#position")


def test_a_pan_shows_its_cameras(browser, tmp_path):
    with opened(browser, report(tmp_path, walk(8, parallax=False))) as tab:
        assert "No parallax" in tab.inner_text("#space-note")
        assert "There are no points" in tab.inner_text("#plots")
        assert area(pixels(tab, "space"), (255, 255, 255)) > 200


@pytest.fixture(scope="module")
def long_report(tmp_path_factory):
    """It fills the budgets of points, tracks and pictures; noise is the worst case for JPEG."""
    folder = tmp_path_factory.mktemp("long")
    return report(folder, walk(10_000, per_image=400, grain=2))


def test_ten_thousand_keyframes_fit_in_30_mb(long_report):
    assert long_report.stat().st_size < 30e6
    assert 5 in [picture["step"] for picture in embedded(long_report)["pictures"]]  # the weak one


def test_ten_thousand_keyframes_can_be_browsed(browser, long_report):
    with opened(browser, long_report, size=(1000, 700)) as tab:
        tab.keyboard.press("End")
        wait_for_picture(tab, 99990)
        assert "300,000 of 1,000,000" in tab.inner_text("#space-note")
        assert area(pixels(tab, "space"), (255, 26, 255)) > 1000


def trajectories():
    truth = Trajectory(1.7e9 + np.arange(90) / 30, circle(90))
    turn = Rotation.from_rotvec([0.3, 1.0, -2.0]).as_matrix()
    exact = Poses(truth.poses.cam_from_world @ turn.T, 7 * truth.poses.centers @ turn.T + 100)
    drifting = Poses(exact.cam_from_world, exact.centers + np.linspace(0, 4, 90)[:, None] ** 2)
    return truth, {
        "exact": Trajectory(truth.times[::3], exact[::3]),
        MARKUP: Trajectory(truth.times, drifting),
        "elsewhen": Trajectory(truth.times + 50, exact),
    }


def test_a_comparison_aligns_to_the_truth_or_else_to_the_first(tmp_path):
    truth, estimates = trajectories()

    write_comparison(tmp_path / "truth.html", estimates, truth)
    write_comparison(tmp_path / "first.html", estimates, None)

    rows = embedded(tmp_path / "truth.html")["tables"][0]["rows"]
    errors = {name: float(error.split()[0]) for name, _, error, _ in rows}
    assert errors["exact"] < 1e-4 < 0.01 < errors[MARKUP]
    page = embedded(tmp_path / "first.html")
    assert page["facts"]["aligned to"] == "exact"
    assert [path["name"] for path in page["spaces"][0]["paths"]] == ["exact", MARKUP]


def test_a_comparison_draws_each_trajectory(browser, tmp_path):
    truth, estimates = trajectories()
    write_comparison(tmp_path / "report.html", estimates, truth)

    with opened(browser, tmp_path / "report.html") as tab:
        image = pixels(tab, "space")
        assert min(area(image, BLUE), area(image, ORANGE)) > 200
        assert MARKUP in tab.inner_text("#layers")
        assert "elsewhen is left out" in tab.inner_text("#warnings")


def test_doubtful_frames_are_marked_on_the_path_and_the_timeline(browser, tmp_path):
    shown, magenta = walk(40), (255, 79, 216)
    with opened(browser, report(tmp_path, shown)) as tab:
        assert area(pixels(tab, "strip"), magenta) == area(pixels(tab, "space"), magenta) == 0
    shown.trust[0].causes[20:30] = Cause.JUMP

    with opened(browser, report(tmp_path, shown)) as tab:
        assert min(area(pixels(tab, canvas), magenta) for canvas in ("strip", "space")) > 200
        tab.evaluate("goToStep(25)")
        assert "doubtful" in tab.get_by_text("Keyframe 26 of 40").inner_text()


def test_each_segment_is_listed_and_has_a_line_of_its_own(browser, tmp_path):
    shown, orange = walk(40), (255, 160, 64)
    shown.trust[0].causes[20:], shown.trust[0].segments[20:] = Cause.OTHER_SEGMENT, 1

    with opened(browser, report(tmp_path, shown)) as tab:
        assert tab.get_by_text("Segments, each right in itself").count() == 1
        tab.get_by_text("Doubtful path").click()
        before = area(pixels(tab, "space"), orange)
        tab.get_by_text("Segment 1").click()
        assert before > area(pixels(tab, "space"), orange) + 100
