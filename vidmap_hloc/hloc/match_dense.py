"""Track a video's frames and match them in one step, in place of hloc.match_dense."""

import sys
from pathlib import Path

from vidmap_hloc.formats.hloc_layout import read_pair_names
from vidmap_hloc.hloc import extract_features, match_features
from vidmap_hloc.hloc.command import run_module
from vidmap_hloc.hloc.configurations import Conf, Confs, is_vidmap, real_module
from vidmap_hloc.interop.staging import list_frames
from vidmap_hloc.support.errors import InputError

confs = Confs("match_dense", "matches-")


def main(
    conf: Conf,
    pairs: Path,
    image_dir: Path,
    export_dir: Path | None = None,
    matches: Path | None = None,
    features: Path | str | None = None,
    features_ref: Path | None = None,
    max_kps: int | None = 8192,
    overwrite: bool = False,
) -> tuple[Path, Path]:
    """Returns the features and matches files. Tracks ignore `max_kps`; see tracking.max_tracks."""
    if not is_vidmap(conf):
        return real_module("match_dense").main(
            conf, pairs, image_dir, export_dir, matches, features, features_ref, max_kps, overwrite
        )
    pairs = Path(pairs)
    if not isinstance(features, Path) and export_dir is not None:
        features = Path(export_dir, f"{features or 'feats_'}{conf['output']}.h5")
        matches = matches or Path(export_dir, f"{conf['output']}_{pairs.stem}.h5")
    if not isinstance(features, Path) or matches is None:
        raise InputError("Give both features and matches as paths, or give export_dir.")
    if features_ref:
        raise InputError("Tracks cannot be anchored on features_ref. Leave it out.")
    image_list = _in_folders_of(pairs, Path(image_dir)) if pairs.exists() else None
    extract_features.main(conf, image_dir, None, False, image_list, features, overwrite)
    return features, match_features.main(conf, pairs, features, None, matches, None, overwrite)


def _in_folders_of(pairs: Path, image_dir: Path) -> list[str]:
    """The tracker needs the frames between the paired ones, but not those of other folders."""
    folders = {name.rpartition("/")[0] for pair in read_pair_names(pairs) for name in pair}
    names = list_frames(image_dir)
    return [name for name in names if name.rpartition("/")[0] in folders] or names


if __name__ == "__main__":
    sys.exit(run_module("match_dense", main, confs))
