"""Ready-made rendered scenes. Each is the same for the same arguments."""

import copy
import itertools
from dataclasses import replace

import numpy as np
import pycolmap
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.rendering import Scene
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.synthetic import interiors
from vidmap_hloc.synthetic.corridors import RISER, TREAD, Corridor, build_corridors, corners
from vidmap_hloc.synthetic.materials import PALETTE, courses, facade, mottled, patchwork
from vidmap_hloc.synthetic.quads import Quad, QuadBuilder, Vector

FOCAL_PER_WIDTH = 0.8  # 64 degrees across
WIDE_FOCAL_PER_WIDTH = 0.6  # 80 degrees
EYE_HEIGHT = 1.45  # metres
TWIN_SPACING = 9.0  # metres along x between the two rooms


def demo_room(frames: int = 120, size: tuple[int, int] = (640, 480), seed: int = 0) -> Scene:
    """A furnished room, filmed by hand along an oval of 7 m that ends where it began."""
    builder = _builder(seed, size, 0.007)
    interiors.furnish_room(builder)
    phase = np.linspace(0, 2 * np.pi, frames)
    x, z = 1.5 * np.sin(phase), -1.7 - 0.6 * np.cos(phase)
    centers = np.column_stack([x, -EYE_HEIGHT + 0.15 * np.sin(2 * phase), z])
    angles = _shake(builder.rng, phase / (2 * np.pi) * 4, 0.7)
    angles[:, 0] += np.degrees(np.arctan2(-x, 2.0 - z))
    angles[:, 1] -= 9
    return _scene(builder.quads, size, centers, angles, fps=30)


def twin_rooms(frames: int = 300, size: tuple[int, int] = (480, 360), seed: int = 0) -> Scene:
    """Along a corridor, into a room and out, then into its exact copy. No place is revisited."""
    builder = _builder(seed, size, 0.009)
    quads = interiors.twin_room_quads(builder, TWIN_SPACING)
    visit = np.array([(-1.2, -4.1, 35), (-0.6, -2.6, 5), (0.5, -2.5, -5), (1.0, -4.0, 25)])
    second_visit = visit + np.array([TWIN_SPACING + 0.1, 0.1, 3])
    waypoints = np.vstack([(-3, -4.4, 55), visit, (3.3, -4.5, 55), (5.7, -4.5, 55), second_visit])
    steps = np.linalg.norm(np.diff(waypoints[:, :2], axis=0), axis=1)
    distances = np.concatenate([[0], np.cumsum(steps)])
    travelled = np.linspace(0, distances[-1], frames)
    x, z, yaws = CubicSpline(distances, waypoints, bc_type="natural")(travelled).T
    centers = np.column_stack([x, -EYE_HEIGHT + 0.02 * np.sin(5 * travelled), z])
    angles = _shake(builder.rng, travelled / 2, 0.7)
    angles[:, 0] += yaws
    angles[:, 1] -= 7
    return _scene(quads, size, centers, angles, fps=30)


def pan_on_the_spot(
    frames: int = 90, size: tuple[int, int] = (480, 360), seed: int = 0, degrees: float = 120
) -> Scene:
    """A pan across the furnished room, with exactly no translation."""
    builder = _builder(seed, size, 0.007)
    interiors.furnish_room(builder)
    progress = np.linspace(0, 1, frames)
    pitches = -10 + 4 * np.sin(2 * np.pi * progress)
    angles = np.column_stack([degrees * (progress - 0.5), pitches, np.zeros(frames)])
    centers = np.tile([0.25, -EYE_HEIGHT, -1.0], (frames, 1))
    return _scene(builder.quads, size, centers, angles, fps=30)


def forward_walk(
    frames: int = 600, size: tuple[int, int] = (480, 360), seed: int = 0, contrast: float = 0.12
) -> Scene:
    """A walk at 1.5 m/s down a bare corridor; `contrast`, from 0 to 1, is that of its stains."""
    seconds = np.arange(frames) / 30
    builder = _builder(seed, size, 0.011)
    interiors.bare_corridor(builder, frames / 20 + 10, contrast)
    sway, bob = 0.15 * np.sin(0.9 * seconds), 0.015 * np.sin(11 * seconds)
    centers = np.column_stack([sway, bob - EYE_HEIGHT, 1.5 * seconds])
    angles = _shake(builder.rng, seconds, 1.2)
    angles[:, 1] -= 4
    return replace(_scene(builder.quads, size, centers, angles, fps=30), noise=1.0)


