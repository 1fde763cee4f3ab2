"""Threads, the builds for different processors, and Ctrl-C."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import known_scenes as known
import numpy as np
import pytest
import waves
from numpy.testing import assert_allclose, assert_array_equal

import glomap_ext
from glomap_ext.graph import solve_graph
from glomap_ext.native import native
from glomap_ext.patches import Search, align_patches, follow_patches
from glomap_ext.posterior import Posterior
from glomap_ext.scene import (
    FREE_CENTER,
    FREE_ROTATION,
    adjust,
    chain_images,
    position,
    residuals,
    triangulate,
)
from glomap_ext.solver import Loss, LossKind, SolverOptions
from glomap_ext.two_view import RayPairs, relative_poses


def results_of_every_kernel(threads):
    # Large enough for each thread to get several pieces of work.
    truth, exact = known.detailed_ring(images=40, points=9000, length=6)
    state, options = known.disturbed(truth), SolverOptions(3, 0, threads)
    pixels = known.with_noise(exact, 0.5, outlier_share=0.05)
    bearings = known.with_noise(exact, 0.5)
    problem = known.problem_of(state, pixels, lens=1, loss=Loss(LossKind.CAUCHY, 2.0))
    adjusted = adjust(state, problem, options)
    posterior = Posterior(adjusted.state, problem, options)
    positioned = position(state, known.problem_of(state, bearings, FREE_CENTER), options)
    nodes, edges = known.graph()
    nodes, _ = solve_graph(
        known.disturbed_nodes(nodes, 0.3), edges, known.only_first(nodes), options
    )
    points = waves.points_near_middle(400, 80)
    pyramids = waves.pyramid(waves.picture()), waves.pyramid(waves.picture(shift=(1.3, 0.4)))
    affines, seen = np.tile(np.eye(2), (400, 1, 1)), np.ones(400, bool)
    patches = align_patches(*pyramids, points, points, affines, 1, threads)
    followed = follow_patches(
        Search(*pyramids, points), pyramids[0], points, affines, seen, threads
    )
    # Long tracks make a dense system, whose factorisation the threads share too.
    truth_of_dense, dense = known.ring(images=40, points=120, length=25)
    start = known.disturbed(truth_of_dense)
    dense_problem = known.problem_of(start, known.with_noise(dense, 0.5))
    dense_problem.free_images[20] = FREE_ROTATION  # or rounding would choose the scale
    dense = adjust(start, dense_problem, options)
    few, seen_few = known.ring(images=10, points=200)
    chained = chain_images(few, seen_few, np.arange(10), np.arange(10) - 1, threads)
    rays = np.insert((bearings.xy - (320, 240)) / 500, 2, 1, axis=1).reshape(-1, 6, 3)[
        np.arange(9000).reshape(-1, 40).T[:5, :60].ravel()
    ]
    pairs = RayPairs(60 * np.arange(6), rays[:, 0], rays[:, 1], np.zeros(300), np.full(5, 0.004))
    return {
        "adjusted centers": adjusted.state.centers,
        "adjusted points": adjusted.state.points,
        "cost": np.array(adjusted.summary.final_cost),
        "marginals": posterior.marginals(),
        "samples": posterior.sample(4, np.random.default_rng(0)),
        "positioned centers": positioned.state.centers,
        "residuals": residuals(state, pixels, threads=threads),
        "triangulated": triangulate(truth, bearings, 4, 1e6, threads),
        "graph centers": nodes.centers,
        "dense centers": dense.state.centers,
        "chained centers": chained.centers,
        "relative rotations": relative_poses(pairs, threads).second_from_first,
        "followed points": followed.points,
        "patch points": patches.points,
        "patch correlations": patches.correlations,
    }


@pytest.fixture(scope="module")
def on_one_thread():
    return results_of_every_kernel(1)


@pytest.mark.parametrize("threads", [2, 5])
def test_same_bits_on_any_number_of_threads(on_one_thread, threads):
    for name, values in results_of_every_kernel(threads).items():
        assert_array_equal(values, on_one_thread[name], err_msg=name)


def test_callers_on_several_threads_share_the_pool():
    state, pixels = known.ring(points=3000)

    with ThreadPoolExecutor(3) as callers:
        results = list(
            callers.map(lambda count: residuals(state, pixels, False, count), [2, 4] * 8)
        )

    assert_array_equal(results, [residuals(state, pixels)] * 16)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own():
    state, pixels = known.ring(points=3000)
    expected = residuals(state, pixels, threads=3)

    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(residuals, (state, pixels, False, 3)).get(timeout=60)

    assert_array_equal(found, expected)


def run_python(code, folder, **variables):
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), **variables}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.skipif(native.__name__ != "glomap_ext._avx2", reason="the AVX2 build is not in use")
def test_portable_build_agrees_with_avx2(on_one_thread, tmp_path):
    code = (
        f"from {__name__} import native, np, results_of_every_kernel\n"
        "print(native.__name__)\n"
        "np.savez('portable.npz', **results_of_every_kernel(1))"
    )

    child = run_python(code, tmp_path, VIDMAP_PORTABLE="1")

    assert child.stdout.strip() == "glomap_ext._portable", child.stderr
    with np.load(tmp_path / "portable.npz") as portable:
        for name, values in on_one_thread.items():
            tolerance = 1e-3 if values.dtype == np.float32 else 1e-8
            assert_allclose(portable[name], values, rtol=1e-8, atol=tolerance, err_msg=name)


def test_an_uncompiled_checkout_says_how_to_compile_it(tmp_path):
    (tmp_path / "glomap_ext").mkdir()
    for source in Path(glomap_ext.__file__).parent.glob("*.py"):
        shutil.copy(source, tmp_path / "glomap_ext")
    # The import hook of an editable install would find the compiled module elsewhere.
    code = (
        "import sys\n"
        "sys.meta_path = [hook for hook in sys.meta_path if 'editable' not in repr(hook)]\n"
        "import glomap_ext.native"
    )

    assert "pip install -e" in run_python(code, tmp_path).stderr.splitlines()[-1]


class WatchedOptions:
    """Tells when the solver reads its options, which is the last thing before it starts."""

    max_iterations, tolerance, max_fill_work = 10**9, 0.0, 1000

    def __init__(self, threads):
        self._threads, self.were_read = threads, threading.Event()

    @property
    def threads(self):
        self.were_read.set()
        return self._threads


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_stops_a_long_solve(threads):
    # A nearly absolute loss on pure noise converges very slowly.
    state, exact = known.ring(images=200, points=10_000, length=20)
    problem = known.problem_of(state, known.with_noise(exact, 5), loss=Loss(LossKind.HUBER, 1e-6))
    options, results = WatchedOptions(threads), []

    def press_ctrl_c():
        options.were_read.wait()
        threading.Event().wait(0.2)
        signal.raise_signal(signal.SIGINT)

    # `extend` runs no bytecode between the solver's return and storing its result, so a result is
    # missing only if the solver itself raised.
    calls = map(native.solve_scene, [state], [problem], [False], [options])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Thread(target=press_ctrl_c, daemon=True).start()
        with pytest.raises(KeyboardInterrupt):
            results.extend(calls)
    finally:
        signal.signal(signal.SIGINT, previous)

    assert results == []
