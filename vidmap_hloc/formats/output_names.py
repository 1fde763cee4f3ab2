"""The names that each command may write in its output folder.

They say what must be free before a command starts, never what may be deleted: the ledger does.
"""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vidmap_hloc.formats import georeference
from vidmap_hloc.formats.run_folder import image_folder

_PART, _FRAME, _ANY = r"(0|[1-9]\d?\d?)", r"\d{6,7}", ".+"
_BINARY = r"(cameras|images|points3D|rigs|frames)\.bin"
_TEXT = r"(cameras|images|points3D|rigs|frames)\.txt"
_DOUBTS, _GEOREFERENCE = r"doubtful\.txt", re.escape(georeference.NAME)
_HLOC_FILES = r"features\.h5|matches\.h5|pairs\.txt"
# SQLite would replay the journals of an earlier database into a new one.
_DATABASE = r"\.db(-wal|-shm|-journal)?"


@dataclass(frozen=True)
class Names:
    """Paths with a regular expression for each step."""

    results: Sequence[str] = ()  # that this call may write
    other_results: Sequence[str] = ()  # that the command writes with other arguments
    cache: Sequence[str] = ()  # written at once, and kept from one result to the next
    last: str | None = None  # the file that marks a whole result

    @property
    def all(self) -> list[str]:
        return [*self.results, *self.other_results, *self.cache]


def find(
    folder: Path, patterns: Iterable[str], flags: int = 0, with_obstacles: bool = True
) -> Iterator[str]:
    """What has one of these paths. An obstacle is no folder, but has the name of one on the way."""
    rests: dict[str, set[str]] = {}
    for pattern in patterns:
        step, _, rest = pattern.partition("/")
        rests.setdefault(step, set()).add(rest)
    steps = [(re.compile(step, flags | re.DOTALL), own) for step, own in rests.items()]
    for entry in list(os.scandir(folder)):
        below = {rest for step, own in steps if step.fullmatch(entry.name) for rest in own}
        if below and "" not in below and entry.is_dir(follow_symlinks=False):
            inner = find(Path(entry), below, flags, with_obstacles)
            yield from (f"{entry.name}/{name}" for name in inner)
        elif "" in below or (below and with_obstacles):
            yield entry.name


def of_files(*names: str) -> Names:
    """Of several, the first marks the whole."""
    return Names(list(map(re.escape, names)), last=names[0] if names[1:] else None)


def of_run(inputs: Sequence[str] = ("",), has_gps: bool = False) -> Names:
    """`inputs` are the names from `input_names`."""
    results = [
        *(_HLOC_FILES, r"report\.(json|html)", r"(trajectory|uncertainty|focals)\.txt"),
        *(r"principal_points\.txt", rf"(trajectory|uncertainty)_{_PART}\.txt"),
        *(f"sparse/{_PART}/{_BINARY}", rf"images/{_FRAME}\.jpg", rf"left_out/{_FRAME}\.png"),
        *[_GEOREFERENCE] * has_gps,
    ]
    if len(inputs) > 1:
        results += _of_several(_any_of(inputs), _any_of(map(image_folder, inputs)))
    return Names(results, [_GEOREFERENCE, *_of_several(_ANY, _ANY)], _cache(), "report.json")


def _any_of(names: Iterable[str]) -> str:
    return f"({'|'.join(map(re.escape, names))})"


def _of_several(name: str, folder: str) -> list[str]:
    return [
        rf"trajectories|uncertainties|focals|principal_points/{name}\.txt",
        rf"trajectories|uncertainties/{_PART}/{name}\.txt",
        rf"images/{folder}/{_FRAME}\.jpg",
        rf"left_out/{folder}/{_FRAME}\.png",
    ]


def _cache() -> list[str]:
    stages = "(even_)?tracks|loops|focal|depth|masks|mapping|crossings|frames|backwards|forwards"
    files = r"stage\.json|matches|\d+\.(jpg|small|mask|tracks|np[yz])|[0-9a-f]{64}"
    passes = [
        f"{of_input}{masked}{retracked}"
        for of_input in ("cache/", "cache/ordered/cache/", "cache/inputs/[0-9a-f]{16}/cache/")
        for masked in ("", "second/cache/")
        for retracked in ("", "retracked/cache/")
    ]
    folders = [own + stage for own in passes for stage in (stages, r"(even_)?tracks/stretches/\d+")]
    return ["cache/input", *(f"{folder}/{files}" for folder in folders)]


def of_models(as_text: bool = False, has_priors: bool = False) -> Names:
    """As GLOMAP leaves them. COLMAP reads binary files first, so none may lie beside text."""
    always = [f"{_PART}/{_BINARY}", f"{_PART}/{_DOUBTS}"]
    optional = {f"{_PART}/{_TEXT}": as_text, _GEOREFERENCE: has_priors}
    results = always + [pattern for pattern, is_written in optional.items() if is_written]
    return Names(results, list(optional), last=f"0/images.{'txt' if as_text else 'bin'}")


def of_hloc_reconstruction() -> Names:
    model = f"{_BINARY}|{_DOUBTS}"
    return Names([model, f"database{_DATABASE}", f"models/{_PART}/{model}"], last="images.bin")


def of_comparison() -> Names:
    method = "(vidmap|glomap|colmap)_on_(tracks|sift|database)"
    runs = [
        rf"{method}\.(log|txt)|(sift_matching|track_export)\.log|sift\.pairs\.txt",
        f"(sift|tracks){_DATABASE}",
        rf"images|masks/{_FRAME}(\.png)+",
        f"{method}/{_PART}/{_BINARY}|{_DOUBTS}",
        r"vidmap_on_tracks/\.vidmap-(output\.json|journal|lock)",
        *(f"vidmap_on_tracks/{own}" for own in (*of_run(has_gps=True).results, *_cache())),
    ]
    results = [r"compare\.(md|json|png|html)", *(f"runs/{own}" for own in runs)]
    return Names(results, last="compare.json")


def of_frames_in_memory() -> Names:
    return Names([rf"frames/{_FRAME}\.png", r"frame_times\.txt"])


def of_dense() -> Names:
    results = [rf"depth|confidence/{_FRAME}\.npy", r"cloud\.ply|dense\.json|report\.html"]
    return Names(results, cache=[r"dense_cache/stage\.json|[a-z]+ing_\d+"], last="dense.json")


def of_demo() -> Names:
    return Names([r"scene/video\.mp4|camera\.txt|groundtruth\.txt"])
