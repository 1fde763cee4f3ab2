"""What libraries cost as plumbing: CPU time with their import, as a share of `vidmap run`.

Code of our own stays only where the library costs more than 2%. The calls are a run's, replayed.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import harness
import vidmap_hloc
from vidmap_hloc.formats.colmap_model import write_model
from vidmap_hloc.geometry import quaternions

_ROUNDS = 5

Function = Callable[..., Any]
Call = tuple[Function, list[Any]]


def _interpolate(start: np.ndarray, end: np.ndarray, shares: np.ndarray) -> np.ndarray:
    turns = Rotation.from_matrix(end @ start.mT).as_rotvec()
    return Rotation.from_rotvec(shares[:, None] * turns).as_matrix() @ start


_WITH_SCIPY: dict[Function, Function] = {
    quaternions.from_matrices: lambda m: Rotation.from_matrix(m).as_quat(canonical=True),
    quaternions.to_matrices: lambda q: Rotation.from_quat(q).as_matrix(),
    quaternions.from_colmap: lambda q: Rotation.from_quat(q, scalar_first=True).as_matrix(),
    quaternions.to_colmap: lambda m: Rotation.from_matrix(m).as_quat(True, scalar_first=True),
    quaternions.to_vectors: lambda m: Rotation.from_matrix(m).as_rotvec(),
    quaternions.from_vectors: lambda v: Rotation.from_rotvec(v).as_matrix(),
    quaternions.angles: lambda m: Rotation.from_matrix(m).magnitude(),
    quaternions.interpolate: _interpolate,
}


def _calls_of_run(video: Path, folder: Path, functions: list[Function]) -> list[Call]:
    """Those from other modules, however they import the functions."""
    by_code, calls = {function.__code__: function for function in functions}, []

    def note(frame: FrameType, event: str, _: object) -> None:
        code, caller = frame.f_code, frame.f_back
        if event == "call" and code in by_code and caller and caller.f_code not in by_code:
            names = code.co_varnames[: code.co_argcount]
            calls.append((by_code[code], [frame.f_locals[name] for name in names]))

    sys.setprofile(note)
    try:
        vidmap_hloc.run(video, folder, threads=1)
    finally:
        sys.setprofile(None)
    return calls


def _replay(calls: list[Call]) -> float:
    start = time.process_time()
    for function, arguments in calls:
        function(*arguments)
    return time.process_time() - start


def _first_use(statement: str) -> float:
    """Its CPU time in a new process that has imported what a run imports."""
    script = (
        "import time, vidmap_hloc.cli.vidmap; from vidmap_hloc.pipeline.run import make_options;"
        f"start = time.process_time(); {statement}; print(time.process_time() - start)"
    )
    command = sys.executable, "-P", "-c", script
    return min(float(subprocess.check_output(command)) for _ in range(_ROUNDS))


def _scipy_over_ours(calls: list[Call]) -> float:
    theirs = [(_WITH_SCIPY[function], arguments) for function, arguments in calls]
    for (ours, arguments), (with_scipy, _) in zip(calls, theirs, strict=True):
        np.testing.assert_allclose(with_scipy(*arguments), ours(*arguments), atol=1e-6)
    return min(map(_replay, [theirs] * _ROUNDS)) - min(map(_replay, [calls] * _ROUNDS))


def _writing(calls: list[Call]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        return _replay(
            [(write, [Path(folder, str(k)), *rest]) for k, (write, (_, *rest)) in enumerate(calls)]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    harness.add_data_arguments(parser)
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("give --data")
    sequences = harness.find_sequences(arguments.data, arguments.sequences)
    print(harness.describe_machine())
    of_scipy = _first_use("import scipy.spatial.transform")
    of_pydantic = _first_use("make_options(settings={'video.start': '1.5'})")
    runs, rows = [], []
    for sequence in sequences:
        with tempfile.TemporaryDirectory() as folder:
            run = harness.run_vidmap(sequence.video, Path(folder, "timed")).usage.cpu
            calls = _calls_of_run(
                sequence.video, Path(folder, "noted"), [write_model, *_WITH_SCIPY]
            )
        costs = (
            of_scipy + _scipy_over_ours([call for call in calls if call[0] in _WITH_SCIPY]),
            min(
                _writing([call for call in calls if call[0] is write_model]) for _ in range(_ROUNDS)
            ),
            of_pydantic,
        )
        runs.append(f"{run:.1f} s")
        rows.append([f"{1000 * cost:.0f} ms, {cost / run:.1%}" for cost in costs])
    jobs = "Quaternions with scipy", "The model with pycolmap", "Settings with pydantic"
    harness.print_table(
        ["CPU time", *(f"`{sequence.name}`" for sequence in sequences)],
        [["`vidmap run`", *runs], *zip(jobs, *rows, strict=True)],
    )
    print(f"\nOnly exports import pygltflib, in {1000 * _first_use('import pygltflib'):.0f} ms.")


if __name__ == "__main__":
    main()
