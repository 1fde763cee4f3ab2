"""Networks that know a rendered scene exactly, and answer in each real model's conventions."""

import functools
from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pycolmap
import torch
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.scenes import demo_room

SIZE = 288, 176
# Not the guess that a run starts from, which is 0.8 widths.
FOCAL = 270.0
SKY_ROWS = 0.1  # share of the picture, from the top, that the depth stand-in calls sky
_THUMBNAIL = 12, 8
_IMAGENET = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])


def _camera(size):
    zoom = np.divide(size, SIZE)
    params = [*(FOCAL * zoom), *np.divide(size, 2)]
    return pycolmap.Camera(model="PINHOLE", width=size[0], height=size[1], params=params)


class Oracle:
    def __init__(self, frames):
        room = demo_room(frames, SIZE)
        # It looks away and back, so that the tracks end and a loop is left to close.
        yaw = 110 * np.sin(np.linspace(0, np.pi, frames))[:, None] ** 2
        turn, poses = Rotation.from_euler("y", yaw, degrees=True), room.trajectory.poses
        poses = replace(poses, cam_from_world=turn.as_matrix() @ poses.cam_from_world)
        trajectory = replace(room.trajectory, poses=poses)
        self.scene = replace(room, camera=_camera(SIZE), trajectory=trajectory)
        self.images = [self.scene.render(index)[0] for index in range(frames)]
        self._thumbnails = np.stack([_thumbnail(image / 255) for image in self.images])
        self._scene_at = functools.cache(lambda size: replace(self.scene, camera=_camera(size)))
        self.depth = functools.cache(lambda index, size: self._scene_at(size).render(index)[1])
        self.warp = functools.lru_cache(200)(self._warp)

    def identify(self, image, mean=0.0, std=1.0):
        """The frame that a (3, H, W) tensor shows. It must be whole, in RGB and normalised so."""
        thumbnail = _thumbnail(image.permute(1, 2, 0).numpy() * std + mean)
        errors = np.abs(self._thumbnails - thumbnail).mean(axis=(1, 2, 3))
        assert errors.min() < 0.01, "the network was not given what it expects"
        return int(errors.argmin())

    def _warp(self, source, target, size):
        """On a grid of `size`: positions from edge -1 to edge 1, and whether they are visible."""
        fx, fy, cx, cy = _camera(size).params
        depth, poses = self.depth(source, size), self.scene.trajectory.poses
        y, x = np.indices(depth.shape) + 0.5
        in_source = np.stack([(x - cx) / fx, (y - cy) / fy, np.ones_like(x)], -1) * depth[..., None]
        seen = poses[target : target + 1].to_cam(poses[source : source + 1].to_world(in_source))
        pixels = seen[..., :2] / np.maximum(seen[..., 2:], 1e-3) * (fx, fy) + (cx, cy)
        columns, rows = np.moveaxis(pixels.clip(0, np.subtract(size, 1)).astype(int), -1, 0)
        is_in_front = np.abs(self.depth(target, size)[rows, columns] - seen[..., 2]) < 0.05 * depth
        # At an edge or a crease, no grid can be interpolated.
        is_flat = np.abs(cv2.Laplacian(1 / np.maximum(depth, 0.1), -1)) < 0.002
        warp = 2 * pixels / size - 1
        return warp.astype(np.float32), is_in_front & is_flat & (np.abs(warp) < 1).all(axis=-1)

    def warps(self, sources, targets, size):
        """Tensors (B, H, W, 2) and logits (B, H, W), for batches of frame numbers."""
        pairs = [self.warp(int(a), int(b), size) for a, b in zip(sources, targets, strict=True)]
        warps, visible = map(np.stack, zip(*pairs, strict=True))
        return torch.tensor(warps).float(), torch.tensor(np.where(visible, 9, -9)).float()


def _thumbnail(image):
    return cv2.resize(image, _THUMBNAIL, interpolation=cv2.INTER_AREA)


class RomaV2:
    """Features hold the frame's number. `slip` shifts every answer, in pixels of the video."""

    anchor_width = anchor_height = 512
    # In pixels of the last pass.
    covariance = np.array([[0.04, 0.01], [0.01, 0.09]])

    def __init__(self, oracle, slip=0.0):
        self._oracle = oracle
        self._slip = torch.tensor(2 * slip / np.array(SIZE)).float()
        self.refiners = {"1": self._refine}
        self.described = []
        self.batch_sizes = []

    def f(self, image):
        self.described.append(self._oracle.identify(image[0]))
        return [torch.zeros(1, 1, 1, 1)] * 2

    def refiner_features(self, image):
        return {1: torch.full((1, *image.shape[2:], 1), self._oracle.identify(image[0]))}

    def matcher(self, tokens_a, tokens_b, img_A, img_B, bidirectional):
        count = len(img_A)
        self.batch_sizes.append(count)
        return {
            "warp_AB": torch.zeros(count, 2, 2, 2),
            "confidence_AB": torch.zeros(count, 2, 2, 1),
        }

    def _refine(self, f_A, f_B, prev_warp, prev_confidence, scale_factor):
        size = f_A.shape[2], f_A.shape[1]
        warp, logits = self._oracle.warps(f_A[:, 0, 0, 0], f_B[:, 0, 0, 0], size)
        precision = torch.tensor(np.linalg.inv(self.covariance)[[0, 1, 1], [0, 0, 1]]).float()
        confidence = torch.cat([logits[..., None], precision.expand(*logits.shape, 3)], dim=-1)
        return {"warp": warp + self._slip, "confidence": confidence}


