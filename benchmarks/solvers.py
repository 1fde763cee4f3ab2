"""Our bundle adjustment and global positioning against pycolmap's, on one core each.

Both sides get the same start and loss, and one numpy function judges their results. A rehearsal
finds a cost that both can reach, and how few iterations each needs for it; only those count.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass

import solver_runs as runs
from harness import describe_machine, in_child, print_table
from solver_problem import SolverProblem, Unknowns, bearing_cost, make_problem, reprojection_cost
from solver_runs import MAX_ITERATIONS, Iteration, Solved
from stopwatch import Usage

KEYFRAMES, TRACKS_PER_IMAGE = 400, 1000
# The last thousandth of the cost takes most of the iterations, and nobody needs it.
_SLACK = 1.001

Judge = Callable[[SolverProblem, Unknowns], float]
Solver = Callable[[SolverProblem, int], Solved]


@dataclass(frozen=True)
class Side:
    usage: Usage
    cost: float
    iterations: int


@dataclass(frozen=True)
class Comparison:
    name: str
    observations: int
    initial_cost: float
    ours: Side
    peer: Side

    @property
    def ratio(self) -> float:
        return self.peer.usage.cpu / self.ours.usage.cpu


def compare_adjustment(keyframes: int, tracks_per_image: int) -> Comparison:
    problem = make_problem(keyframes, tracks_per_image, rotations_known=False)
    judge, our_solver = reprojection_cost, runs.our_adjustment
    _, log, target = _rehearse(runs.peer_adjustment, our_solver, problem, judge)
    iterations = _first_within(log, target)
    solved = _fastest(runs.peer_adjustment, problem, iterations)
    peer = Side(solved.usage, judge(problem, solved.unknowns), iterations)
    ours = _time_ours(our_solver, problem, judge, target)
    initial_cost = judge(problem, problem.start)
    return Comparison("Bundle adjustment", len(problem.xy), initial_cost, ours, peer)


def compare_positioning(keyframes: int, tracks_per_image: int) -> Comparison:
    """pycolmap cannot stop this solve early, so what its log shows past the target is deducted.

    The cost given for it is that of the log, which is checked against the judge at the end.
    """
    problem = make_problem(keyframes, tracks_per_image, rotations_known=True)
    judge, our_solver = bearing_cost, runs.our_positioning
    solved, log, target = _rehearse(runs.peer_positioning, our_solver, problem, judge)
    iterations = _first_within(log, target)
    cpu, wall, peak = solved.usage
    share = 1 - (log[-1].wall - log[iterations].wall) / wall
    peer = Side(Usage(share * cpu, share * wall, peak), log[iterations].cost, iterations)
    ours = _time_ours(our_solver, problem, judge, target)
    initial_cost = judge(problem, problem.start)
    return Comparison("Global positioning", len(problem.xy), initial_cost, ours, peer)


def _rehearse(
    peer: Callable[[SolverProblem], Solved], ours: Solver, problem: SolverProblem, judge: Judge
) -> tuple[Solved, list[Iteration], float]:
    """The peer's run to its own stop, its log, and a cost that both sides reach."""
    solved, log = in_child(runs.with_ceres_log, peer, problem, cores=1)
    logged, judged = min(iteration.cost for iteration in log), judge(problem, solved.unknowns)
    if not 1 / _SLACK < logged / judged < _SLACK:
        raise RuntimeError(f"pycolmap logs a cost of {logged}, but its result has {judged}.")
    our_least = judge(problem, ours(problem, MAX_ITERATIONS).unknowns)
    return solved, log, _SLACK * max(our_least, logged)


def _fastest(solver: Solver, problem: SolverProblem, iterations: int) -> Solved:
    """Of three runs, each in a new process: a short one is easily disturbed."""
    solved = (in_child(solver, problem, iterations, cores=1) for _ in range(3))
    return min(solved, key=lambda run: run.usage.cpu)


def _first_within(log: list[Iteration], target: float) -> int:
    return next(count for count, iteration in enumerate(log) if iteration.cost <= target)


def _time_ours(solver: Solver, problem: SolverProblem, judge: Judge, target: float) -> Side:
    iterations = next(
        count
        for count in range(1, MAX_ITERATIONS + 1)
        if judge(problem, solver(problem, count).unknowns) <= target
    )
    solved = _fastest(solver, problem, iterations)
    return Side(solved.usage, judge(problem, solved.unknowns), iterations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keyframes", type=int, default=KEYFRAMES)
    parser.add_argument("--tracks", type=int, default=TRACKS_PER_IMAGE, help="in each keyframe")
    arguments = parser.parse_args()
    print(describe_machine())
    for compare in compare_adjustment, compare_positioning:
        result = compare(arguments.keyframes, arguments.tracks)
        print(
            f"\n{result.name}: {arguments.keyframes} keyframes, {result.observations} "
            f"observations, initial cost {result.initial_cost:.7g}"
        )
        print_table(
            ["Solver", "Iterations", "Final cost", "CPU s", "Wall s", "Peak MB"],
            [
                [
                    name,
                    side.iterations,
                    f"{side.cost:.7g}",
                    *(f"{side.usage.cpu:.3f}", f"{side.usage.wall:.3f}", f"{side.usage.peak:.0f}"),
                ]
                for name, side in [("ours", result.ours), ("pycolmap", result.peer)]
            ],
        )
        print(
            f"\n{result.ratio:.1f} times less CPU time, at "
            f"{result.ours.cost / result.peer.cost:.5f} times the cost."
        )


if __name__ == "__main__":
    main()
