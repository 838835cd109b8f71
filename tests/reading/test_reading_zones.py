"""Each time has the offset of its own date."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netrecon import read
from netrecon.reading.clock.spelling import as_dates, on_axis, speller
from netrecon.reading.clock.window import shown_time

NAMED, NUMBERED = "%Y-%m-%d %H:%M:%S %Z", "%Y-%m-%dT%H:%M:%S%z"


def log_in(zone, start="2025-03-28", days=4):
    stamps = pd.date_range(start, periods=48 * days, freq="30min", tz=zone, name="time")
    return pd.DataFrame(np.sin(np.arange(len(stamps))[:, None] / [17, 29]).round(5), stamps, ["a", "b"])


def saved(frame, layout, path):
    frame.set_axis(frame.index.strftime(layout).rename("time")).to_csv(path)
    return path


@pytest.mark.parametrize(
    ("zone", "start", "layout", "told"),
    [
        ("Europe/London", "2025-03-28", NAMED, False),
        ("Europe/London", "2025-10-24", NAMED, True),
        ("Europe/Dublin", "2025-03-28", "%a %b %d %H:%M:%S %Z %Y", False),
        ("Europe/Berlin", "2025-10-24", NUMBERED, False),
        ("Europe/Berlin", "2025-03-28", "%d.%m.%Y um %H:%M %z", True),
        ("Europe/Berlin", "2025-03-28", "%a %b %d %Y %H:%M:%S GMT%z (%Z)", False),
        ("America/Chicago", "2025-03-07", "%m/%d/%Y %H:%M %Z", False),
        ("Australia/Adelaide", "2025-04-04", NAMED, False),
    ],
)
def test_stamps_that_name_their_zone(zone, start, layout, told, tmp_path):
    frame, time_format = log_in(zone, start), layout if told else None
    path = saved(frame, layout, tmp_path / "log.csv")
    (run,) = read(path, time_format=time_format).runs
    np.testing.assert_array_equal(run.times, 1800 * np.arange(len(frame)))
    assert run.dating.origin == frame.index[0].value
    assert speller(run.dating, run.times, time_format)(run.times) == list(frame.index.strftime(layout))
    assert list(map(str, as_dates(run.dating, run.times))) == list(map(str, frame.index))
    for row in (10, -10):
        local = frame.index[row].strftime("%Y-%m-%dT%H:%M:%S")
        assert shown_time(run, row) == local
        assert read(path, time_format=time_format, since=local).runs[0].times[0] == run.times[row]


@pytest.mark.parametrize("form", ["frame", "parquet", "newest first"])
def test_a_window_before_summer_time(form, tmp_path):
    source = frame = log_in("Europe/Berlin")
    if form == "parquet":
        frame.to_parquet(source := tmp_path / "log.parquet")
    elif form == "newest first":
        source = saved(frame[::-1], NUMBERED, tmp_path / "log.csv")
    (run,) = read(source, since="2025-03-29", until="2025-03-31T06:00").runs
    wanted = frame["2025-03-29":"2025-03-31 06:00"]
    np.testing.assert_array_equal(run.values, wanted)
    np.testing.assert_array_equal(on_axis(run.dating, run.times), wanted.index.tz_localize(None))


@pytest.mark.parametrize("start", ["2025-03-28", "2025-10-24"])
def test_a_joined_file_in_local_time_follows_the_zone_of_the_others(start, tmp_path):
    frame = log_in("Europe/Berlin", start)
    files = [saved(frame[["a"]], NUMBERED, tmp_path / "a.csv"), saved(frame[["b"]], "%F %T", tmp_path / "b.csv")]
    log = read(files, join=True)
    np.testing.assert_array_equal(log.runs[0].values, frame)
    assert "no zone" in log.warnings[0]


def test_an_unknown_name_leaves_local_time(tmp_path):
    path = Path(saved(log_in("Europe/London"), NAMED, tmp_path / "log.csv"))
    path.write_text(path.read_text().replace("BST", "QQT"))
    log = read(path)
    assert len(log.runs) == 2 and "daylight saving" in log.warnings[0]
