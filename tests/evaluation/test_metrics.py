import numpy as np
import pycolmap
import pytest
from evo.core import metrics as evo_metrics
from evo.tools.file_interface import read_tum_trajectory_file
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from vidmap_hloc.evaluation.metrics import evaluate, recall_auc
from vidmap_hloc.formats.trajectory import UntimedTrajectory, write_tum
from vidmap_hloc.geometry.alignment import robust_sim3, windowed_errors
from vidmap_hloc.geometry.poses import Poses, Trajectory
from vidmap_hloc.support.errors import InputError

EPOCH = 1403636579.75
FRAMES = np.arange(300) / 30


def flight(times, clock=0.0):
    """A smooth path that never repeats, at about 3 m/s."""
    centers = np.column_stack([3 * times, np.sin(0.7 * times), 2 * np.cos(0.45 * times)])
    angles = 0.3 * np.sin(np.outer(times, [1.3, 2.1, 0.77]) + 0.03 * times[:, None] ** 2)
    return Trajectory(times + clock, Poses(Rotation.from_rotvec(angles).as_matrix(), centers))


def elsewhere(trajectory, scale=0.25, noise=0.0, seed=0):
    """The same trajectory in another world frame."""
    rng = np.random.default_rng(seed)
    rotation = Rotation.random(random_state=seed).as_matrix()
    centers = trajectory.poses.centers + rng.normal(0, noise, (len(trajectory.times), 3))
    centers = scale * (centers @ rotation.T + rng.normal(0, 10, 3))
    return Trajectory(
        trajectory.times, Poses(trajectory.poses.cam_from_world @ rotation.T, centers)
    )


def untimed(frames):
    return UntimedTrajectory(frames.astype(float), flight(frames / 30).poses)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), log_scale=st.floats(-4, 4), is_straight=st.booleans())
def test_a_similarity_costs_nothing(seed, log_scale, is_straight):
    truth = flight(FRAMES[::3])
    truth.poses.centers[:, 1:] *= not is_straight

    metrics = evaluate(elsewhere(truth, 10**log_scale, seed=seed), truth)

    assert max(metrics.ate_rmse, metrics.median_error, metrics.rotation_error) < 1e-6
    assert metrics.scale == pytest.approx(10**-log_scale)
    assert list(metrics.windowed_auc) == ["10", "25", "full"]
    assert min(metrics.path_auc, *metrics.auc.values(), *metrics.windowed_auc.values()) > 99.99


def test_ate_equals_that_of_evo(tmp_path):
    truth = flight(FRAMES)
    estimate = elsewhere(truth, noise=0.1)
    write_tum(tmp_path / "truth.txt", truth)
    write_tum(tmp_path / "estimate.txt", estimate)
    theirs = [read_tum_trajectory_file(tmp_path / name) for name in ("truth.txt", "estimate.txt")]
    theirs[1].align(theirs[0], correct_scale=True)
    ape = evo_metrics.APE()
    ape.process_data(tuple(theirs))

    expected = ape.get_statistic(evo_metrics.StatisticsType.rmse)
    assert evaluate(estimate, truth).ate_rmse == pytest.approx(expected, rel=1e-6)


def test_auc_is_the_area_under_the_recall_curve():
    errors = np.append(np.random.default_rng(0).exponential(0.4, 200), [np.inf] * 20)

    recalls = (errors <= np.linspace(0, 0.5, 5001)[:, None]).mean(axis=1)
    assert recall_auc(errors, 0.5) == pytest.approx(100 * recalls.mean(), abs=0.02)


def test_robust_alignment_agrees_with_colmap_despite_outliers():
    target = flight(FRAMES).poses.centers
    source = elsewhere(flight(FRAMES), noise=0.01).poses.centers
    source[180:] += 3

    ours = robust_sim3(source, target, 0.3).apply(source[:180])

    options = pycolmap.RANSACOptions(max_error=0.3, random_seed=0)
    theirs = pycolmap.estimate_sim3d_robust(source, target, options)
    theirs = theirs["tgt_from_src"]
    assert ours == pytest.approx(theirs * source[:180], abs=0.02)


def test_windowed_errors_equal_one_fit_for_each_window():
    target = flight(FRAMES).poses.centers
    source = elsewhere(flight(FRAMES), noise=0.05).poses.centers
    source[0] = 1e9  # must spoil only its own windows
    distances = 3 * FRAMES

    errors = windowed_errors(source, target, distances, 9.95)

    for index in [60, 151, 299]:
        inside = np.abs(distances - distances[index]) <= 9.95 / 2
        fit = pycolmap.estimate_sim3d(source[inside], target[inside])
        assert errors[index] == pytest.approx(np.linalg.norm(fit * source[index] - target[index]))


