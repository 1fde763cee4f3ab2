"""Track a video's frames, in place of hloc.extract_features."""

import sys
from collections.abc import Sequence
from pathlib import Path

from vidmap_hloc.formats.image_list import chosen_in_order
from vidmap_hloc.hloc.command import run_module
from vidmap_hloc.hloc.configurations import Conf, Confs, is_vidmap, real_module, tracker_settings
from vidmap_hloc.interop.hloc_tracking import TrackingJob, track_images
from vidmap_hloc.interop.staging import list_frames, without_companions
from vidmap_hloc.pipeline.front_end.inputs import MIN_FRAMES, Footage
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.threads import choose_threads

confs = Confs("extract_features", "feats-")


def main(
    conf: Conf,
    image_dir: Path,
    export_dir: Path | None = None,
    as_half: bool = True,
    image_list: Path | Sequence[str] | None = None,
    feature_path: Path | None = None,
    overwrite: bool = False,
) -> Path:
    """Returns the features file. Tracks ignore `as_half`: float16 would round away their gain."""
    if not is_vidmap(conf):
        return real_module("extract_features").main(
            conf, image_dir, export_dir, as_half, image_list, feature_path, overwrite
        )
    if feature_path is None:
        if export_dir is None:
            raise InputError("The features have nowhere to go. Give export_dir or feature_path.")
        feature_path = Path(export_dir, conf["output"] + ".h5")
    footage, options, threads = tracker_settings(conf, Path(image_dir))
    names = _frame_names(footage, Path(image_list) if isinstance(image_list, str) else image_list)
    job = TrackingJob(footage, names, options, choose_threads(threads))
    track_images(job, Path(feature_path), overwrite)
    return Path(feature_path)


def _frame_names(footage: Footage, image_list: Path | Sequence[str] | None) -> list[str]:
    image_dir = footage.path
    names = chosen_in_order(list_frames(image_dir), image_list, image_dir)
    names = without_companions(names, footage)
    if len(names) < MIN_FRAMES:
        raise InputError(
            f"{image_dir} gives {len(names)} of the {MIN_FRAMES} images that tracking needs. "
            "Give a folder of a video's frames."
        )
    if spaced := next((name for name in names if len(name.split()) > 1), None):
        raise InputError(f"hloc's pair lists cannot hold the name {spaced!r}. Remove its spaces.")
    if lost := next((name for name in names if not (image_dir / name).is_file()), None):
        raise InputError(f"{image_dir / lost} is a link that leads to no image. Mend or remove it.")
    return names


if __name__ == "__main__":
    sys.exit(run_module("extract_features", main, confs))
