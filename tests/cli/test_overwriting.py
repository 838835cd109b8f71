"""No output may destroy an input, another output, or a file of a result that the call reads."""

import os
import shlex
from pathlib import Path

import pytest
from calling import call, shell
from made_results import chain, result_of


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """The guard comes before any reading, so most of these files need no content."""
    monkeypatch.chdir(tmp_path)
    for folder in ("out", "other", "sites/log"):
        result_of(chain(1, 2)).save(folder)
    for name in ("log.csv", "plan.csv", "floor.png", "rooms.csv"):
        Path(name).write_text(name)
    os.link("log.csv", "hard.png")
    links = {"soft.png": "log.csv", "soft.html": "rooms.csv", "edges.svg": "other/edges.csv", "here": "."}
    links |= {"night-log.png": "sites/log/result.h5", "dangling.png": "new.csv", "model.npz": "out/result.h5"}
    for link, target in links.items():
        os.symlink(target, link)


def contents():
    paths = [Path(folder, name) for folder, _, names in os.walk(".") for name in names]
    return {path: path.read_bytes() for path in paths if path.exists()}


@pytest.mark.parametrize(
    "command",
    [
        "predict out log.csv -o here/log.csv",
        "predict out log.csv -o missing/../log.csv",
        "predict out log.csv --against plan.csv -o plan.csv",
        "predict out log.csv -o new.csv --plot hard.png",
        "predict out log.csv -o same.png --plot ./same.png",
        "predict out log.csv -o new.csv --plot dangling.png",
        "predict out log.csv -o out/result.h5",
        "predict out log.csv -o out/report.json",
        "predict out log.csv -o out",
        "check out log.csv --plot soft.png",
        "check sites log.csv --each --plot night.png",
        "plot out --positions rooms.csv --plan floor.png -o floor.png",
        "plot out --against other -o edges.svg",
        "report out --positions rooms.csv -o soft.html",
        "simulate --graph out -o out/matrix.csv",
        "simulate --graph log.csv -o new.csv --truth hard.png",
        "simulate -o new.csv --truth here/new.csv",
        "simulate -o - --truth -",
        "export out -o model.npz",
        "reconstruct log.csv --class rc -o log.csv",
        "reconstruct out/nodes.csv --class rc -o out",
        "reconstruct log.csv --class rc --candidates out/edges.csv -o out",
        "reconstruct log.csv --class rc --forbid out -o here/out",
        "reconstruct log.csv --class rc --each --candidates sites/log/edges.csv -o sites",
    ],
)
def test_a_clash_is_refused_and_nothing_is_written(command):
    before = contents()
    done = call(*shlex.split(command))
    assert done.code == 2
    assert "overwrite" in done.err
    assert contents() == before


def test_a_log_on_standard_input_is_an_input_too():
    done = shell('"$@" predict out - -o log.csv < log.csv')
    assert (done.code, Path("log.csv").read_text()) == (2, "log.csv")
    assert "would overwrite the file on standard input" in done.err


def test_a_new_file_may_be_written_into_a_result_and_be_written_again():
    for _ in range(2):
        assert call("simulate", "--graph", "out", "-o", "out/run.csv").code == 0
    assert call("reconstruct", "out/run.csv", "--class", "laplacian", "-o", "out").code == 0


def test_the_users_own_pairs_may_replace_those_of_the_result():
    call("simulate", "--graph", "out", "-o", "run.csv")
    fit = ["reconstruct", "run.csv", "--class", "laplacian", "-o", "out"]
    call(*fit)
    own = "source,target\nn0,n1\nn1,n2\n"
    Path("out/pairs.csv").write_text(own)
    assert call(*fit, "--candidates", "out/pairs.csv").code == 0
    assert Path("out/pairs.csv").read_text() == own
