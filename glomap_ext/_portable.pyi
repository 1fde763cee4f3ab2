"""The interface of every build of the native module. The modules beside it document it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy import ndarray

from glomap_ext.graph import Edges, Nodes
from glomap_ext.patches import Pyramid
from glomap_ext.scene import Observations, Problem, State
from glomap_ext.solver import SolverOptions
from glomap_ext.two_view import RayPairs

_Summary: TypeAlias = tuple[float, float, int, bool]
_SolvedFields: TypeAlias = dict[str, Any]
_Patches: TypeAlias = tuple[ndarray, ndarray, ndarray, ndarray]

MAX_THREADS: int
MAX_POINT_VARIANCE: float
MIN_ANCHORS: int
MIN_PAIR_INLIERS: int

class Posterior:
    def __init__(self, state: State, problem: Problem, options: SolverOptions, /) -> None: ...
    def is_exact(self) -> bool: ...
    def gradient(self) -> ndarray: ...
    def solve(self, vectors: ndarray, threads: int, /) -> ndarray: ...
    def sample(self, vectors: ndarray, threads: int, /) -> ndarray: ...
    def marginals(self) -> ndarray: ...

def supports_avx2() -> bool: ...
def sharable_seconds() -> float: ...
def solve_scene(
    state: State, problem: Problem, bearings: bool, options: SolverOptions, /
) -> tuple[_SolvedFields, _Summary]: ...
def evaluate_scene(
    state: State, observations: Observations, bearings: bool, jacobians: bool, threads: int, /
) -> tuple[ndarray, ndarray]: ...
def reprojection_errors(
    state: State, observations: Observations, threads: int, /
) -> tuple[ndarray, ndarray]: ...
def triangulation_angles(state: State, observations: Observations, threads: int, /) -> ndarray: ...
def project(lens: ndarray, family: int, points: ndarray, /) -> ndarray: ...
def unproject(lens: ndarray, family: int, xy: ndarray, /) -> ndarray: ...
def triangulate(
    state: State, bearings: Observations, max_error: float, max_distance: float, threads: int, /
) -> ndarray: ...
def solve_pose_graph(
    nodes: Nodes, edges: Edges, is_fixed: ndarray, rotations_only: bool, options: SolverOptions, /
) -> tuple[tuple[ndarray, ndarray, ndarray], _Summary]: ...
def evaluate_pose_graph(nodes: Nodes, edges: Edges, /) -> tuple[ndarray, ndarray]: ...
def make_pyramid(gray: ndarray, /) -> list[ndarray]: ...
def align_patches(
    source: Pyramid,
    target: Pyramid,
    points: ndarray,
    guesses: ndarray,
    affines: ndarray,
    coarsest_level: int,
    threads: int,
    /,
) -> _Patches: ...
def match_patches(
    source: Pyramid,
    target: Pyramid,
    points: ndarray,
    floor: float,
    guesses: ndarray,
    affines: ndarray,
    threads: int,
    /,
) -> _Patches: ...
def follow_patches(
    source: Pyramid,
    target: Pyramid,
    points: ndarray,
    floor: float,
    previous: Pyramid,
    before: ndarray,
    affines: ndarray,
    were_seen: ndarray,
    threads: int,
    /,
) -> _Patches: ...
def grow_matches(
    source: Pyramid,
    target: Pyramid,
    points: ndarray,
    floor: float,
    anchors: ndarray,
    targets: ndarray,
    affines: ndarray,
    threads: int,
    /,
) -> _Patches: ...
def chain_images(
    state: State,
    bearings: Observations,
    order: ndarray,
    parents: ndarray,
    threads: int,
    resects: bool,
    /,
) -> _SolvedFields: ...
def components(links: ndarray, count: int, /) -> tuple[ndarray, ndarray]: ...
def nearest(anchors: ndarray, points: ndarray, count: int, /) -> tuple[ndarray, ndarray]: ...
def interpolate_warps(
    anchors: ndarray, targets: ndarray, affines: ndarray, points: ndarray, /
) -> tuple[ndarray, ndarray]: ...
def fit_fundamental(
    first: ndarray, second: ndarray, max_error: float, /
) -> tuple[ndarray, ndarray] | None: ...
def relative_poses(pairs: RayPairs, threads: int, /) -> tuple[ndarray, ndarray, ndarray]: ...
def extract_sift(
    gray: ndarray, mask: ndarray | None, max_features: int, min_contrast: float, /
) -> tuple[ndarray, ndarray, ndarray, ndarray]: ...
def match_sift(sources: ndarray, targets: ndarray, max_ratio: float, /) -> ndarray: ...
def sweep_planes(
    reference: ndarray,
    sources: Sequence[ndarray],
    projections: ndarray,
    inverse_depths: ndarray,
    noise: float,
    /,
) -> ndarray: ...
def choose_depths(costs: ndarray, jumps: ndarray, step: float, /) -> ndarray: ...
def choose_surfaces(
    costs: ndarray, jumps: ndarray, log_depths: ndarray, crease: float, gap: float, /
) -> ndarray: ...
