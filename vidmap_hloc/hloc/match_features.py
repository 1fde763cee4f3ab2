"""Matches from finished tracks, in place of hloc.match_features."""

import sys
from pathlib import Path

from vidmap_hloc.hloc.command import run_module
from vidmap_hloc.hloc.configurations import Conf, Confs, is_vidmap, real_module
from vidmap_hloc.interop.hloc_matching import match_tracks
from vidmap_hloc.support.errors import InputError

confs = Confs("match_features", "matches-")


def main(
    conf: Conf,
    pairs: Path,
    features: Path | str,
    export_dir: Path | None = None,
    matches: Path | None = None,
    features_ref: Path | None = None,
    overwrite: bool = False,
) -> Path:
    """Returns the matches file. `features` is a path, or the name of a file in `export_dir`."""
    if not is_vidmap(conf):
        return real_module("match_features").main(
            conf, pairs, features, export_dir, matches, features_ref, overwrite
        )
    if isinstance(features, str) and not Path(features).exists() and export_dir is not None:
        name = f"{features}_{conf['output']}_{Path(pairs).stem}.h5"
        features, matches = Path(export_dir, features + ".h5"), matches or Path(export_dir, name)
    if matches is None:
        raise InputError("Give both features and matches as paths, or a name and export_dir.")
    if features_ref is not None and Path(features_ref) != Path(features):
        raise InputError(
            "Tracks cannot be matched against features_ref. Use one of hloc's matchers for that."
        )
    match_tracks(Path(pairs), Path(features), Path(matches), overwrite)
    return Path(matches)


if __name__ == "__main__":
    sys.exit(run_module("match_features", main, confs))
