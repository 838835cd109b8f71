"""Files that follow each other are one run, and separate experiments are not."""

import numpy as np
import pandas as pd
import pytest

import netrecon
from netrecon import read

DAY = 48


def walk(days=4, start="2025-02-03", zone=None):
    values = 20 + np.random.default_rng(1).standard_normal((days * DAY, 3)).cumsum(0).round(2)
    stamps = pd.date_range(start, periods=len(values), freq="30min", tz=zone)
    return pd.DataFrame(values, columns=list("abc")).assign(time=stamps)


def daily(frame, overlap=0):
    return [frame[start : start + DAY + overlap] for start in range(0, len(frame), DAY)]


def assert_whole(log, frame):
    (run,) = log.runs
    np.testing.assert_array_equal(run.times, 1800 * np.arange(len(frame)))
    np.testing.assert_allclose(run.values, frame[list(log.nodes)], rtol=1e-15)


@pytest.mark.parametrize("overlap", [0, 1, 10])
@pytest.mark.parametrize("clock", ["stamps", "numbers", "summer time"])
def test_parts_in_any_order_are_one_run(clock, overlap):
    frame = walk(start="2025-03-28", zone="Europe/Berlin") if clock == "summer time" else walk()
    parts = daily(frame.assign(time=1800.0 * frame.index) if clock == "numbers" else frame, overlap)
    log = read([parts[2], parts[0], parts[3][["time", "c", "b", "a"]], parts[1]])
    assert_whole(log, frame)
    assert log.warnings == ()


@pytest.mark.parametrize("start", ["2025-02-03", "2025-02-11"])
@pytest.mark.parametrize("layout", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%m/%d/%y %H:%M"])
def test_the_files_of_single_days_settle_the_order_of_day_and_month(layout, start):
    frame = walk(start=start)
    parts = daily(frame.assign(time=frame.time.dt.strftime(layout)))
    assert_whole(read(parts, since=start), frame)


def test_the_stamps_of_all_files_give_the_zone():
    frame = walk(start="2025-03-28", zone="Europe/London")
    parts = daily(frame.assign(time=frame.time.dt.strftime("%F %T %Z")))
    (run,) = read(parts, since="2025-03-28T12:00", until="2025-03-31T12:00").runs
    np.testing.assert_array_equal(run.values, frame.set_index("time")["2025-03-28 12:00":"2025-03-31 12:00"])


def test_a_sensor_may_be_silent_for_a_whole_file_but_not_for_a_whole_run():
    frame = walk()
    frame.loc[: DAY - 1, "b"] = np.nan
    parts = daily(frame)
    assert_whole(log := read(parts), frame)
    assert log.nodes == ("a", "b", "c") and not log.ignored
    with pytest.raises(netrecon.InputError, match=r"lacks 'b' \(empty\)"):
        read([parts[0], parts[2]])


def test_a_gap_another_pace_or_a_column_of_runs_keeps_them_apart():
    first, second, third, _ = daily(walk())
    pairs = [first, third], [first, second[1:]], [first, second[::4]], [first.assign(run=1), second.assign(run=2)]
    assert [len(read(pair).runs) for pair in pairs] == [2] * 4
    assert len(read([first, second, second.assign(a=second.a + 0.01)]).runs) == 3


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_one_node_that_leaps_starts_a_run(scale):
    first, second, *_ = daily(walk().set_index("time") * scale)
    log = read([first, second.assign(b=second.b + 15 * scale)])
    assert len(log.runs) == 2 and "leap at 1 seam" in log.warnings[0]


@pytest.mark.parametrize("pause", [None, 0, 1])
@pytest.mark.parametrize("samples", [12, 200])
def test_free_runs_stay_apart(samples, pause):
    runs = netrecon.simulate("ring", 5, runs=4, duration=3, samples=samples, noise=0.001).trajectory.runs
    period = 0 if pause is None else 3 + pause * runs[0].times[1]
    log = read([run.values for run in runs], time=[run.times + k * period for k, run in enumerate(runs)])
    assert [len(run.times) for run in log.runs] == [samples] * 4
