import errno
import hashlib
import json
import os
import shutil
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kills import contents, die_at, leftovers
from vidmap_hloc.formats import output_names
from vidmap_hloc.formats.atomic import atomic_path, remove_written, write_text
from vidmap_hloc.formats.ledger import JOURNAL_NAME, MARKER_NAME
from vidmap_hloc.formats.output_folder import claim_output
from vidmap_hloc.support.errors import InputError

RUN = output_names.of_run()
FIRST = [
    "report.json",
    "trajectory.txt",
    "trajectory_1.txt",
    "sparse/0/images.bin",
    "sparse/1/images.bin",
]
SECOND = ["report.json", "trajectory.txt", "sparse/0/images.bin", "images/000007.jpg"]
CACHED = "cache/tracks/000007.jpg"
USERS = [
    *("notes.txt", "trajectory_2024_survey.txt", "trajectory_2024.txt", "georeference.json"),
    *("sparse/cloud.ply", "sparse/0_edited/images.bin", "sparse/0/points3D.ply", "sparse/1/a.ini"),
    *("images/mine.jpg", "images/copies/000007.jpg", "cache/mine", "cache/tracks/mine.jpg"),
    *("trajectories/mine.txt", ".vidmap-partial-notes.txt", "left_out/a\nb"),
]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def result(files, version):
    return {name: f"{version} {name}".encode() for name in files}


def run(folder, files, version):
    with claim_output(folder, RUN) as output:
        remove_written(folder / "cache/tracks")
        write_text(folder / CACHED, version)
        for name, data in result(files, version).items():
            write_text(output.new / name, data.decode())
        output.publish()


def plant(folder, files):
    for name in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"mine {name}")
    return result(files, "mine")


def results_in(folder):
    return {name: data for name, data in contents(folder).items() if name in FIRST + SECOND}


def test_full_disk_keeps_the_old_file_and_leaves_nothing(tmp_path):
    write_text(tmp_path / "a.txt", "old")

    with pytest.raises(InputError, match="Free some space"), atomic_path(tmp_path / "a.txt") as new:
        assert new.suffix == ".txt"
        new.write_text("half")
        raise OSError(errno.ENOSPC, "a long\nstory")

    assert names(tmp_path) == ["a.txt"] and (tmp_path / "a.txt").read_text() == "old"


def test_file_never_replaces_a_folder(tmp_path):
    write_text(tmp_path / "a" / "mine.txt", "")

    with pytest.raises(InputError, match="Cannot write"):
        write_text(tmp_path / "a", "")


def test_a_rerun_replaces_its_own_files_and_keeps_all_others(tmp_path):
    run(tmp_path, FIRST, "first")
    mine = plant(tmp_path, USERS)

    run(tmp_path, SECOND, "second")

    found = contents(tmp_path)
    listed = json.loads(found.pop(MARKER_NAME))["files"]
    ours = result(SECOND, "second") | {CACHED: b"second"}
    assert found == ours | mine
    assert listed == {name: hashlib.sha256(data).hexdigest() for name, data in ours.items()}


def test_a_folder_goes_with_the_last_of_its_files(tmp_path):
    run(tmp_path, FIRST, "first")
    run(tmp_path, SECOND, "second")

    assert names(tmp_path / "sparse") == ["0"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "has changed") for name in (*FIRST, CACHED)),
        *((name, "exists") for name in ("images/000123.jpg", "sparse/0/rigs.bin", "sparse/2")),
        *((name, "exists") for name in ("images", "cache/loops/stage.json", "focals.txt")),
    ],
)
def test_a_name_that_holds_something_else_is_refused_before_starting(tmp_path, name, cause):
    run(tmp_path, FIRST, "first")
    plant(tmp_path, [name])
    before = contents(tmp_path)

    with pytest.raises(InputError, match=f"{name} {cause}.*Move it"), claim_output(tmp_path, RUN):
        pytest.fail("It started.")

    assert contents(tmp_path) == before
    (tmp_path / name).unlink()
    run(tmp_path, SECOND, "second")
    assert results_in(tmp_path) == result(SECOND, "second")


@pytest.mark.parametrize("name", ["trajectory.txt", "images/000007.jpg", "images", CACHED])
def test_a_file_that_appears_during_the_run_is_not_overwritten(tmp_path, name):
    run(tmp_path, FIRST, "first")

    with pytest.raises(InputError, match=name), claim_output(tmp_path, RUN) as output:
        mine = plant(tmp_path, [name])
        write_text(tmp_path / CACHED, "second")
        plant(output.new, SECOND)
        output.publish()

    assert contents(tmp_path).items() >= (result(FIRST, "first") | mine).items()
    assert not leftovers(tmp_path)


@pytest.mark.parametrize("name", ["sparse", "sparse/0", "trajectory.txt"])
def test_a_link_is_the_users_even_if_it_leads_to_our_files(tmp_path, name):
    run(tmp_path / "out", FIRST, "first")
    (tmp_path / "out" / name).rename(tmp_path / "moved")
    (tmp_path / "out" / name).symlink_to(tmp_path / "moved")

    with pytest.raises(InputError, match=name):
        run(tmp_path / "out", SECOND, "second")


def test_a_first_run_puts_nothing_into_a_folder_of_the_users(tmp_path):
    mine = plant(tmp_path, ["images/holiday.jpg"])

    with pytest.raises(InputError, match="images exists"):
        run(tmp_path, SECOND, "second")

    assert contents(tmp_path) == mine


