"""One explanation of the matches, and the map of a sample of the tracks that it gives."""

from dataclasses import dataclass, replace

import numpy as np

from glomap_ext.scene import State
from vidmap_hloc.mapping.core.camera_model import CameraModel
from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.forest import Forest


@dataclass(frozen=True)
class Hypothesis:
    model: CameraModel
    only_turns: np.ndarray  # (N,) the images of the parts with no translation
    left_out: np.ndarray  # (K,) the keypoints that do not move as the scene does

    def __str__(self) -> str:
        turning, left_out = self.only_turns.mean(), self.left_out.mean()
        return f"{self.model.name} ({turning:.0%} turns, {left_out:.0%} left out)"

    def with_model(self, added: CameraModel) -> "Hypothesis":
        return replace(self, model=self.model | added)


@dataclass(frozen=True)
class Candidate:
    hypothesis: Hypothesis
    estimate: Estimate
    context: Context
    forest: Forest
    started_with: State  # its lenses gave the relative poses from which the map was made
    errors: np.ndarray  # of the held-out observations; see `HeldOut.errors`
