"""Rendered scenes through `run` and `dense_depth`, and their depth maps against the truth."""

from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

import vidmap_hloc
from footage import frames_of, section, solve_frames
from vidmap_hloc.evaluation.rendering import Scene
from vidmap_hloc.evaluation.scenes import demo_room

PIXELS = 20_000


def short_room(size=(320, 240), frames=30):
    scene = demo_room(frames=100, size=size)
    return replace(scene, trajectory=section(scene.trajectory, 0, frames))


@dataclass(frozen=True)
class DenseRun:
    scene: Scene
    run: Path
    dense: Path

    @staticmethod
    def of(scene, folder, frames=None, pixels=PIXELS, **keywords):
        run = solve_frames(frames or frames_of(scene), folder, **keywords).folder
        vidmap_hloc.dense_depth(run, folder / "dense", pixels=pixels, threads=1)
        return DenseRun(scene, run, folder / "dense")

    def maps(self, kind="depth"):
        return {int(path.stem): np.load(path) for path in sorted(self.dense.glob(f"{kind}/*.npy"))}

    def pixels(self):
        """The true depths, the found ones and the confidences, of all maps."""
        found, confidence = self.maps(), self.maps("confidence")
        size = next(iter(found.values())).shape[::-1]
        true = [
            cv2.resize(self.scene.render(index)[1], size, interpolation=cv2.INTER_NEAREST_EXACT)
            for index in found
        ]
        return np.array([true, [*found.values()], [*confidence.values()]])


def is_within(true, found, share=0.05):
    """At the one scale that fits them best."""
    ratios = found / np.where(true > 0, true, np.inf)
    return np.abs(ratios / np.median(ratios[ratios > 0]) - 1) < share
