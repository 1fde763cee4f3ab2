"""Accuracy on real sequences against SIFT + GLOMAP, on the frames that GLOMAP was given."""

import argparse
import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import av

import harness
import vidmap_hloc
from accuracy_plots import plot_paths
from harness import Sequence, length_text, run_even_if_doubtful
from peer import run_peer
from vidmap_hloc.evaluation.metrics import Metrics, evaluate
from vidmap_hloc.formats.atomic import atomic_path
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.trajectory import read_trajectory

# The stride, and the median error in metres, of uncalibrated SIFT + GLOMAP in pycolmap 4.2.1.
# Measuring them takes an hour of CPU time, which --run-peer spends.
RECORDED_PEER = {
    "tsukuba": (1, 0.0025),
    "7scenes_redkitchen": (7, 0.0342),
    "icl_living_room_2": (6, 0.0152),
    "tum_fr1_rpy": (5, 0.0158),
    "euroc_mh01": (4, 0.0018),
    "kitti_00_loop": (3, 7.64),
}
DROPPED_FRAMES = 10
REENCODING_CRF = 26


@dataclass(frozen=True)
class Score:
    report: vidmap_hloc.Report
    on_peer_frames: Metrics
    on_all_frames: Metrics


def uncalibrated(sequence: Sequence, folder: Path) -> vidmap_hloc.Report:
    return run_even_if_doubtful(sequence.video, folder)


def calibrated(sequence: Sequence, folder: Path) -> vidmap_hloc.Report:
    return run_even_if_doubtful(sequence.video, folder, camera=sequence.folder / "camera.txt")


def started_late(sequence: Sequence, folder: Path) -> vidmap_hloc.Report:
    with av.open(str(sequence.video)) as container:
        start = (DROPPED_FRAMES - 0.5) / (container.streams.video[0].average_rate or 30)
    return run_even_if_doubtful(sequence.video, folder, settings={"video.start": start})


def encoded_again(sequence: Sequence, folder: Path) -> vidmap_hloc.Report:
    video = folder.parent / "encoded_again.mp4"
    if not video.exists():
        with atomic_path(video) as temporary:
            encode(sequence.video, temporary)
    return run_even_if_doubtful(video, folder)


def encode(video: Path, copy: Path) -> None:
    with av.open(str(video)) as source, av.open(str(copy), "w") as target:
        original = source.streams.video[0]
        settings = {"crf": str(REENCODING_CRF), "preset": "veryfast"}
        stream = target.add_stream("libx264", original.average_rate, settings)
        stream.width, stream.height = original.width, original.height
        for frame in source.decode(original):
            frame.pict_type = av.video.frame.PictureType.NONE
            target.mux(stream.encode(frame))
        target.mux(stream.encode())


VARIANTS: dict[str, Callable[[Sequence, Path], vidmap_hloc.Report]] = {
    "uncalibrated": uncalibrated,
    "calibrated": calibrated,
    "late": started_late,
    "encoded": encoded_again,
}


def peer_figures(sequence: Sequence, work: Path, measure: bool) -> tuple[int, float]:
    if sequence.name in RECORDED_PEER and not measure:
        return RECORDED_PEER[sequence.name]
    peer = run_peer(sequence, work)
    if peer.trajectory is None:
        raise SystemExit(f"GLOMAP made no model of {sequence.name}. Leave it out of --sequences.")
    truth = read_trajectory(sequence.groundtruth)
    metrics = evaluate(read_trajectory(peer.trajectory), truth, every=peer.every, time_offset=0)
    return peer.every, metrics.median_error


def run_folder(work: Path, sequence: Sequence, variant: str) -> Path:
    # The two that share their tracks share a folder, and so its cache.
    return work / "accuracy" / sequence.name / variant.removeprefix("un")


def score(sequence: Sequence, variant: str, every: int, work: Path) -> Score:
    folder = run_folder(work, sequence, variant)
    folder.mkdir(parents=True, exist_ok=True)
    report = VARIANTS[variant](sequence, folder)
    ours, truth = read_trajectory(folder), read_trajectory(sequence.groundtruth)
    (folder.parent / f"{variant}.txt").write_bytes((folder / "trajectory.txt").read_bytes())
    return Score(report, *(evaluate(ours, truth, every=n, time_offset=0) for n in (every, 1)))


def details(sequence: Sequence, found: Score) -> list[str]:
    report = found.report
    true_camera = read_camera(sequence.folder / "camera.txt", harness.video_size(sequence.video))
    return [
        f"{found.on_all_frames.posed:.1%}",
        length_text(found.on_all_frames.ate_rmse),
        f"{found.on_all_frames.path_auc:.1f}",
        f"{report.focal / true_camera.mean_focal_length() - 1:+.1%}",
        str(report.camera["model"]),
        f"{1000 * report.readout:.0f} ms",
        f"{report.reprojection_error:.2f} px",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    add = parser.add_argument
    add("--variants", type=harness.comma_list, default=list(VARIANTS), help=",".join(VARIANTS))
    add("--run-peer", action="store_true", help="measure GLOMAP instead of using recorded figures")
    add("--plot", type=Path, metavar="PNG", help="also draws the videos in DATA/wild that solve")
    arguments = parser.parse_args()
    if not arguments.data or set(arguments.variants) - set(VARIANTS):
        parser.error(f"give --data, and variants among {', '.join(VARIANTS)}")
    sequences = harness.find_sequences(arguments.data, arguments.sequences)
    variants, first = arguments.variants, arguments.variants[0]
    ratios: dict[str, list[float]] = {variant: [] for variant in variants}
    rows, detail_rows = [], []
    with harness.work_folder(arguments.work) as work:
        for sequence in sequences:
            every, peer_error = peer_figures(sequence, work, arguments.run_peer)
            scores = {variant: score(sequence, variant, every, work) for variant in variants}
            rows.append([sequence.name, length_text(peer_error)])
            for variant, found in scores.items():
                error = found.on_peer_frames.median_error
                ratios[variant].append(error / peer_error)
                rows[-1].append(f"{length_text(error)} ({error / peer_error:.2f})")
            detail_rows.append([sequence.name, *details(sequence, scores[first])])
        means = [f"{geometric_mean(ratios[variant]):.2f}" for variant in variants]
        rows.append(["Geometric mean of the ratios", "", *means])
        harness.print_table(["Median error (ratio)", "GLOMAP", *variants], rows)
        header = "Posed", "ATE RMSE", "AUC", "Focal error", "Camera", "Readout", "Reprojection"
        harness.print_table([f"All frames, {first}", *header], detail_rows)
        if arguments.plot:
            paths: dict[str, tuple[Path, Path | None]] = {
                s.name: (run_folder(work, s, first).parent / f"{first}.txt", s.groundtruth)
                for s in sequences
            }
            for video in sorted(arguments.data.glob("wild/*.mp4")):
                with contextlib.suppress(vidmap_hloc.ReconstructionError):
                    vidmap_hloc.run(video, work / "accuracy" / video.stem)
                    paths[video.stem] = work / "accuracy" / video.stem / "trajectory.txt", None
            plot_paths(arguments.plot, paths)


if __name__ == "__main__":
    main()
