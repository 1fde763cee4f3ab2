"""Images as networks take them."""

import numpy as np
import torch

from vidmap_hloc.geometry.sizes import Size, size_of

_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_STD = (0.229, 0.224, 0.225)


def fit_long_side(size: Size, long_side: int, multiple: int = 1) -> Size:
    """About `size` scaled to `long_side`, with both sides a `multiple`."""
    # The short side first: rounding the long one then bends the shape least.
    short = max(1, round(min(size) * long_side / max(size) / multiple)) * multiple
    long = round(short * max(size) / min(size) / multiple) * multiple
    return (long, short) if size[0] >= size[1] else (short, long)


def square(side: int, multiple: int) -> Size:
    side = round(side / multiple) * multiple
    return side, side


def image_tensor(rgb: np.ndarray, size: Size, device: torch.device) -> torch.Tensor:
    """(1, 3, H, W) from 0 to 1. The image is stretched edge to edge, never cropped."""
    # Not every version of torch resamples with antialiasing on mps.
    where = device if device.type == "cuda" else torch.device("cpu")
    image = torch.tensor(rgb, device=where).permute(2, 0, 1)[None] / 255
    if size != size_of(rgb):
        image = torch.nn.functional.interpolate(image, size[::-1], mode="bicubic", antialias=True)
    return image.clamp(0, 1).contiguous().to(device)


def imagenet_tensor(rgb: np.ndarray, size: Size, device: torch.device) -> torch.Tensor:
    """`image_tensor`, normalised by ImageNet's mean and deviation."""
    image = image_tensor(rgb, size, device)
    mean, std = image.new_tensor([_IMAGENET_MEAN, _IMAGENET_STD])[..., None, None]
    return (image - mean) / std


def stack_pyramids(pyramids: list[dict[int, torch.Tensor]]) -> dict[int, torch.Tensor]:
    """One batch from the feature pyramids of several images."""
    if len(pyramids) == 1:
        return pyramids[0]
    return {level: torch.cat([pyramid[level] for pyramid in pyramids]) for level in pyramids[0]}


def to_numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.float().cpu().numpy()
