"""georeference.json, the only file of a run that holds coordinates."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidmap_hloc.formats.atomic import write_text
from vidmap_hloc.geometry.alignment import Sim3
from vidmap_hloc.geometry.earth import to_geographic

NAME, VERSION = "georeference.json", 1


@dataclass(frozen=True)
class Georeference:
    origin: np.ndarray  # latitude, longitude and height; or metres, for Cartesian priors
    is_geographic: bool
    has_heights: bool
    local_from_world: Sequence[Sim3 | None]  # of each part

    def coordinates(self, part: int, points: np.ndarray) -> np.ndarray:
        transform = self.local_from_world[part]
        assert transform is not None
        return to_geographic(transform.apply(points), self.origin)

    def write(self, path: Path) -> None:
        parts = [
            own and {key: np.asarray(value).tolist() for key, value in vars(own).items()}
            for own in self.local_from_world
        ]
        content = {
            "format_version": VERSION,
            "system": "WGS84" if self.is_geographic else "Cartesian",
            "origin": self.origin.tolist(),
            "heights": self.has_heights,
            "parts": parts,
        }
        write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")

    @staticmethod
    def read(path: Path) -> "Georeference":
        """Raises OSError, or ValueError, KeyError or TypeError if it is damaged."""
        content = json.loads(path.read_bytes())
        if content["format_version"] != VERSION:
            raise ValueError(content["format_version"])
        shapes = {"scale": (), "rotation": (3, 3), "translation": (3,)}
        parts = [
            own and Sim3(*(_finite(own[key], shape) for key, shape in shapes.items()))
            for own in content["parts"]
        ]
        origin = _finite(content["origin"], (3,))
        return Georeference(origin, content["system"] == "WGS84", bool(content["heights"]), parts)


def _finite(values: object, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray_chkfinite(values, float).reshape(shape)
