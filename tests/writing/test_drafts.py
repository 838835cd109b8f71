"""The drafts of killed runs are removed, and those of live runs are not."""

import os
import subprocess
import sys

from netrecon.writing.whole import whole_file

WAITING_WRITER = """
import sys
from netrecon.writing.whole import whole_file
with whole_file(sys.argv[1]) as file:
    file.write(b"slow")
    print(flush=True)
    sys.stdin.readline()
"""


def waiting_writer(path):
    writer = subprocess.Popen([sys.executable, "-c", WAITING_WRITER, path], stdin=-1, stdout=-1)
    writer.stdout.readline()
    return writer


def test_only_the_draft_of_a_killed_run_is_removed(tmp_path):
    (tmp_path / "download.part").touch()
    with waiting_writer(tmp_path / "live") as live, waiting_writer(tmp_path / "killed") as killed:
        killed.kill()
        killed.wait()
        assert len(list(tmp_path.glob(".netrecon-*.part"))) == 2
        with whole_file(tmp_path / "later"):
            pass
        assert len(list(tmp_path.glob(".netrecon-*.part"))) == 1
        live.communicate(b"\n")
    assert (tmp_path / "live").read_bytes() == b"slow"
    assert sorted(os.listdir(tmp_path)) == ["download.part", "later", "live"]


def test_two_drafts_of_one_run_spare_each_other(tmp_path):
    with whole_file(tmp_path / "first") as first, whole_file(tmp_path / "second"):
        first.write(b"kept")
    assert (tmp_path / "first").read_bytes() == b"kept"
