import csv
import hashlib
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import h5py
import networkx as nx
import numpy as np
import pytest
from made_results import chain, result_of

from netrecon.model.errors import BusyError, InputError, WriteError
from netrecon.model.names import unguard
from netrecon.model.network import Links
from netrecon.writing import folder as folders
from netrecon.writing.lock import LOCK
from netrecon.writing.whole import whole_file

OLD = result_of(chain(1, 2), ranges={(0, 2): (0, np.inf)}, alternative=chain(2, 1))
NEW = result_of(chain(3, 4))
NEW_FILES = {"matrix.csv", "edges.csv", "nodes.csv", "result.h5", "report.json"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.name != LOCK}


def is_consistent(folder):
    files = contents(folder)
    listed = json.loads(files["report.json"])["files"]
    return all(hashlib.sha256(files.get(name, b"")).hexdigest() == digest for name, digest in listed.items())


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_the_folder_holds_the_result_at_full_precision(tmp_path):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((9, 9)) * 10.0 ** rng.integers(-200, 200, (9, 9)) * (rng.random((9, 9)) < 0.3)
    matrix[4] = 0
    result_of(matrix).save(tmp_path)
    assert np.array_equal([list(map(float, row[1:])) for row in rows(tmp_path / "matrix.csv")[1:]], matrix)
    with h5py.File(tmp_path / "result.h5") as store:
        assert np.array_equal(store["matrix"], matrix) and np.array_equal(store["Q"], 2 * matrix)
        assert np.array_equal(store["P"], np.eye(9)) and store["nodes"].asstr()[8] == "n8"
    assert set(contents(tmp_path)) == NEW_FILES and is_consistent(tmp_path)


def test_what_is_unbounded_is_empty_in_csv_and_null_in_json(tmp_path):
    details = {"hold": {"u": np.float64("nan")}, "left_out": np.int64(3)}
    result_of(chain(1, 2), ranges={(0, 2): (0, np.inf)}, resolution=np.inf, _details=details).save(tmp_path)
    assert ["n0", "n2", "0.0", "0.0", "", "undetermined"] in rows(tmp_path / "edges.csv")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["resolution"], report["hold"], report["left_out"]) == (None, {"u": None}, 3)


def test_rc_results_have_node_columns_and_gains(tmp_path):
    gains = Links(*map(np.array, ([0], [1], [2.0], [1.5], [2.5], [True])))
    per_node = {"capacity": np.array([0.5, 1.5]), "leak": np.array([0, 0.1]), "offset": np.array([0, 2.0])}
    result_of(chain(1), inputs=("heater",), _gains=gains, **per_node).save(tmp_path)
    assert (tmp_path / "nodes.csv").read_text() == (
        "node,fit,capacity,leak,offset\nn0,1.0,0.5,0.0,0.0\nn1,1.0,1.5,0.1,2.0\n"
    )
    assert (tmp_path / "inputs.csv").read_text() == (
        "input,node,gain,low,high,status\nheater,n1,2.0,1.5,2.5,determined\n"
    )


def test_names_stay_text(tmp_path):
    names = ("=1+1", "@x", 'say "a,b"', "x;=1", "two\r\nlines", " padded ", "Küche", "007", "<&\x01>")
    result_of(chain(*range(1, 9)), nodes=names).save(tmp_path, graphml=True)
    matrix = rows(tmp_path / "matrix.csv")
    for cells in (matrix[0][1:], [row[0] for row in matrix[1:]], [row[0] for row in rows(tmp_path / "nodes.csv")[1:]]):
        assert tuple(map(unguard, cells)) == names and not any(cell[0] in "=@" for cell in cells)
    assert b'"x;=1"' in (tmp_path / "edges.csv").read_bytes()
    assert list(nx.read_graphml(tmp_path / "network.graphml")) == [*names[:-1], r"<&\x01>"]


def test_graphs_carry_the_estimate(tmp_path):
    result = result_of(chain(1, 2, 0), ranges={(0, 2): (0, 1), (1, 2): (1, np.inf)})
    result.save(tmp_path, graphml=True)
    for graph in (result.to_networkx(), nx.read_graphml(tmp_path / "network.graphml")):
        assert list(graph) == ["n0", "n1", "n2", "n3"]
        assert list(graph.edges(data="weight")) == [("n0", "n1", 1), ("n1", "n2", 2)]
        assert graph.edges["n1", "n2"]["status"] == "undetermined"
    assert ">inf<" not in (tmp_path / "network.graphml").read_text()


