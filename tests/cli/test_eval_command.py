import argparse
import json

import numpy as np
import pytest

from vidmap_hloc.cli import eval as eval_command


@pytest.fixture
def run(tmp_path, capsys):
    """Scores an output folder that has the first 8 of 20 frames, at half the true size."""
    lines = [f"{i / 10} {i} {np.sin(i)} 0 0 0 0 1\n" for i in range(20)]
    halved = [f"{i / 10} {i / 2} {np.sin(i) / 2} 0 0 0 0 1\n" for i in range(8)]
    (tmp_path / "truth.txt").write_text("".join(lines))
    (tmp_path / "trajectory.txt").write_text("".join(halved))

    def run(*options):
        parser = argparse.ArgumentParser()
        eval_command.add_arguments(parser)
        arguments = [str(tmp_path), str(tmp_path / "truth.txt"), *options]
        eval_command.execute(parser.parse_args(arguments))
        return capsys.readouterr().out

    return run


def test_json_has_null_for_an_infinite_error(run):
    figures = json.loads(run("--json", "--every", "2"))

    assert (figures["num_frames"], figures["posed"], figures["median_error"]) == (10, 0.4, None)
    assert figures["scale"] == pytest.approx(2)
    assert list(figures["auc"]) == ["0.05", "0.1", "0.5", "1", "10"]


def test_a_row_that_is_left_out_is_named(run, tmp_path):
    with (tmp_path / "truth.txt").open("a") as file:
        file.write("#DIV/0! " * 8)

    note = "Left out 1 of the 21 rows of the trajectory truth.txt: line 21 (not a number)."
    assert f"Note: {note}" in run()
    assert note in json.loads(run("--json"))["notes"]


def test_text_names_the_figures(run):
    text = run()

    assert "8 of 20 frames (40.0%)" in text
    assert "40.0 (0.05 m)" in text
