"""Depth maps from a folder, and their values at keypoints."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from vidmap_hloc.formats import frame_limits as limits
from vidmap_hloc.geometry.sizes import Size, is_sideways, same_aspect, size_of, size_text
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.video.frame_files import FrameFiles
from vidmap_hloc.video.images import read_image
from vidmap_hloc.video.sideways import turned

_FORMATS = "Give 16-bit PNG in millimetres or .npy in metres."
_NUM_PROBES = 7
_RELATIVE_SIGMA = 0.05
# Networks round their input to whole patches, which bends the aspect ratio a little.
_ASPECT_TOLERANCE = 0.06
# Neighbours further apart than this in log depth lie on different surfaces.
_SURFACE_STEP = 0.05
# Median depths, in metres, that a filmed scene can have, and that it seldom exceeds.
_PLAUSIBLE_MEDIAN = (0.05, 1000.0)
_UNUSUAL_MEDIAN = 200.0


class DepthFolder:
    """One depth file a frame. With `image_size`, a wrong shape is refused at once."""

    def __init__(
        self,
        path: Path,
        image_size: Size | None = None,
        units_per_metre: float | None = None,
        turns: Mapping[int, int] | None = None,
    ) -> None:
        """`turns` are those of sideways frames; see `FrameSource`."""
        self._turns = turns or {}
        path = Path(path)
        if not path.is_dir():
            raise InputError(f"The depth folder {path} is not a folder. Check the path.")
        self._path = path
        self._image_size = image_size
        self._files = FrameFiles(path, frozenset({".png", ".npy"}))
        self._unit_warnings: list[str] = []
        self._missing: dict[str, None] = {}  # ordered sets
        self._unreadable: dict[str, None] = {}
        if not self._files.names:
            raise InputError(f"The depth folder {path} holds no depth file. {_FORMATS}")
        # One unit for all files of a kind: deciding frame by frame could make the scale jump.
        self._metres_per_unit = {
            suffix: self._find_unit(suffix, units_per_metre) for suffix in (".png", ".npy")
        }
        if (unit := next(filter(None, self._metres_per_unit.values()), None)) is None:
            raise InputError(f"No depth file in {path} can be read. {_FORMATS}")
        self.units_per_metre = round(1 / unit, 9)  # of the PNG files, if there are both kinds

    @property
    def warnings(self) -> list[str]:
        """About the folder and the reads so far."""
        warnings = list(self._unit_warnings)
        if self._missing:
            warnings.append(
                f"No depth file for {len(self._missing)} frames: {list_some([*self._missing])}."
            )
        if self._unreadable:
            warnings.append(
                f"Skipped depth files that do not decode: {list_some([*self._unreadable])}."
            )
        return warnings

    def read(self, index: int | None, name: str | None = None) -> np.ndarray | None:
        """Float32 metres with 0 for unknown; None if the frame has no usable file."""
        path = self._files.find(index, name)
        if path is None:
            self._missing[name or str(index)] = None
            return None
        values = self._load(path, 0 if index is None else self._turns.get(index, 0))
        unit = self._metres_per_unit[path.suffix.lower()]
        if values is None or unit is None:
            self._unreadable[path.name] = None
            return None
        return values * np.float32(unit)

    def _load(self, path: Path, turn: int | None = None) -> np.ndarray | None:
        values = _load_npy(path) if path.suffix.lower() == ".npy" else _load_png(path)
        if values is None:
            return None
        values = turned(values, turn or 0)
        if self._image_size is not None and not (turn is None and self._turns):
            _check_shape(size_of(values), self._image_size, f"The depth map {path}")
        with np.errstate(over="ignore"):
            depth = np.array(values, dtype=np.float32, order="C")
        is_known = np.isfinite(depth) & (depth > 0)
        if values.dtype == np.uint16:
            is_known &= values != 65535  # how sensors and clipped exports mark "out of range"
        depth[~is_known] = 0
        return depth

    def _find_unit(self, suffix: str, given: float | None) -> float | None:
        """Metres per stored unit, or None if no file of this kind can be read."""
        names = [name for name in self._files.names if name.lower().endswith(suffix)]
        spread = names[:: max(1, len(names) // _NUM_PROBES)]
        maps = (self._load(self._path / name) for name in spread)
        known = [depth[depth > 0] for depth in maps if depth is not None]
        if not known:
            return None
        unit = 1 / (given or 1000) if suffix == ".png" else 1.0
        known = [values for values in known if values.size]
        if not known:
            return unit
        if all(values.max() == 1 and values.min() < 1 for values in known):
            raise InputError(f"The depth in {self._path} is normalised to 0..1. {_FORMATS}")
        median = float(np.median([np.median(values) for values in known]))
        nearest, furthest = _PLAUSIBLE_MEDIAN
        if suffix == ".npy" and given:
            # An array in metres would come out far too near.
            unit = 1 / given if median / given >= nearest else unit
        elif suffix == ".npy" and median > _UNUSUAL_MEDIAN:
            is_whole = all(np.array_equal(values, np.rint(values)) for values in known)
            if is_whole or median > furthest:
                unit = 0.001
                self._unit_warnings.append(
                    f"The .npy depth has a median of {median:.0f}, so it was read as millimetres."
                )
        median *= unit
        if not nearest <= median <= furthest:
            raise InputError(
                f"The depth in {self._path} has a median of {median:.3g} m, "
                "so its unit is wrong. Give its units a metre with --depth-scale."
            )
        if median > _UNUSUAL_MEDIAN:
            self._unit_warnings.append(f"The depth has a median of {median:.0f} m; check its unit.")
        return unit


def sample_depth(
    depth_map: np.ndarray, xy: np.ndarray, image_size: Size
) -> tuple[np.ndarray, np.ndarray]:
    """Depth (N,) at full-resolution pixels (N, 2) with the first centre at 0, and its spread.

    The nearest depth pixel picks the surface, and only neighbours on it are interpolated.
    The spread is the range of log depth over the known pixels of the 3x3 around it.
    Both are 0 in holes and outside the image.
    """
    map_size = np.array(size_of(depth_map))
    _check_shape(size_of(depth_map), image_size, "A depth map")
    position = (np.asarray(xy, np.float64).reshape(-1, 2) + 0.5) * map_size / image_size - 0.5
    is_inside = ((position >= -0.5) & (position <= map_size - 0.5)).all(axis=1)
    position = np.where(is_inside[:, None], position, 0).clip(0, map_size - 1)

    grid = np.rint(position).astype(np.intp)[:, :, None] + np.arange(-1, 2)  # (N, xy, 3)
    columns, rows = grid.clip(0, map_size[:, None] - 1).transpose(1, 0, 2)
    patch = depth_map[rows[:, :, None], columns[:, None, :]].astype(np.float64)
    is_known = np.isfinite(patch) & (patch > 0)
    is_valid = is_inside & is_known[:, 1, 1]
    center = np.where(is_valid, patch[:, 1, 1], 1.0)[:, None, None]
    patch = np.where(is_known, patch, center)
    log_ratio = np.log(patch / center)

    tent = np.maximum(1 - np.abs(grid - position[:, :, None]), 0)
    weights = tent[:, 1, :, None] * tent[:, 0, None, :]
    weights *= is_known & (np.abs(log_ratio) < _SURFACE_STEP)
    weights[~is_valid] = 1
    # Inverse depth is linear in the image of a plane.
    depth = weights.sum(axis=(1, 2)) / (weights / patch).sum(axis=(1, 2))
    spread = np.ptp(log_ratio, axis=(1, 2))
    return (depth * is_valid).astype(np.float32), (spread * is_valid).astype(np.float32)


def _check_shape(size: Size, image_size: Size, subject: str) -> None:
    if same_aspect(size, image_size, _ASPECT_TOLERANCE):
        return
    turned = ", so it is sideways" if is_sideways(size, image_size, _ASPECT_TOLERANCE) else ""
    raise InputError(
        f"{subject} is {size_text(size)} but the frames are {size_text(image_size)}{turned}. "
        "Give depth that covers the whole upright frame, at any resolution."
    )


def _load_png(path: Path) -> np.ndarray | None:
    image = read_image(path)
    if image is None:
        return None
    if image.dtype != np.uint16:
        raise InputError(f"{path} has 8 bits, so it is only a picture of depth. {_FORMATS}")
    if image.ndim == 3 and np.ptp(image, axis=2).any():
        raise InputError(f"{path} is in colour, so it is only a picture of depth. {_FORMATS}")
    return image if image.ndim == 2 else image[..., 0]


def _load_npy(path: Path) -> np.ndarray | None:
    try:
        # Mapping reads only the header, and never unpickles.
        values = np.asarray(np.lib.format.open_memmap(path, mode="r"))
    except (OSError, ValueError, EOFError, OverflowError):
        return None
    values = values.squeeze() if values.ndim > 2 else values
    if values.ndim != 2 or not values.size or values.dtype.kind not in "fiu":
        raise InputError(
            f"{path} holds {values.dtype} of shape {values.shape}. "
            "Save one (height, width) array of metres for each frame."
        )
    if values.dtype.itemsize == 1:
        raise InputError(f"{path} has 8 bits, so it is only a picture of depth. {_FORMATS}")
    limits.check_not_too_large(size_of(values), path)
    return values


def sample_depth_prior(
    depth_map: np.ndarray, xy: np.ndarray, image_size: Size
) -> tuple[np.ndarray, np.ndarray]:
    """As `sample_depth`, with a sigma in metres: a few percent, and half of any step nearby."""
    depth, spread = sample_depth(depth_map, xy, image_size)
    return depth, depth * np.hypot(_RELATIVE_SIGMA, 0.5 * spread)
