"""Answers an hloc pairs file from finished tracks."""

import shutil
from pathlib import Path

import h5py
import numpy as np

from glomap_ext.graph import components
from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.formats.hloc_layout import find_pair, read_pair_names
from vidmap_hloc.formats.hloc_reader import (
    UNLISTED_PAIRS_ATTRIBUTE,
    read_image_names,
    read_tracked_video,
)
from vidmap_hloc.formats.hloc_writer import pair_key
from vidmap_hloc.interop.hloc_tracking import claim_files, tracks_path
from vidmap_hloc.mapping.core.tracks import keypoint_links
from vidmap_hloc.scene.correspondences import Correspondences
from vidmap_hloc.support.errors import InputError


def match_tracks(pairs: Path, features: Path, matches: Path, overwrite: bool) -> None:
    """`matches` gets the tracker's pairs and all those in `pairs`, which is made if missing."""
    if not tracks_path(features).is_file():
        raise InputError(
            f"{tracks_path(features)} is missing. Extract the features with a vidmap "
            "configuration, which also tracks them."
        )
    if matches.resolve() in (path.resolve() for path in (pairs, features, tracks_path(features))):
        raise InputError(f"The matches would overwrite their input {matches}. Choose another path.")
    tracks = read_tracked_video(features, tracks_path(features), None, None).correspondences
    own = [(tracks.names[pair.first], tracks.names[pair.second]) for pair in tracks.pairs]
    wanted = read_pair_names(pairs) if pairs.exists() else own
    if unknown := {name for pair in wanted for name in pair} - set(read_image_names(features)):
        raise InputError(
            f"The pairs file {pairs} names {min(unknown)!r}, which is not in {features}. "
            "Only images of the tracked video can be matched."
        )
    with claim_files(overwrite, matches) as output:
        new = shutil.copyfile(tracks_path(features), output.new / matches.name)
        if wanted != own:
            with h5py.File(new, "r+") as file:
                file.attrs[UNLISTED_PAIRS_ATTRIBUTE] = True
                _add_pairs(file, wanted, tracks)
        output.publish()
    if not pairs.exists():
        write_text(pairs, "".join(f"{first} {second}\n" for first, second in own))


def _add_pairs(file: h5py.File, wanted: list[tuple[str, str]], tracks: Correspondences) -> None:
    """Two images match wherever they see the same track. These pairs get no provenance."""
    offsets = tracks.keypoints.offsets
    labels = components(keypoint_links(tracks.pairs, offsets), int(offsets[-1]))[0]
    labels_of = dict(zip(tracks.names, np.split(labels, offsets[1:-1]), strict=True))
    for first, second in wanted:
        if find_pair(file, first, second) is None:
            ours, theirs = labels_of.get(first, labels[:0]), labels_of.get(second, labels[:0])
            _, rows, columns = np.intersect1d(ours, theirs, return_indices=True)
            matches0 = np.full(len(ours), -1, np.int32)
            matches0[rows] = columns
            group = file.create_group(pair_key(first, second))
            group.update(matches0=matches0, matching_scores0=(matches0 >= 0).astype(np.float16))
