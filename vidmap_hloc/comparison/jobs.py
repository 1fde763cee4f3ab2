"""The steps that are measured, each in its own process."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import pycolmap

from vidmap_hloc.exports.database import read_run_tracks
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.camera import read_camera
from vidmap_hloc.formats.database_reader import read_database
from vidmap_hloc.formats.database_writer import write_database
from vidmap_hloc.interop import vanilla
from vidmap_hloc.interop.models_folder import write_models, write_reconstructions
from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.interop.solve import solve_matches
from vidmap_hloc.support.errors import ReconstructionError

_NUM_SUCCESSORS = 8
# Every few frames are matched with one another, so that loops close without a vocabulary tree.
_MIN_LOOP_STRIDE = 5
_MAX_LOOP_FRAMES = 120
_HELD_LENS = {
    "pipeline.mapper.bundle_adjustment.refine_focal_length": False,
    "pipeline.mapper.bundle_adjustment.refine_extra_params": False,
}

# The file of a known camera, and the size of the frames.
KnownCamera = tuple[Path, tuple[int, int]]


def match_sift(
    database: Path,
    images: Path,
    masks: Path,
    names: Sequence[str],
    known: KnownCamera | None,
    threads: int,
) -> None:
    reader = pycolmap.ImageReaderOptions()
    if masks.is_dir():
        reader.mask_path = masks
    if known is not None:
        camera = read_camera(*known)
        reader.camera_model, reader.camera_params = camera.model.name, camera.params_to_string()
    extraction = pycolmap.FeatureExtractionOptions(num_threads=threads)
    pycolmap.extract_features(
        database, images, names, pycolmap.CameraMode.SINGLE, reader, extraction
    )

    stride = max(_MIN_LOOP_STRIDE, len(names) // _MAX_LOOP_FRAMES)
    pairs = {(a, b) for i, a in enumerate(names) for b in names[i + 1 : i + 1 + _NUM_SUCCESSORS]}
    pairs |= set(itertools.combinations(names[::stride], 2))
    pair_list = database.with_suffix(".pairs.txt")
    write_text(pair_list, "".join(f"{first} {second}\n" for first, second in sorted(pairs)))
    verification = pycolmap.TwoViewGeometryOptions()
    verification.ransac.random_seed = 0
    pycolmap.match_image_pairs(
        database,
        pycolmap.FeatureMatchingOptions(num_threads=threads),
        pycolmap.ImportedPairingOptions(match_list_path=pair_list),
        verification,
    )


def store_tracks(database: Path, run_folder: Path, known: KnownCamera | None, threads: int) -> None:
    """With the camera that our mapper started from, not the one that it found."""
    camera = None
    if known is not None:
        camera = read_camera(*known)
        camera.has_prior_focal_length = True
    write_database(database, read_run_tracks(run_folder, camera), threads)


def map_with_vidmap(
    database: Path, output: Path, options: MatchMapperOptions, depth_dir: Path | None, threads: int
) -> None:
    solution = solve_matches(read_database(database), options, threads, depth_dir)
    print(*solution.warnings, *write_models(output, solution, None), sep="\n")
    if solution.refusal:
        raise ReconstructionError(solution.refusal)


def map_with_glomap(database: Path, output: Path, hold_cameras: bool, threads: int) -> None:
    settings = _HELD_LENS if hold_cameras else None
    write_reconstructions(output, vanilla.map_globally(database, None, threads, settings))


def map_with_colmap(database: Path, output: Path, hold_cameras: bool, threads: int) -> None:
    write_reconstructions(output, vanilla.map_incrementally(database, hold_cameras, threads))
