"""`vidmap demo`."""

import argparse
from pathlib import Path

from vidmap_hloc.cli.run import run_and_tell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, required=True, metavar="DIR", help="output folder")
    parser.add_argument("--threads", type=int, metavar="N", help="default: one for each processor")


def execute(arguments: argparse.Namespace) -> None:
    from vidmap_hloc.evaluation.metrics import evaluate
    from vidmap_hloc.evaluation.rendering import write_sequence
    from vidmap_hloc.evaluation.scenes import demo_room, with_wide_lens
    from vidmap_hloc.formats import output_names
    from vidmap_hloc.formats.output_folder import claim_output
    from vidmap_hloc.formats.trajectory import read_trajectory

    scene, folder = with_wide_lens(demo_room()), arguments.output / "scene"
    with claim_output(arguments.output, output_names.of_demo()) as output:
        print(f"Rendering a room to {folder / 'video.mp4'}", flush=True)
        write_sequence(scene, output.new / folder.name, depth=False)
        output.publish()
    report = run_and_tell(folder / "video.mp4", arguments.output, threads=arguments.threads)
    metrics = evaluate(read_trajectory(arguments.output), scene.trajectory)
    focal_error = report.focal / scene.camera.mean_focal_length() - 1
    print(
        f"Against the truth: median error {1000 * metrics.median_error:.2f} mm over a path of "
        f"{metrics.path_length:.1f} m, {metrics.rotation_error:.3f} degrees, "
        f"focal {focal_error:+.2%}."
    )