def test_the_same_result_gives_the_same_bytes(tmp_path):
    for name in "ab":
        OLD.save(tmp_path / name, graphml=True)
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_stale_files_go_and_the_users_stay(tmp_path):
    for name in ("notes.txt", "inputs.csv"):
        (tmp_path / name).write_text("mine")
    OLD.save(tmp_path, graphml=True)
    (tmp_path / "edges.csv").chmod(0o600)
    NEW.save(tmp_path)
    assert set(os.listdir(tmp_path)) - {LOCK} == NEW_FILES | {"notes.txt", "inputs.csv"}
    assert (tmp_path / "edges.csv").stat().st_mode & 0o777 == 0o600


def test_a_report_cannot_have_other_files_removed(tmp_path):
    NEW.save(tmp_path / "out")
    (tmp_path / "mine.txt").write_text("mine")
    (tmp_path / "out/report.json").write_text(json.dumps({"files": {"../mine.txt": "", "matrix.csv": ""}}))
    NEW.save(tmp_path / "out")
    assert (tmp_path / "mine.txt").exists()


@pytest.mark.parametrize("name", ["edges.csv", "report.json", "alternative.csv"])
def test_a_users_file_with_one_of_our_names_is_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        OLD.save(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_result_with_a_damaged_report_can_be_replaced(tmp_path):
    NEW.save(tmp_path)
    (tmp_path / "report.json").write_text('{"form')
    OLD.save(tmp_path)
    assert is_consistent(tmp_path)


@pytest.mark.parametrize("moves", range(5))
def test_a_kill_between_moves_tears_no_file_and_the_next_run_completes_them(tmp_path, monkeypatch, moves):
    NEW.save(tmp_path / "new")
    OLD.save(tmp_path / "out")
    old, new, allowed = contents(tmp_path / "out"), contents(tmp_path / "new"), iter(range(moves))

    def replace(draft, path):
        next(allowed)
        draft.replace(path)

    with monkeypatch.context() as patch, pytest.raises(StopIteration):
        patch.setattr(folders, "replace", replace)
        NEW.save(tmp_path / "out")
    left = contents(tmp_path / "out")
    assert all(data in (old.get(name), new.get(name)) for name, data in left.items())
    assert left["report.json"] == old["report.json"] and not is_consistent(tmp_path / "out")
    with folders.claimed(tmp_path / "out"):
        assert contents(tmp_path / "out") == new


def test_half_staged_files_of_a_dead_run_are_dropped(tmp_path):
    OLD.save(tmp_path)
    before, staging = contents(tmp_path), tmp_path / folders.STAGING
    staging.mkdir()
    (staging / "matrix.csv").write_text("node,n")
    (staging / "report.json").write_text('{"files": {"matrix.csv": "')
    with folders.claimed(tmp_path):
        assert contents(tmp_path) == before and not staging.exists()


def test_a_full_disk_leaves_the_earlier_result_wherever_it_strikes(tmp_path):
    OLD.save(tmp_path / "out")
    before = contents(tmp_path / "out")
    script = """
import resource, sys
import numpy as np
from made_results import chain, result_of
from netrecon.model.errors import WriteError
result, sizes = result_of(chain(*np.ones(60))), range(0, 64_000, 1500)
for size in sizes:
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        result.save(sys.argv[1])
    except WriteError as error:
        print(error)
"""
    command = [sys.executable, "-B", "-c", script, tmp_path / "out"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1] / "helpers", capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("File too large")) == (0, "", 43)
    assert contents(tmp_path / "out") == before and not (tmp_path / "out" / folders.STAGING).exists()


def test_a_folder_is_held_for_as_long_as_its_run_lives(tmp_path):
    script = "import sys, netrecon.writing.lock as l\nwith l.locked(sys.argv[1]): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(BusyError):
            NEW.save(tmp_path)
        holder.kill()
    NEW.save(tmp_path)
    assert is_consistent(tmp_path)


def test_a_file_in_place_of_the_folder_is_a_write_error(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(WriteError, match="out"):
        NEW.save(tmp_path / "out")


def test_large_matrices_are_written_without_copies(tmp_path):
    result = result_of(chain(*np.ones(999)), P=np.asfortranarray(np.eye(1000)))
    tracemalloc.start()
    try:
        result.save(tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < result.matrix.nbytes / 2


def test_a_single_file_is_replaced_whole_and_through_a_link(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.write_bytes(b"old")
    link.symlink_to(real)
    with pytest.raises(KeyboardInterrupt), whole_file(link) as file:
        file.write(b"ne")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"real": b"old", "link": b"old"}
    with whole_file(link) as file:
        file.write(b"new")
    assert real.read_bytes() == b"new" and link.is_symlink()
