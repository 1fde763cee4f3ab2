"""Where each file lies in the output folder of `vidmap run`."""

import shutil
from dataclasses import dataclass
from pathlib import Path

REPORT_VERSION = 1
_OF_PARTS = "trajectory_[0-9]*.txt", "uncertainty_[0-9]*.txt"


def image_name(frame_index: int) -> str:
    return f"{frame_index:06d}.jpg"


def mask_name(frame_index: int) -> str:
    return f"{frame_index:06d}.png"


@dataclass(frozen=True)
class HlocFiles:
    features: Path
    matches: Path
    pairs: Path

    @staticmethod
    def inside(folder: Path) -> "HlocFiles":
        return HlocFiles(folder / "features.h5", folder / "matches.h5", folder / "pairs.txt")


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.hloc = HlocFiles.inside(path)
        self.cache = path / "cache"
        self.report = path / "report.json"
        self.page = path / "report.html"
        self.trajectory = path / "trajectory.txt"
        self.uncertainty = path / "uncertainty.txt"
        self.focals = path / "focals.txt"
        self.principal_points = path / "principal_points.txt"
        self.sparse = path / "sparse"
        self.images = path / "images"
        self.left_out = path / "left_out"

    def part_trajectory(self, number: int) -> Path:
        """Written only if there are several parts."""
        return self.path / f"trajectory_{number}.txt"

    def part_uncertainty(self, number: int) -> Path:
        return self.path / f"uncertainty_{number}.txt"

    def model(self, number: int) -> Path:
        return self.sparse / str(number)

    def owned_patterns(self) -> list[str]:
        """Of all that a run may write or replace."""
        stages = *vars(self.hloc).values(), self.cache
        return [*self._result_patterns(), *(path.name for path in stages)]

    def remove_results(self) -> None:
        """An earlier run's results must not pass for those of this one, should it fail."""
        found = [path for pattern in self._result_patterns() for path in self.path.glob(pattern)]
        for path in found:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink()

    def _result_patterns(self) -> list[str]:
        tables = self.trajectory, self.uncertainty, self.focals, self.principal_points
        results = self.report, self.page, *tables, self.sparse, self.images, self.left_out
        return [*(path.name for path in results), *_OF_PARTS]
