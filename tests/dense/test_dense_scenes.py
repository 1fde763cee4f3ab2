"""Depth maps of rendered scenes, against the renderer's own."""

from dataclasses import replace

import numpy as np
import pytest

import box_room as box
import vidmap_hloc
from dense_runs import DenseRun, is_within, short_room
from footage import frames_of, solve_frames, with_subject
from vidmap_hloc.evaluation.scenes import forward_walk, room_tour, straight_road
from vidmap_hloc.results.finished_run import read_finished_run
from vidmap_hloc.results.shots import Shot, pixel_centers
from vidmap_hloc.results.solved_part import read_part


def assert_right(run, min_share, min_confident):
    true, found, confidence = run.pixels()
    is_right, is_confident = is_within(true, found)[true > 0], confidence[true > 0] >= 0.5
    assert is_right.mean() > min_share
    assert is_confident.mean() > min_confident and is_right[is_confident].mean() > 0.95


def test_a_walk_along_bare_walls(tmp_path):
    run = DenseRun.of(forward_walk(60, (320, 240)), tmp_path)

    assert_right(run, 0.8, 0.1)


def test_the_sky_is_unknown(tmp_path):
    run = DenseRun.of(straight_road(30, (400, 224)), tmp_path, fps=10, pixels=40_000)

    true, found, _ = run.pixels()
    assert np.mean(true == 0) > 0.05 and np.mean(found[true == 0] > 0) < 0.05
    assert is_within(true, found)[true > 0].mean() > 0.6


def test_a_rolling_shutter(tmp_path):
    scene = replace(room_tour(50, (320, 240)), readout=0.9)
    run = DenseRun.of(scene, tmp_path)

    assert_right(run, 0.75, 0.3)
    part = read_part(read_finished_run(run.run), 0)[0]
    shot, xy = Shot(part, 20), pixel_centers((8, 6), part.size)
    assert np.abs(shot.lens.pixels(shot.rays(xy)) - xy).max() > 2
    assert shot.pixels(shot.rays(xy)) == pytest.approx(xy, abs=0.15)


def in_the_box(folder, rays_of, **keywords):
    """The distances of the walls, the cosines of their rays, and the depths that were found."""
    truth = box.walk()
    run = solve_frames(box.render(truth, lambda _: rays_of(1, 1)), folder, **keywords)
    vidmap_hloc.dense_depth(run.folder, folder / "dense", pixels=30_000, threads=1)
    maps = DenseRun(None, run.folder, folder / "dense").maps()
    height, width = next(iter(maps.values())).shape
    rays = rays_of(run.report.camera["width"] / width, run.report.camera["height"] / height)
    offsets = [box.wall_points(rays, truth.poses, k)[0] - truth.poses.centers[k] for k in maps]
    return np.linalg.norm(offsets, axis=3), rays[..., 2], np.array([*maps.values()])


def coarse_offsets(width, height, across, down):
    x, y = box.offsets(round(width / across), round(height / down))
    return across * x, down * y


def test_a_fisheye_has_depth_out_to_its_rim(tmp_path):
    (camera := tmp_path / "camera.txt").write_text("OPENCV_FISHEYE 384 288 130 130 192 144 0 0 0 0")

    distances, cosines, found = in_the_box(
        tmp_path,
        lambda *step: box.fisheye_rays(*coarse_offsets(384, 288, *step), 130),
        camera=camera,
    )

    is_right = is_within(distances * cosines, found)
    assert is_right[:, cosines > 0.5].mean() > 0.9
    assert is_right[:, (cosines > 0.1) & (cosines < 0.5)].mean() > 0.7
    assert (cosines < 0).any() and not found[:, cosines < 0].any()


def test_a_panorama_has_distances_all_around(tmp_path):
    distances, _, found = in_the_box(
        tmp_path, lambda *step: box.sphere_rays(*coarse_offsets(512, 256, *step), 512)
    )

    is_right = is_within(distances, found)
    assert is_right.mean() > 0.9
    assert (
        min(own.mean() for own in (is_right[:, :8], is_right[:, -8:], is_right[..., [0, -1]])) > 0.7
    )


def test_a_mover_is_unknown(tmp_path):
    scene = short_room(frames=50)
    run = DenseRun.of(scene, tmp_path, with_subject(frames_of(scene)))

    true, found, _ = run.pixels()
    height, width = true.shape[1:]
    y, x = np.indices((height, width))
    distances = np.hypot(x - width / 2, y - 2 * height / 3) / height
    assert np.mean(found[:, distances < 0.3] > 0) < 0.02
    assert is_within(true, found)[:, distances > 0.5].mean() > 0.5
