"""How the rows of a picture have moved by vibration under a rolling shutter."""

from dataclasses import dataclass

import cv2
import numpy as np

from vidmap_hloc.geometry.sizes import size_of

# Each field, a motion of the whole picture, comes in so many half waves from the first row to the
# last. The fields are a yaw, a pitch and a roll; or two shifts, if only the lens or the crop moves.
FIELDS, HALF_WAVES = 3, 16
_GRID = 128


@dataclass(frozen=True)
class Waves:
    """Of one picture, in its pixels."""

    amplitudes: np.ndarray  # (FIELDS * HALF_WAVES,)
    axis: int  # 1 if it is read by rows, 0 if by columns
    turns: bool  # or shifts
    size: np.ndarray
    focal: float

    def basis(self, xy: np.ndarray) -> np.ndarray:
        """(M, 2, P) the derivatives of `shifts` by the amplitudes."""
        waves = _cosines(xy[:, self.axis] / self.size[self.axis])
        basis = self._fields(xy, self.turns)[..., None] * waves[:, None, None]
        return basis.reshape(len(xy), 2, len(self.amplitudes))

    def shifts(self, xy: np.ndarray, from_middle: bool = True) -> np.ndarray:
        """(M, 2) of points seen at `xy`: from the pose of the middle row, or from the mean pose."""
        by_field = self.amplitudes.reshape(FIELDS, HALF_WAVES)
        motions = _cosines(xy[:, self.axis] / self.size[self.axis]) @ by_field.T
        shifts = np.einsum("mij,mj->mi", self._fields(xy, self.turns), motions)
        # Only a turn changes nothing but the pose.
        middle = by_field @ _cosines(np.array([0.5]))[0]
        return shifts - self._fields(xy, turns=True) @ (from_middle * middle)

    def straightened(self, image: np.ndarray) -> np.ndarray:
        """The picture, at any size, as if every row had the pose of the middle one."""
        cells = (np.indices((_GRID, _GRID))[::-1].reshape(2, -1).T + 0.5) * self.size / _GRID
        shifts = self.shifts(cells + self.shifts(cells)) * size_of(image) / self.size
        dense = cv2.resize(shifts.astype(np.float32).reshape(_GRID, _GRID, 2), size_of(image))
        how = cv2.INTER_CUBIC | cv2.WARP_RELATIVE_MAP
        return cv2.remap(image, dense[..., 0], dense[..., 1], how, borderMode=cv2.BORDER_REPLICATE)

    def _fields(self, xy: np.ndarray, turns: bool) -> np.ndarray:
        x, y = turns * (xy - self.size / 2).T / self.focal
        fields = [1 + x * x, x * y, -y], [x * y, 1 + y * y, x]
        return np.moveaxis(np.array(fields, np.float32), 2, 0)


def _cosines(places: np.ndarray) -> np.ndarray:
    return np.cos(np.outer(np.pi * places, 1 + np.arange(HALF_WAVES)).astype(np.float32))