def building_walk(
    frames: int = 480, size: tuple[int, int] = (480, 360), seed: int = 0, corridors: int = 5
) -> Scene:
    """Along corridors of 7 m at 15 fps, with a turn exactly on the spot into each next one.

    The third begins with stairs. No corner is a right angle, and the pace and the camera's height
    vary.
    """
    builder = _builder(seed, size, 0.011)
    rng, numbers = builder.rng, np.arange(corridors)
    headings = rng.uniform(35, 42, corridors) * (-1) ** (numbers + seed)
    legs = [Corridor(heading, 7.0, 8 * (leg == 2)) for leg, heading in enumerate(headings)]
    build_corridors(builder, legs)
    # Each corridor is a walk and then a turn; the last has no turn.
    durations = np.column_stack([rng.uniform(0.9, 1.1, corridors), np.full(corridors, 0.35)])
    phases = np.cumsum(np.append(0, durations.ravel()[:-1]))
    progress = np.interp(np.linspace(0, phases[-1], frames), phases, np.arange(len(phases)))
    walked = np.interp(progress, np.arange(len(phases)), (np.arange(len(phases)) + 1) // 2)
    x, z = (np.interp(walked, np.arange(corridors + 1), axis) for axis in corners(legs).T)
    climbed = RISER * np.clip((7 * (walked - 2) - 2) / TREAD, 0, 8)
    height = EYE_HEIGHT + climbed + 0.06 * np.sin(4 * walked) + 0.012 * np.sin(60 * walked)
    angles = _shake(rng, np.arange(frames) / 30, 1.0)
    angles[:, 0] += np.interp(progress, np.arange(len(phases)), headings.repeat(2))
    angles[:, 1] -= 6
    centers = np.column_stack([x + 0.1 * np.sin(9 * walked), -height, z])
    return replace(_scene(builder.quads, size, centers, angles, fps=15), noise=1.0)


def straight_road(frames: int = 100, size: tuple[int, int] = (640, 360), seed: int = 0) -> Scene:
    """Driving down a street at about 9 m/s and 10 fps, with exactly no rotation or steering."""
    seconds = np.arange(frames) / 10
    builder = _builder(seed, size, 0.035)
    _street(builder, 0.9 * frames + 70)
    travelled = 9 * seconds + 2 * np.sin(0.6 * seconds)
    centers = np.column_stack([np.full(frames, 1.2), np.full(frames, -1.6), travelled])
    return _scene(builder.quads, size, centers, np.zeros((frames, 3)), fps=10)


def with_moving_box(
    scene: Scene, distance: float = 2.0, size: Vector = (0.6, 1.2, 0.4), speed: float = 0.6
) -> Scene:
    """Add a box that crosses the view at `speed` m/s, `distance` ahead in the middle frame."""
    middle = len(scene) // 2
    right, _, forward = scene.trajectory.poses.cam_from_world[middle]
    velocity = speed * right
    x, y, z = (
        scene.trajectory.poses.centers[middle]
        + distance * forward
        - velocity * scene.trajectory.times[middle]
    )
    builder = QuadBuilder(seed=1, texel=distance / scene.camera.mean_focal_length())
    pattern = patchwork(PALETTE[0], (0.02 * distance, 0.12 * distance))
    builder.box((x, z), size, pattern, lift=-y - size[1] / 2, yaw=20, velocity=velocity)
    return replace(scene, quads=scene.quads + builder.quads)


def poster_room(
    frames: int = 60,
    size: tuple[int, int] = (480, 360),
    seed: int = 0,
    poster: tuple[float, float] = (2.0, 1.4),
) -> Scene:
    """Past a poster of so many metres. Every seed gives another room, of the same shape and with
    the same poster."""
    builder, half = _builder(seed + 1, size, 0.007), interiors.ROOM_HALF_WIDTH
    paper = patchwork(PALETTE[seed % len(PALETTE)], (0.05, 0.4), opacity=0.8)
    builder.floor((-half, -half), (half, half), paper)
    for left, right in itertools.pairwise(
        [(-half, -half), (-half, half), (half, half), (half, -half)]
    ):
        builder.wall(left, right, interiors.HEIGHT, paper)
    printer, (width, height) = _builder(0, size, 0.007), poster
    picture = patchwork(interiors.CREAM, (0.04, 0.25))
    printer.wall(
        (-width / 2, half - 0.02), (width / 2, half - 0.02), height, picture, 1.4 - height / 2
    )
    way = np.linspace(-1, 1, frames)
    x, z = 1.3 * way + builder.rng.uniform(-0.2, 0.2), 0.4 * np.cos(2 * way + seed) - 0.3
    angles = _shake(builder.rng, 2 * way, 1.5)
    angles[:, 0] += np.degrees(0.6 * np.arctan2(-x, half - z))
    angles[:, 1] -= 6
    centers = np.column_stack([x, 0.1 * np.sin(3 * way) - EYE_HEIGHT, z])
    return _scene(builder.quads + printer.quads, size, centers, angles, fps=30)


def room_tour(frames: int = 90, size: tuple[int, int] = (480, 360), seed: int = 0) -> Scene:
    """A curve through the middle of the furnished room, with turns about all three axes."""
    builder = _builder(seed, size, 0.007)
    interiors.furnish_room(builder)
    way = np.linspace(0, 1, frames)
    centers = np.column_stack(
        [
            1.1 * np.sin(4 * way - 2),
            0.15 * np.sin(7 * way) - EYE_HEIGHT,
            -0.6 * np.cos(5 * way) - 0.5,
        ]
    )
    angles = np.column_stack([70 * way - 35, 9 * np.sin(8 * way) - 6, 9 * np.sin(6 * way + 1)])
    return _scene(builder.quads, size, centers, angles + _shake(builder.rng, 3 * way, 0.7), fps=30)


def on_rig(scene: Scene, mount: Poses) -> Scene:
    """What another camera sees, whose pose (1,) in the frame of the scene's camera is `mount`."""
    times, poses = scene.trajectory.times, scene.trajectory.poses
    return replace(scene, trajectory=Trajectory(times, mount.on(poses)))


def with_wide_lens(scene: Scene) -> Scene:
    """The scenes' own focal is the mapper's prior, so only another one tests its calibration."""
    camera = copy.copy(scene.camera)
    camera.focal_length = WIDE_FOCAL_PER_WIDTH * camera.width
    return replace(scene, camera=camera)


def _builder(seed: int, size: tuple[int, int], texel_at_640: float) -> QuadBuilder:
    """Small frames get coarser textures, which are quicker to paint."""
    return QuadBuilder(seed, texel_at_640 * float(np.clip(640 / max(size[0], 1), 0.7, 2.5)))


def _shake(rng: np.random.Generator, seconds: np.ndarray, degrees: float) -> np.ndarray:
    """Smooth (yaw, pitch, roll) of a hand."""
    rates, phases = rng.uniform(1, 6, (4, 1, 3)), rng.uniform(0, 2 * np.pi, (4, 1, 3))
    return degrees / np.sqrt(2) * np.sin(rates * seconds[:, None] + phases).sum(axis=0)


def _scene(
    quads: list[Quad], size: tuple[int, int], centers: np.ndarray, angles: np.ndarray, fps: float
) -> Scene:
    """`angles` are degrees of yaw to the right, pitch upwards and roll."""
    width, height = size
    params = [FOCAL_PER_WIDTH * width, width / 2, height / 2]
    camera = pycolmap.Camera(
        camera_id=1, model="SIMPLE_PINHOLE", width=width, height=height, params=params
    )
    cam_from_world = Rotation.from_euler("YXZ", angles, degrees=True).inv().as_matrix()
    trajectory = Trajectory(np.arange(len(centers)) / fps, Poses(cam_from_world, centers))
    return Scene(quads, camera, trajectory)


def _street(builder: QuadBuilder, length: float) -> None:
    rng = builder.rng
    asphalt = patchwork((104, 104, 108), (0.25, 1.8), [(30, 30, 30), (200, 200, 200)], 0.14, 0.7)
    paving = courses([(176, 170, 160), (160, 156, 150)], 0.7, 0.9)
    plasters = [(214, 190, 150), (176, 110, 88), (196, 200, 196), (150, 164, 176), (222, 208, 186)]
    for near, far in itertools.pairwise(np.linspace(0, length, round(length / 11))):
        builder.floor((-4.5, near), (4.5, far), asphalt)
        for dash in (near + 1, near + 6.5):
            builder.floor((-0.58, dash), (-0.42, dash + 2.5), mottled((240, 240, 230)), lift=0.01)
        for side in (-1, 1):
            low, high = sorted([4.5 * side, 9.5 * side])
            builder.floor((low, near), (high, far), paving)
            front, height = side * rng.uniform(7, 9.5), rng.uniform(6, 12)
            masonry = facade(plasters[rng.integers(len(plasters))])
            outline = [(front, far), (front, near), (front + 5 * side, near)]
            for left, right in itertools.pairwise(outline[::side]):
                builder.wall(left, right, height, masonry)
            kiosk = patchwork(PALETTE[rng.integers(len(PALETTE))], (0.2, 0.8))
            builder.box((5.6 * side, rng.uniform(near, far)), rng.uniform(0.7, 1.9, 3), kiosk)
            builder.box((4.8 * side, rng.uniform(near, far)), (0.14, 4.5, 0.14), mottled((60,) * 3))
    builder.wall((-10, length), (10, length), 12, facade(plasters[0]))
