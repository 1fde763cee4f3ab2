"""What a GPS receiver and an IMU measured, and what that says about a map."""

from dataclasses import dataclass, replace

import numpy as np

from vidmap_hloc.geometry.alignment import Sim3
from vidmap_hloc.geometry.earth import to_local
from vidmap_hloc.geometry.poses import Poses

GRAVITY = 9.807  # m/s^2


@dataclass(frozen=True)
class Fixes:
    times: np.ndarray  # (G,) rising seconds, on the video's clock or on one of their own
    # (G, 3) latitude, longitude and height; after `around`, metres east, north and up. A height
    # may be NaN.
    positions: np.ndarray
    sigmas: np.ndarray  # (G,) horizontal metres; NaN if not stated
    # Each belongs to a picture, so its time is exact but says nothing of how its error drifts.
    is_of_images: bool = False
    is_geographic: bool = True  # if not, they are metres along any axes
    # (G, 3) metres east, north and up, or along those axes. Where one is stated, and so not NaN, it
    # wins over `sigmas`.
    axis_sigmas: np.ndarray | None = None
    degrees: np.ndarray | None = None  # (G, 2) after `around`: the latitude and longitude as logged

    def __getitem__(self, rows: np.ndarray) -> "Fixes":
        columns = self.times[rows], self.positions[rows], self.sigmas[rows]
        optional = (None if own is None else own[rows] for own in (self.axis_sigmas, self.degrees))
        return Fixes(*columns, self.is_of_images, self.is_geographic, *optional)

    @property
    def has_heights(self) -> bool:
        return bool(np.isfinite(self.positions[:, 2]).mean() > 0.5)

    def middle(self) -> np.ndarray:
        """A place among them that no stray fix can move far."""
        row = np.argsort(self.positions[:, 0])[len(self.times) // 2]
        return np.nan_to_num(self.positions[row])

    def around(self, origin: np.ndarray) -> "Fixes":
        if not self.is_geographic:
            return replace(self, positions=self.positions - origin)
        local = to_local(self.positions, origin)
        return replace(self, positions=local, degrees=self.positions[:, :2])


@dataclass(frozen=True)
class ImuLog:
    times: np.ndarray  # (T,) as for `Fixes`
    rates: np.ndarray  # (T, 3) rad/s
    forces: np.ndarray  # (T, 3) m/s^2; at rest they point up
    mount: Poses | None = None  # (1,) of the camera, with the IMU for the world
    # It is the camera's own, so it belongs to this video. Its mount is then only the maker's, for
    # a picture that nothing has turned.
    is_built_in: bool = False

    def __getitem__(self, rows: slice) -> "ImuLog":
        return replace(
            self, times=self.times[rows], rates=self.rates[rows], forces=self.forces[rows]
        )


@dataclass(frozen=True)
class Sensors:
    """Of one video."""

    fixes: Fixes | None = None
    imu: ImuLog | None = None

    def later_by(self, seconds: float) -> "Sensors":
        return Sensors(
            self.fixes and replace(self.fixes, times=self.fixes.times + seconds),
            self.imu and replace(self.imu, times=self.imu.times + seconds),
        )


@dataclass(frozen=True)
class Ground:
    """What the sensors say about the world frame of a part. Without them, edges may give up."""

    sensors: tuple[str, ...] = ()  # those that were used
    up: np.ndarray | None = None  # a unit vector
    up_sigma: float | None = None  # radians
    scale_sigma: float | None = None  # of the log of the unit, if they made it metres
    local_from_world: Sim3 | None = None  # to the frame of the fixes
