"""A texture with a formula, so that a warped image of it needs no interpolation."""

import numpy as np
from scipy.ndimage import convolve1d

SIDE = 192
MIDDLE = np.full(2, (SIDE - 1) / 2)
IDENTITY = np.eye(2)


def turned(degrees):
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])


def warp(points, affine, shift):
    return (points - MIDDLE) @ affine.T + MIDDLE + shift


def picture(affine=IDENTITY, shift=(0, 0), shortest=8):
    """Grey levels after `warp`, of waves from `shortest` to 80 pixels long."""
    rng = np.random.default_rng(0)
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 60))
    frequencies = 2 * np.pi / np.geomspace(shortest, 80, 60)
    vectors = np.linalg.inv(affine).T @ (frequencies * [np.cos(angles), np.sin(angles)])
    x, y = np.arange(SIDE) - (MIDDLE + shift)[:, None]
    rows, columns = np.outer(y, vectors[1]) + phases, np.outer(x, vectors[0])
    return 128 + 4 * (np.exp(1j * rows) @ np.exp(1j * columns).T).real


def pyramid(grey, levels=4):
    """As `cv2.pyrDown` makes it."""
    result, kernel = [], np.array([1, 4, 6, 4, 1]) / 16
    for _ in range(levels):
        result.append(np.round(256 * grey.clip(0, 255)).astype(np.uint16))
        for axis in 0, 1:
            grey = convolve1d(grey, kernel, axis, mode="mirror")
        grey = grey[::2, ::2]
    return result


def points_near_middle(count, radius):
    return MIDDLE + np.random.default_rng(1).uniform(-radius, radius, (count, 2))
