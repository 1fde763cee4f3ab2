"""Simulated walks, stored as COLMAP and hloc store their matches."""

import contextlib
import functools
import sqlite3
from dataclasses import replace

import h5py
import numpy as np
import pycolmap

from vidmap_hloc.evaluation.simulation import WalkOptions, simulate_walk
from vidmap_hloc.formats.database_writer import fundamental_geometry, write_database
from vidmap_hloc.geometry.alignment import fit_sim3
from vidmap_hloc.scene.match_set import ordered_pair

NUM_IMAGES = 16
# Not padded, so that only a natural sort puts them in order.
NAMES = [f"frame{index}.png" for index in range(NUM_IMAGES)]
MAX_ERROR = 0.05  # metres, on a walk of 8


@functools.cache
def short_walk(**changes):
    options = WalkOptions(
        num_keyframes=NUM_IMAGES, length=8.0, calibrated=False, outlier_share=0, hops=(1, 2, 4)
    )
    return simulate_walk(replace(options, **changes))


def stored_alphabetically(walk, names=NAMES):
    """The walk's correspondences under `names`, numbered as COLMAP would number them."""
    given = walk.correspondences
    order = np.argsort(names)
    rank = np.argsort(order).tolist()
    xy = np.split(given.keypoints.xy, given.keypoints.offsets[1:-1])
    xy = [xy[image] for image in order]
    keypoints = type(given.keypoints)(np.cumsum([0, *map(len, xy)]), np.concatenate(xy))
    pairs = [ordered_pair(rank[p.first], rank[p.second], p.matches) for p in given.pairs]
    return replace(given, names=sorted(names), keypoints=keypoints, pairs=pairs, times=None)


def make_database(path, names=NAMES, walk=None, **changes):
    stored = replace(stored_alphabetically(walk or short_walk(), names), **changes)
    write_database(path, stored, fit=fundamental_geometry)
    return path


def run_sql(path, script):
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def make_hloc_files(folder, names=NAMES, dense=False):
    """Returns the paths of the pairs, features and matches. Every third pair is reversed."""
    given = short_walk().correspondences
    xy = np.split(given.keypoints.xy - 0.5, given.keypoints.offsets[1:-1])
    paths = folder / "pairs.txt", folder / "features.h5", folder / "matches.h5"
    with h5py.File(paths[1], "w") as file:
        for name, points in zip(names, xy, strict=True):
            file[f"{name}/keypoints"] = points.astype(np.float32)
            file[f"{name}/{'score' if dense else 'scores'}"] = np.ones(len(points))
    with h5py.File(paths[2], "w") as file:
        for number, pair in enumerate(given.pairs):
            step = -1 if number % 3 == 0 else 1
            ends, matches = (pair.first, pair.second)[::step], pair.matches[:, ::step]
            length = matches[:, 0].max() + 1 if dense else len(xy[ends[0]])
            matches0 = np.full(length, -1, np.int32 if dense else np.int16)
            matches0[matches[:, 0]] = matches[:, 1]
            group = file.create_group("/".join(names[end].replace("/", "-") for end in ends))
            group.update(matches0=matches0, matching_scores0=np.full(length, 0.5, np.float16))
    paths[0].write_text("".join(f"{names[p.first]} {names[p.second]}\n" for p in given.pairs))
    return paths


def position_error(model, names=NAMES, centers=None):
    """The largest distance from the true centres after alignment; all images need a pose."""
    if not isinstance(model, pycolmap.Reconstruction):
        model = pycolmap.Reconstruction(model)
    centers = short_walk().poses.centers if centers is None else centers
    found = np.array([model.find_image_with_name(name).projection_center() for name in names])
    return fit_sim3(found, centers).errors(found, centers).max()
