import errno
import subprocess
import sys

import pytest

from vidmap_hloc.formats.atomic import atomic_path, write_text
from vidmap_hloc.formats.output_folder import MARKER_NAME, claim_output
from vidmap_hloc.support.errors import InputError

OWNED = ["trajectory*.txt", "images"]


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_full_disk_keeps_the_old_file_and_leaves_nothing(tmp_path):
    write_text(tmp_path / "a.txt", "old")

    with pytest.raises(InputError, match="Free some space"), atomic_path(tmp_path / "a.txt") as new:
        assert new.suffix == ".txt"
        new.write_text("half")
        raise OSError(errno.ENOSPC, "a long\nstory")

    assert names(tmp_path) == ["a.txt"] and (tmp_path / "a.txt").read_text() == "old"


def test_folder_is_replaced_whole(tmp_path):
    for name in ("old.txt", "new.txt"):
        with atomic_path(tmp_path / "model") as folder:
            write_text(folder / name, "")

    assert names(tmp_path) == ["model"] and names(tmp_path / "model") == ["new.txt"]


def test_file_never_replaces_a_folder(tmp_path):
    write_text(tmp_path / "a" / "mine.txt", "")

    with pytest.raises(InputError, match="Cannot write"):
        write_text(tmp_path / "a", "")


def test_rerun_may_replace_its_own_files_beside_the_users(tmp_path):
    write_text(tmp_path / "notes.txt", "mine")
    for _ in range(2):
        with claim_output(tmp_path, OWNED):
            write_text(tmp_path / "trajectory.txt", "poses")

    assert names(tmp_path) == [MARKER_NAME, "notes.txt", "trajectory.txt"]


def test_users_file_is_refused_and_the_folder_stays_as_it_was(tmp_path):
    write_text(tmp_path / "trajectory_true.txt", "mine")

    with pytest.raises(InputError, match=r"trajectory_true\.txt"), claim_output(tmp_path, OWNED):
        pass

    assert names(tmp_path) == ["trajectory_true.txt"]


def test_file_added_after_a_run_is_the_users(tmp_path):
    with claim_output(tmp_path, OWNED):
        write_text(tmp_path / "trajectory.txt", "poses")
    (tmp_path / "images").mkdir()

    with pytest.raises(InputError, match="images exists"), claim_output(tmp_path, OWNED):
        pass


def test_earlier_output_is_safe_as_an_input(tmp_path):
    with claim_output(tmp_path, OWNED):
        (tmp_path / "images").mkdir()

    with (
        pytest.raises(InputError, match="overwrite its input"),
        claim_output(tmp_path, OWNED, inputs=[None, tmp_path / "images"]),
    ):
        pass


@pytest.mark.parametrize(
    ("output", "cause"), [("file", "is a file"), ("file/out", "Cannot write"), ("new", "newer")]
)
def test_unusable_output_is_refused(tmp_path, output, cause):
    write_text(tmp_path / "file", "")
    write_text(tmp_path / "new" / MARKER_NAME, '{"version": 99}')

    with pytest.raises(InputError, match=cause), claim_output(tmp_path / output, OWNED):
        pass


def test_second_run_is_refused_until_the_first_dies(tmp_path):
    script = (
        "import sys; from vidmap_hloc.formats.output_folder import claim_output\n"
        "with claim_output(sys.argv[1], ['images']) as folder:\n"
        "    (folder / 'images').mkdir(); (folder / '.vidmap-partial-0').touch()\n"
        "    print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        with pytest.raises(InputError, match="Another run"), claim_output(tmp_path, OWNED):
            pass
        first.kill()

    with claim_output(tmp_path, OWNED):
        assert names(tmp_path) == [MARKER_NAME, "images"]
