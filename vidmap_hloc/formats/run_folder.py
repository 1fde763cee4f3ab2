"""Where each file lies in the output folder of `vidmap run`."""

import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vidmap_hloc.formats import georeference
from vidmap_hloc.formats.atomic import write_text

# Of a run of one input, and of several.
REPORT_VERSIONS = 1, 2


def image_name(frame_index: int) -> str:
    return f"{frame_index:06d}.jpg"


def mask_name(frame_index: int) -> str:
    return f"{frame_index:06d}.png"


def stem_of(path: Path) -> str:
    """The name of an input without its suffix. A folder has none."""
    return Path(os.path.abspath(path)).name if path.is_dir() else path.stem  # noqa: PTH100


def input_names(paths: Sequence[Path]) -> list[str]:
    """The stems. A later input whose stem is taken, in any case or spelling, gets a number."""
    if len(paths) == 1:
        return [""]
    names: dict[str, str] = {}
    for path in paths:
        name = stem = stem_of(path) or "input"
        number = 1
        while image_folder(name).casefold() in names:
            name = f"{stem}_{(number := number + 1)}"
        names[image_folder(name).casefold()] = name
    return list(names.values())


def image_folder(name: str) -> str:
    """Of an input's images. hloc's pairs and COLMAP's text files take no spaces."""
    return re.sub(r"^\.|[^\w.-]", "_", name)


@dataclass(frozen=True)
class InputFiles:
    """The results of one input."""

    root: Path
    name: str  # empty if it is the only one

    @property
    def images(self) -> Path:
        return self.root / "images" / image_folder(self.name)

    @property
    def left_out(self) -> Path:
        return self.root / "left_out" / image_folder(self.name)

    @property
    def focals(self) -> Path:
        return self._table("focals", "focals")

    @property
    def principal_points(self) -> Path:
        return self._table("principal_points", "principal_points")

    def trajectory(self, part: int | None = None) -> Path:
        """Of its main part. That of a given `part` is written only if there are several."""
        return self._table("trajectory", "trajectories", part)

    def uncertainty(self, part: int | None = None) -> Path:
        return self._table("uncertainty", "uncertainties", part)

    def _table(self, stem: str, folder: str, part: int | None = None) -> Path:
        if self.name:
            return self.root / folder / ("" if part is None else str(part)) / f"{self.name}.txt"
        return self.root / (f"{stem}.txt" if part is None else f"{stem}_{part}.txt")


@dataclass(frozen=True)
class HlocFiles:
    features: Path
    matches: Path
    pairs: Path

    @staticmethod
    def inside(folder: Path) -> "HlocFiles":
        return HlocFiles(folder / "features.h5", folder / "matches.h5", folder / "pairs.txt")

    def move_to(self, target: "HlocFiles") -> None:
        for name, path in vars(self).items():
            path.replace(getattr(target, name))


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.georeference = path / georeference.NAME
        self.hloc = HlocFiles.inside(path)
        self.cache = path / "cache"
        self.report = path / "report.json"
        self.page = path / "report.html"
        self.trajectory = path / "trajectory.txt"
        self.uncertainty = path / "uncertainty.txt"
        self.sparse = path / "sparse"
        self.images = path / "images"
        self.left_out = path / "left_out"

    def of_input(self, name: str) -> InputFiles:
        return InputFiles(self.path, name)

    def claim_cache(self, source: Path) -> None:
        """Notes whose stages the cache holds, so that they serve when other inputs are added."""
        write_text(self._cache_owner, _digest(source))

    def of_take(self, source: Path) -> "RunFolder":
        """Where one of several inputs keeps its stages, whatever the others are."""
        own = RunFolder(self.cache / "inputs" / _digest(source))
        if (
            self._cache_owner.is_file()
            and self._cache_owner.read_bytes() == _digest(source).encode()
        ):
            own.cache = self.cache
        return own

    @property
    def _cache_owner(self) -> Path:
        return self.cache / "input"

    def model(self, number: int) -> Path:
        return self.sparse / str(number)


def _digest(source: Path) -> str:
    return hashlib.sha256(os.fsencode(source.resolve())).hexdigest()[:16]
