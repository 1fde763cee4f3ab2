"""Against an unmodified hloc, if one can be imported."""

import inspect
import runpy
import sys
from pathlib import Path

import pycolmap
import pytest

from foreign_matches import position_error
from vidmap_hloc.hloc import extract_features, match_features, reconstruction

theirs = pytest.importorskip("hloc.reconstruction", reason="hloc is not installed")
triangulation = pytest.importorskip("hloc.triangulation")
exhaustive = pytest.importorskip("hloc.pairs_from_exhaustive")

EXAMPLE = Path(__file__).parents[2] / "examples/hloc_video.py"


@pytest.mark.parametrize(
    "name", ["extract_features", "match_features", "match_dense", "reconstruction"]
)
def test_our_arguments_are_hlocs(name):
    def arguments(module):
        return [(p.name, p.default) for p in inspect.signature(module.main).parameters.values()]

    real = pytest.importorskip(f"hloc.{name}", exc_type=ImportError)
    assert arguments(pytest.importorskip(f"vidmap_hloc.hloc.{name}")) == arguments(real)


@pytest.mark.parametrize("conf", ["vidmap_cpu", "vidmap_cpu_keyframes"])
def test_hloc_reconstructs_and_triangulates_our_tracks(room_folder, room_names, tmp_path, conf):
    images, pairs = room_folder / "images", tmp_path / "pairs.txt"
    features = extract_features.main(extract_features.confs[conf], images, tmp_path)
    exhaustive.main(pairs, features=features)
    matches = match_features.main(match_features.confs[conf], pairs, features.stem, tmp_path)
    ours = reconstruction.main(tmp_path / "ours", images, pairs, features, matches)

    mode = pycolmap.CameraMode.SINGLE
    model = theirs.main(tmp_path / "theirs", images, pairs, features, matches, mode)
    assert model.num_reg_images() == ours.num_reg_images()

    exhaustive.main(pairs, image_list=[image.name for image in ours.images.values()])
    # With pycolmap 4.2, hloc's default verification leaves no pair, whoever made the files.
    paths = tmp_path / "new", tmp_path / "ours", images, pairs, features, matches
    again = triangulation.main(*paths, estimate_two_view_geometries=True)
    assert again.num_points3D() > 0.5 * ours.num_points3D()


def test_our_mapper_solves_hlocs_sift(room_folder, room_names, room_scene, tmp_path):
    pytest.importorskip("kornia", reason="hloc's SIFT needs kornia")
    images, pairs = room_folder / "images", tmp_path / "pairs.txt"
    features = extract_features.main(extract_features.confs["sift"], images, tmp_path)
    exhaustive.main(pairs, features=features)
    matches = match_features.main(match_features.confs["NN-ratio"], pairs, features.stem, tmp_path)
    model = reconstruction.main(tmp_path / "sfm", images, pairs, features, matches)
    assert position_error(model, room_names, room_scene.trajectory.poses.centers) < 0.03


def test_the_example_runs(room_folder, room_names, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["example", str(room_folder / "images"), str(tmp_path)])
    assert runpy.run_path(str(EXAMPLE))["model"].num_reg_images() == len(room_names)
