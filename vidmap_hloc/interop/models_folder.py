"""A folder of numbered COLMAP models, as GLOMAP leaves it."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np
import pycolmap

from vidmap_hloc.formats import georeference
from vidmap_hloc.formats.atomic import atomic_path, remove_quietly
from vidmap_hloc.formats.colmap_model import convert_to_text, point_colors, write_model
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.formats.uncertainty import write_doubtful_images
from vidmap_hloc.interop.solve import SolvedMatches
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.video.images import read_image

_MAX_MODELS = 1000
_NUMBERED = ("[0-9]", "[1-9][0-9]", "[1-9][0-9][0-9]")


@contextlib.contextmanager
def claim_models_folder(
    path: Path, inputs: Sequence[Path | None], has_priors: bool = False
) -> Iterator[Path]:
    # Scripts often make an empty `0` beforehand.
    with contextlib.suppress(OSError):
        (path / "0").rmdir()
    owned = *_NUMBERED, *[georeference.NAME] * has_priors
    with claim_output(path, owned, inputs, [georeference.NAME]) as folder:
        yield folder


def _remove_models(folder: Path, first: int) -> None:
    """An earlier run may have left more models than this one makes."""
    for path in [path for pattern in _NUMBERED for path in folder.glob(pattern)]:
        if int(path.name) >= first:
            remove_quietly(path)


def write_models(
    folder: Path,
    solution: SolvedMatches,
    image_dir: Path | None,
    threads: int = 1,
    as_text: bool = False,
) -> list[str]:
    """Write `folder/0`, `folder/1` and so on, the largest first. Returns warnings."""
    sparse_map, correspondences = solution.sparse_map, solution.correspondences
    colorless = []

    def rgb_of(image: int) -> np.ndarray | None:
        if image_dir is None:
            return None
        camera = sparse_map.camera(image)
        rgb = _stored_rgb(image_dir / correspondences.names[image])
        if rgb is None or rgb.shape[:2] != (camera.height, camera.width):
            colorless.append(correspondences.names[image])
            return None
        return rgb

    ids = solution.image_ids, solution.camera_ids, solution.rigs
    for number, part in enumerate(sparse_map.parts[:_MAX_MODELS]):
        colors = point_colors(part, correspondences, rgb_of, threads)
        with atomic_path(folder / str(number)) as model:
            write_model(model, part, sparse_map, correspondences, colors, *ids)
            if as_text:
                convert_to_text(model)
            doubtful = part.images[solution.is_doubtful[part.images]]
            write_doubtful_images(model, (correspondences.names[image] for image in doubtful))
    _remove_models(folder, len(sparse_map.parts))
    if not colorless:
        return []
    return [
        f"Some points are grey, because these images are missing from {image_dir} or have "
        f"another size than their camera: {list_some(sorted(colorless))}."
    ]


def write_reconstructions(
    folder: Path, models: Sequence[pycolmap.Reconstruction], as_text: bool = False
) -> None:
    """The same, for models that pycolmap made."""
    for number, model in enumerate(models[:_MAX_MODELS]):
        with atomic_path(folder / str(number)) as path:
            path.mkdir()
            (model.write_text if as_text else model.write)(path)
    _remove_models(folder, len(models))


def _stored_rgb(path: Path) -> np.ndarray | None:
    """COLMAP and hloc ignore the EXIF orientation."""
    image = read_image(path, keep_alpha=True)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        return None
    if image.dtype == np.uint16:
        image = (image >> 8).astype(np.uint8)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image[..., 2::-1]
