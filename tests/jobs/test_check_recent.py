"""A check of the newest rows reads only the end of a long file, where that gives the same answer."""

import pandas as pd
import pytest

import netrecon
from netrecon.monitoring import watch
from netrecon.reading import recent, source


@pytest.fixture(scope="module")
def rig():
    made = netrecon.simulate("ring", 4, "rc", forcing=1, duration=2000, samples=40001, decimals=3)
    (run,) = made.trajectory.runs
    frame = pd.DataFrame(run.values, columns=made.nodes).assign(time=run.times.round(2))
    frame.loc[39800:, "n2"] = frame.n2[39800]
    return frame, netrecon.reconstruct(frame[:10000], "rc")


@pytest.mark.parametrize(("layout", "small"), [("plain", True), ("newest first", False), ("long", False)])
def test_the_answer_is_that_of_the_whole_file(layout, small, rig, tmp_path, monkeypatch):
    frame, baseline = rig
    table = {"plain": frame, "newest first": frame[::-1], "long": frame.melt("time")}[layout]
    table.to_csv(path := tmp_path / "log.csv", index=False)
    counts, hashed = [], source.Opened.source
    monkeypatch.setattr(watch, "MOST_LEARNT", 10)
    monkeypatch.setattr(recent, "_FIRST_BYTES", 2**14)
    monkeypatch.setattr(source.Opened, "source", lambda file: counts.append(file._hashed.done) or hashed(file))
    found = netrecon.check(baseline, path, last=10)
    assert found.report() == netrecon.check(baseline, frame, last=10).report() and found.suspects[0] == "n2"
    assert (sum(counts) < path.stat().st_size / 2) == small
