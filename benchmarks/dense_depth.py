"""Dense depth against true depth, beside OpenCV's StereoSGBM on the same keyframes; and its cost.

One scale serves each clip, and a pixel that has a true depth and no estimate is a miss.
"""

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

import harness
import vidmap_hloc
from harness import Sequence
from stopwatch import Usage
from survey_flight import survey_flight
from vidmap_hloc.dense.agreement import CONFIDENT

THREADS = 2
_DISPARITIES, _WINDOW = 128, 30
# Pixels of disparity at the median depth. The best of these counts for each clip.
_AIMS = 16, 32


def measured(sequence: Sequence, work: Path) -> tuple[harness.Run, Path, Usage]:
    run = harness.run_vidmap(sequence.video, work / "runs" / sequence.name, threads=THREADS)
    shutil.rmtree(output := work / "dense" / sequence.name, ignore_errors=True)
    arguments = "dense", run.folder, f"--output={output}", f"--threads={THREADS}"
    return run, output, harness.measure_module("vidmap_hloc", *arguments, cores=THREADS)


def at_true_pixels(sequence: Sequence, maps: dict[int, np.ndarray]) -> np.ndarray:
    """(2, N) the true depths, and the maps' values there."""
    columns = []
    for index, values in maps.items():
        if (path := sequence.folder / "depth" / f"{index:06d}.png").exists():
            true = np.asarray(cv2.imread(str(path), cv2.IMREAD_UNCHANGED))
            found = cv2.resize(values, true.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
            columns.append(np.array([true, found])[:, true > 0])
    return np.hstack(columns)


def is_right(sequence: Sequence, maps: dict[int, np.ndarray]) -> np.ndarray:
    true, found = at_true_pixels(sequence, maps)
    ratios = found / true / np.median((found / true)[found > 0])
    return (ratios < 1.05) & (ratios > 1 / 1.05)


def sgbm_maps(folder: Path, indices: list[int], aim: float) -> dict[int, np.ndarray]:
    """Each keyframe with the one whose step sideways gives about the disparity `aim`."""
    run = vidmap_hloc.load(folder)
    rows, maps = np.searchsorted(run.indices, indices), {}
    for position, row in enumerate(rows.tolist()):
        others = rows[max(0, position - _WINDOW) : position + _WINDOW + 1]
        relative = np.linalg.inv(run.world_from_cam[row]) @ run.world_from_cam[others]
        sideways, ahead = np.hypot(*relative[:, :2, 3].T) + 1e-9, np.abs(relative[:, 2, 3])
        # Without metres the median depth is 1. Rectification loses what lies ahead or is turned to.
        losses = np.abs(np.log(sideways * run.intrinsics[row, 0, 0] / aim)) + ahead / sideways
        other = others[np.argmin(losses + 4 * np.arccos(relative[:, 2, 2].clip(-1, 1)))]
        maps[indices[position]] = _sgbm(run, folder, row, other)
    return maps


def _sgbm(run: vidmap_hloc.Run, folder: Path, row: int, other: int) -> np.ndarray:
    camera = run.camera(row)
    size, focal = np.array([camera.width, camera.height]), camera.mean_focal_length()
    baseline = run.world_from_cam[other, :3, 3] - run.world_from_cam[row, :3, 3]
    length = np.linalg.norm(baseline) + 1e-12
    down = np.cross(run.world_from_cam[row, :3, 2], baseline)
    down /= np.linalg.norm(down) + 1e-12
    rectified_from_world = np.array([baseline / length, down, np.cross(baseline / length, down)])
    # A square that holds the picture however it is rolled, around where it is turned to.
    side, axis = int(np.hypot(*size)), rectified_from_world @ run.world_from_cam[row, :3, 2]
    center = np.array([side / 2 + _DISPARITIES, side / 2]) - focal * axis[:2] / max(axis[2], 0.2)
    xy = np.indices((side, side + _DISPARITIES))[::-1].reshape(2, -1).T
    rays = np.insert((xy - center) / focal, 2, 1, axis=1) @ rectified_from_world
    pictures = []
    for own in row, other:
        table = np.nan_to_num(camera.img_from_cam(rays @ run.world_from_cam[own, :3, :3]), nan=-9)
        picture = np.asarray(cv2.imread(str(folder / "images" / f"{run.indices[own]:06d}.jpg")))
        x, y = (table - 0.5).astype(np.float32).T.reshape(2, side, -1)
        pictures.append(cv2.remap(picture, x, y, cv2.INTER_LINEAR))
    matcher = cv2.StereoSGBM.create(0, _DISPARITIES, 5, 8 * 75, 32 * 75)
    disparities = (matcher.compute(pictures[0], pictures[1]) / 16).astype(np.float32)
    halved = np.indices(size[::-1] // 2)[::-1].reshape(2, -1).T * 2 + 1.0
    rays = np.insert(camera.cam_from_img(halved), 2, 1, axis=1)
    rays = rays @ (rectified_from_world @ run.world_from_cam[row, :3, :3]).T
    along = np.maximum(rays[:, 2], 1e-3).reshape(size[::-1] // 2)
    x, y = (
        (focal * rays[:, k].reshape(along.shape) / along + center[k]).astype(np.float32)
        for k in (0, 1)
    )
    found = cv2.remap(disparities, x, y, cv2.INTER_NEAREST)
    return np.where(found > 0, focal * length / np.maximum(found, 1e-3) / along, 0)


def accuracy_row(sequence: Sequence, work: Path, with_peer: bool) -> list[str]:
    run, output, usage = measured(sequence, work)
    depths, confidences = (
        {int(path.stem): np.load(path) for path in sorted(output.glob(f"{kind}/*.npy"))}
        for kind in ("depth", "confidence")
    )
    right, confident = (
        is_right(sequence, depths),
        at_true_pixels(sequence, confidences)[1] >= CONFIDENT,
    )
    peers = [
        is_right(sequence, sgbm_maps(run.folder, list(depths), aim)).mean()
        for aim in _AIMS * with_peer
    ]
    shares = right.mean(), confident.mean(), right[confident].mean()
    cost = f"{usage.cpu / run.usage.cpu:.1f}x", f"{usage.peak:.0f}"
    return [
        f"`{sequence.name}`",
        *map("{:.1%}".format, shares),
        f"{max(peers):.1%}" if peers else "",
        *cost,
    ]


def length_rows(work: Path, seconds: float) -> Iterator[list[object]]:
    for own in seconds / 10, seconds:
        run, _, usage = measured(survey_flight(work, own), work)
        keyframes = run.report["keyframes"]
        yield [f"{own:g} s", keyframes, f"{usage.cpu / keyframes:.2f}", f"{usage.peak:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    parser.add_argument("--without-peer", action="store_true")
    parser.add_argument("--flight", type=float, metavar="SECONDS", help="also this and a tenth")
    arguments = parser.parse_args()
    given = harness.find_sequences(arguments.data, arguments.sequences) if arguments.data else []
    print(harness.describe_machine())
    with harness.work_folder(arguments.work) as work:
        header = "Sequence", "Within 5%", "Confident", "Within 5% of those", "StereoSGBM"
        with_depth = [own for own in given if (own.folder / "depth").is_dir()]
        rows = (accuracy_row(own, work, not arguments.without_peer) for own in with_depth)
        harness.print_table([*header, "CPU over the run's", "Peak MB"], rows)
        if arguments.flight:
            header_of_length = "Rendered flight", "Keyframes", "CPU seconds for each", "Peak MB"
            harness.print_table(header_of_length, length_rows(work, arguments.flight))


if __name__ == "__main__":
    main()
