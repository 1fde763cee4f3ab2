"""Stages of the pipeline measured alone, each in a process of its own."""

import tempfile
from pathlib import Path

from harness import in_child
from stopwatch import Stopwatch, Usage
from vidmap_hloc.formats.run_folder import RunFolder
from vidmap_hloc.mapping.mapper import reconstruct
from vidmap_hloc.pipeline.front_end.inputs import Footage, open_inputs
from vidmap_hloc.pipeline.front_end.schedule import run_front_end
from vidmap_hloc.pipeline.options import Options
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.process import tune_process
from vidmap_hloc.support.progress import Progress
from vidmap_hloc.support.threads import single_threaded_libraries
from vidmap_hloc.synthetic.simulation import WalkOptions, simulate_walk


def simulated_walk(keyframes: int) -> Correspondences:
    """With loops and depth."""
    options = WalkOptions(
        num_keyframes=keyframes, length=0.4 * keyframes, shape="circuit", depth_priors=True
    )
    return simulate_walk(options).correspondences


def measure_mapper(walk: Correspondences, threads: int) -> tuple[Usage, int]:
    """Also the number of keyframes in the largest part."""
    return in_child(_map, walk, threads, cores=threads)


def measure_front_end(video: Path, threads: int) -> Usage:
    return in_child(_track, video, threads, cores=threads)


def _map(correspondences: Correspondences, threads: int) -> tuple[Usage, int]:
    tune_process()
    watch = Stopwatch()
    with single_threaded_libraries():
        mapped = reconstruct(correspondences, Options().mapper, threads=threads)
    return watch.read(), max(len(part.images) for part in mapped.sparse_map.parts)


def _track(video: Path, threads: int) -> Usage:
    tune_process()
    watch = Stopwatch()
    with tempfile.TemporaryDirectory() as folder, single_threaded_libraries():
        inputs, output = open_inputs(Footage(video), Options(), threads), RunFolder(Path(folder))
        run_front_end(inputs, output, Progress())[1].write(output.hloc)
        return watch.read()
