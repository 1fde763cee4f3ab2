"""A folder of numbered COLMAP models, as GLOMAP leaves it."""

from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
import pycolmap

from vidmap_hloc.formats.colmap_model import point_colors, write_model, write_reconstruction
from vidmap_hloc.formats.uncertainty import write_doubtful_images
from vidmap_hloc.interop.solve import SolvedMatches
from vidmap_hloc.support.listing import list_some
from vidmap_hloc.video.images import read_image

_MAX_MODELS = 1000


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
        model = folder / str(number)
        write_model(model, part, sparse_map, correspondences, colors, *ids, as_text)
        doubtful = part.images[solution.is_doubtful[part.images]]
        write_doubtful_images(model, (correspondences.names[image] for image in doubtful))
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
        write_reconstruction(folder / str(number), model, as_text)


def _stored_rgb(path: Path) -> np.ndarray | None:
    """COLMAP and hloc ignore the EXIF orientation."""
    image = read_image(path, keep_alpha=True)
    if image is None or image.dtype not in (np.uint8, np.uint16):
        return None
    if image.dtype == np.uint16:
        image = (image >> 8).astype(np.uint8)
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image[..., 2::-1]