def test_earlier_output_is_safe_as_an_input(tmp_path):
    run(tmp_path, SECOND, "second")

    with (
        pytest.raises(InputError, match="overwrite its input"),
        claim_output(tmp_path, RUN, inputs=[None, tmp_path / "images"]),
    ):
        pass


@pytest.mark.parametrize("failure", [InputError, KeyboardInterrupt, ZeroDivisionError])
def test_the_last_result_outlives_a_failure(tmp_path, failure):
    run(tmp_path, FIRST, "first")
    before = contents(tmp_path)

    with pytest.raises(failure), claim_output(tmp_path, RUN) as output:
        plant(output.new, SECOND)
        raise failure

    assert contents(tmp_path) == before and not leftovers(tmp_path)


@pytest.mark.parametrize(
    ("output", "cause"), [("file", "is a file"), ("file/out", "Cannot write"), ("new", "newer")]
)
def test_unusable_output_is_refused(tmp_path, output, cause):
    write_text(tmp_path / "file", "")
    write_text(tmp_path / "new" / MARKER_NAME, '{"version": 99}')

    with pytest.raises(InputError, match=cause), claim_output(tmp_path / output, RUN):
        pass


def test_a_journal_cannot_move_files_from_outside_its_folder(tmp_path):
    mine = plant(tmp_path / "home", ["notes.txt"])
    moves = {"source": "../home", "stale": [], "last": None, "set_aside": [], "aside": "a"}
    entry = {"files": {}, "publication": moves}
    write_text(tmp_path / "out" / JOURNAL_NAME, json.dumps(entry) + "\n")

    run(tmp_path / "out", FIRST, "first")

    assert contents(tmp_path / "home") == mine


def test_second_run_is_refused_until_the_first_dies(tmp_path):
    script = (
        "import sys; from vidmap_hloc.formats import output_folder, output_names\n"
        "with output_folder.claim_output(sys.argv[1], output_names.of_run()):\n"
        "    print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="Another run"), claim_output(tmp_path, RUN):
            pass
        first.kill()

    with claim_output(tmp_path, RUN):
        pass
    assert names(tmp_path) == []


def killed(step, job):
    """Whether a forked process died at that step, before it finished the job."""
    if not (child := os.fork()):
        status = 1
        try:
            die_at(step)
            job()
            status = 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status <= 0
    return status < 0


def as_version_1(folder, owned):
    write_text(folder / MARKER_NAME, json.dumps({"version": 1, "owned": owned}))


OWNED = ["cache", "images", "report.json", "sparse", "trajectory.txt", "trajectory_[0-9]*.txt"]


@pytest.mark.parametrize("is_of_a_release", [False, True])
def test_a_kill_at_any_step_leaves_one_whole_result(tmp_path, is_of_a_release):
    old, new = result(FIRST, "first"), result(SECOND, "second")
    run(tmp_path / "first", FIRST, "first")
    if is_of_a_release:
        as_version_1(tmp_path / "first", OWNED)
        os.utime(tmp_path / "first" / MARKER_NAME, (0, 0))
    ends = []
    for step in range(1000):
        folder = shutil.copytree(tmp_path / "first", tmp_path / str(step))
        if not killed(step, lambda: run(folder, SECOND, "second")):  # noqa: B023
            break
        assert results_in(folder) in (old, new) or not (folder / "report.json").exists()
        with claim_output(folder, RUN):
            pass
        ends.append([old, new].index(results_in(folder)))
        assert not leftovers(folder)
        run(folder, SECOND, "second")
        assert contents(folder / "earlier-result") == (old if is_of_a_release else {})
    assert ends == sorted(ends) and min(ends.count(0), ends.count(1)) > 5


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 70), st.sets(st.sampled_from(USERS))), max_size=4))
def test_nothing_is_lost_whatever_is_planted_between_kills(tmp_path_factory, rounds):
    folder, mine = tmp_path_factory.mktemp("out"), {}
    run(folder, FIRST, "first")
    for number, (step, planted) in enumerate(rounds):
        files = SECOND if number % 2 else FIRST
        killed(step, lambda: run(folder, files, str(number)))  # noqa: B023
        mine |= plant(folder, planted)

    run(folder, SECOND, "last")

    found = contents(folder)
    del found[MARKER_NAME]
    assert found == mine | result(SECOND, "last") | {CACHED: b"last"}


def test_a_marker_of_version_1_gives_up_only_what_the_release_wrote(tmp_path):
    run(tmp_path, FIRST[::-1], "first")
    as_version_1(tmp_path, OWNED)
    mine = plant(tmp_path, USERS)

    run(tmp_path, SECOND, "second")

    found = contents(tmp_path)
    assert json.loads(found.pop(MARKER_NAME))["version"] == 2
    assert found == mine | result(SECOND, "second") | {CACHED: b"second"}


def test_an_edited_result_of_version_1_is_set_aside_once(tmp_path, caplog):
    run(tmp_path, FIRST, "first")
    as_version_1(tmp_path, OWNED)
    os.utime(tmp_path / MARKER_NAME, (0, 0))
    edited = plant(tmp_path, ["trajectory.txt"])

    for _ in range(2):
        run(tmp_path, FIRST, "first")

    assert [path.name for path in tmp_path.glob("earlier*")] == ["earlier-result"]
    assert contents(tmp_path / "earlier-result") == result(FIRST, "first") | edited
    assert caplog.text.count("earlier-result") == 1