def test_frames_without_a_pose_are_failures():
    metrics = evaluate(flight(FRAMES[:120]), flight(FRAMES))

    assert metrics.posed == 0.4
    assert metrics.median_error == np.inf
    aucs = [metrics.path_auc, *metrics.auc.values(), *metrics.windowed_auc.values()]
    assert aucs == pytest.approx([40] * len(aucs))


def test_every_scores_the_frames_that_a_peer_was_given():
    estimate, truth = flight(FRAMES[::5]), flight(FRAMES[1:])

    assert "--every 5" in evaluate(estimate, truth).notes[0]
    metrics = evaluate(estimate, truth, every=5)
    assert (metrics.num_frames, metrics.num_posed, metrics.notes) == (59, 59, ())


def test_still_camera_is_scored_by_rotation_alone():
    truth = flight(FRAMES)
    truth.poses.centers[:] = 1
    tilts = Rotation.from_euler("x", np.tile([[2], [-2]], (150, 1)), degrees=True).as_matrix()
    estimate = Trajectory(FRAMES, Poses(truth.poses.cam_from_world @ tilts, truth.poses.centers))

    metrics = evaluate(estimate, truth)

    assert metrics.rotation_error == pytest.approx(2)
    assert np.isnan(metrics.median_error)


def test_collapsed_estimate_scores_badly():
    metrics = evaluate(elsewhere(flight(FRAMES), scale=0), flight(FRAMES))

    assert metrics.scale == 0
    assert metrics.path_auc < 5


@pytest.mark.parametrize(
    ("truth", "note"),
    [
        (flight(FRAMES, EPOCH), "same steps"),
        (flight(np.arange(-3.123, 12, 1 / 200), EPOCH), "how fast"),
        (flight(np.arange(1.117, 12, 1 / 100), EPOCH), "how fast"),
        (flight(FRAMES[20:-5], EPOCH), "how fast"),
        (flight(np.arange(0, 10, 1 / 120)), "120 Hz"),
        (flight(FRAMES[:-1] + 0.015), "do not coincide"),
        (untimed(np.arange(300)), "frame index"),
        (untimed(np.arange(0, 300, 7)), "frame index"),
    ],
)
def test_other_clocks_are_paired_rightly_and_say_how(truth, note):
    metrics = evaluate(elsewhere(flight(FRAMES)), truth)

    assert metrics.posed == 1
    assert metrics.ate_rmse < 1e-3
    assert note in metrics.notes[0]


def test_gaps_fail_against_dense_truth():
    estimate = flight(np.delete(FRAMES, np.s_[100:160]))

    assert evaluate(estimate, flight(np.arange(-1, 11, 0.005))).posed == pytest.approx(0.8)


def test_shifted_clock_is_pointed_out():
    estimate, truth = flight(FRAMES[15:], clock=-0.5), flight(FRAMES)

    assert "--time-offset 0.500" in evaluate(estimate, truth).notes[0]
    assert evaluate(estimate, truth, time_offset=0.5).ate_rmse < 1e-9


def test_offset_is_not_guessed_when_the_motion_hides_it():
    truth = flight(np.arange(-2, 12, 0.01), EPOCH)
    truth.poses.cam_from_world[:] = np.eye(3)

    with pytest.raises(InputError, match="--time-offset"):
        evaluate(flight(FRAMES), truth)
    assert evaluate(flight(FRAMES), truth, time_offset=EPOCH).ate_rmse < 1e-4


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (untimed(np.arange(0, 300, 4)), flight(np.arange(0, 10, 0.005))),
        (flight(FRAMES[::3]), untimed(np.arange(300))),
    ],
)
def test_rows_are_not_taken_for_frames_when_the_spans_differ(estimate, truth):
    with pytest.raises(InputError, match="--fps"):
        evaluate(estimate, truth)
    assert evaluate(estimate, truth, fps=30).ate_rmse < 1e-4


@pytest.mark.parametrize(
    "options", [{"every": 0}, {"every": 200}, {"time_offset": 99}, {"time_offset": np.nan}]
)
def test_unusable_options_are_refused(options):
    with pytest.raises(InputError):
        evaluate(flight(FRAMES), flight(FRAMES), **options)


def test_alignment_that_collapses_onto_a_standstill_is_pointed_out():
    truth = Trajectory(FRAMES, flight(np.minimum(FRAMES, 3)).poses)

    assert "shrinks" in evaluate(elsewhere(truth, noise=0.3), truth).notes[0]