class RomaV1:
    def __init__(self, oracle):
        self._oracle = oracle

    def encoder(self, image, upsample=False):
        index = self._oracle.identify(image[0], *_IMAGENET)
        return {1: torch.full((1, 1, *image.shape[2:]), index)}

    def decoder(self, source, target, scale_factor, upsample=False, flow=None, certainty=None):
        size = source[1].shape[3], source[1].shape[2]
        warp, logits = self._oracle.warps(source[1][:, 0, 0, 0], target[1][:, 0, 0, 0], size)
        level = {"flow": warp.permute(0, 3, 1, 2), "certainty": logits[:, None]}
        return {1: level, 16: {"certainty": torch.ones(len(warp), 1, 2, 2)}}


class TinyRoma:
    def __init__(self, oracle):
        self._oracle = oracle

    def match(self, source, target):
        frames = ([self._oracle.identify(image[0])] for image in (source, target))
        warp, logits = self._oracle.warps(*frames, (source.shape[3], source.shape[2]))
        return torch.cat([torch.zeros_like(warp), warp], dim=-1), logits.sigmoid()


class DepthAnything3:
    """With `slip`, its depth is for the focal of the whole frame instead of that of its input."""

    def __init__(self, oracle, slip=False):
        self._oracle = oracle
        self._slip = slip
        self.calls = 0

    def __call__(self, views):
        self.calls += 1
        size = views.shape[4], views.shape[3]
        metres = self._oracle.depth(self._oracle.identify(views[0, 0], *_IMAGENET), size)
        focal = FOCAL if self._slip else _camera(size).mean_focal_length()
        depth, sky = torch.tensor(metres * 300 / focal).float(), torch.zeros(metres.shape)
        top = slice(0, round(SKY_ROWS * size[1]))
        depth[top], sky[top] = 100.0, 0.35
        return {"depth": depth[None, None], "sky": sky[None, None]}


class DepthPro:
    """Its field of view is wrong, which must not matter once the focal is refined."""

    config = SimpleNamespace(model_type="depth_pro")

    def __init__(self, oracle):
        self._oracle = oracle

    def __call__(self, pixel_values):
        size = pixel_values.shape[3], pixel_values.shape[2]
        metres = self._oracle.depth(self._oracle.identify(pixel_values[0], 0.5, 0.5), size)
        inverse = torch.tensor(FOCAL / (SIZE[0] * metres)).float()
        return SimpleNamespace(predicted_depth=inverse[None], field_of_view=torch.tensor([75.0]))


class GeoCalib:
    """Even frames are sure and a tenth too long; odd ones are unsure and far off."""

    bias = 1.1

    def __init__(self, oracle):
        self._oracle = oracle
        self.shared = []

    def calibrate(self, images, shared_intrinsics=False):
        assert shared_intrinsics or len(images) == 1
        frames = np.array([self._oracle.identify(image) for image in images])
        if shared_intrinsics:
            self.shared.append(frames)
        focals = _camera((images.shape[3], images.shape[2])).params[:2]
        focals = focals * np.where(frames % 2, 3.0, self.bias).mean()
        return {
            "camera": SimpleNamespace(f=torch.tensor(focals).expand(len(frames), 2)),
            "focal_uncertainty": torch.tensor(np.where(frames % 2, 500.0, 10.0 + frames)),
        }


class MegaLoc:
    def __init__(self, oracle):
        self._oracle = oracle

    def __call__(self, image):
        assert image.shape[2] * image.shape[3] > 64 * 14**2
        index = self._oracle.identify(image[0], *_IMAGENET)
        phase = 2 * np.pi * index / (len(self._oracle.images) - 1)
        return torch.tensor([[np.cos(phase), np.sin(phase)]])


def aliked(image):
    size = torch.tensor([image.shape[3] - 1, image.shape[2] - 1])
    found = SimpleNamespace(
        keypoints=torch.rand(300, 2) * size,
        keypoint_scores=torch.rand(300),
        descriptors=torch.zeros(300, 128),
    )
    return [found]
