"""Clocks in every spelling, their jumps, and windows in time."""

import numpy as np
import pandas as pd
import pytest
from small_log import CELLS, CLEAN, VALUES, assert_is, load, stamped

from netrecon import InputError
from netrecon.reading import read

CLOCKS = [
    ["2025-03-13T23:59:40Z", "2025-03-14T01:59:50+02:00", "2025-03-14T00:00:00.000Z", "2025-03-13 19:00:10 -0500"],
    ["13.03.2025 23:59:40", "13.03.2025 23:59:50", "14.03.2025", "14.03.2025 0:00:10"],
    ["1/2/25 11:59:40 PM", "1/2/25 11:59:50 PM", "1/3/25 12:00:00 AM", "1/3/25 12:00:10 AM"],
    ["1/2/25 23:59:40", "1/2/25 23:59:50", "2/2/25 00:00:00", "2/2/25 00:00:10"],
    ["25-02-01 23:59:40", "25-02-01 23:59:50", "25-02-02 00:00:00", "25-02-02 00:00:10"],
    [" 02/28  23:59:40", " 02/28  23:59:50", " 02/28  24:00:00", " 03/01  00:00:10"],
    ["Feb 28 23:59:40", "Feb 28 23:59:50", "Feb 29 00:00:00", "Feb 29 00:00:10"],
    [f"31 Jan 2024 10:00:{s}0:250" for s in range(4)],
    [f'"Jan 31, 2024 @ 10:00:{s}0.000"' for s in range(4)],
    [f"Wed Jan 31 10:00:{s}0 2024" for s in range(4)],
    [f"2024-01-31 10:00:{s}0 UTC" for s in range(4)],
    [f"20240131T1000{s}0" for s in range(4)],
    ["20240131235940", "20240131235950", "20240201000000", "20240201000010"],
    ["23:59:40", "23:59:50", "00:00:00", "00:00:10"],
    ["99:59:40", "99:59:50", "100:00:00", "100:00:10"],
    [f"0 days 00:00:{s}0" for s in range(4)],
    [f"17419086{s}0" for s in range(4)],
    [f"17419086{s}0.123456" for s in range(4)],
    [f"17419086{s}0123" for s in range(4)],
    [f"17419086{s}0123456789" for s in range(4)],
]


@pytest.mark.parametrize("stamps", CLOCKS, ids=lambda stamps: stamps[0])
def test_timestamps_become_seconds(stamps):
    assert_is(load(stamped(*stamps)))


def test_nanoseconds_are_subtracted_before_rounding():
    assert_is(load(stamped(*(1741908600123456789 + k for k in range(4)))), np.arange(4) / 1e9)


@pytest.mark.parametrize(
    ("header", "layout"),
    [
        ("Date,Time", "13/03/2025,10:00:{}0"),
        ("Uhrzeit,Datum", "10:00:{}0,20250313"),
        ("Year,Month,Day,Hour,Minute,Second", "2025,3,13,10,0,{}0"),
        ("Date,time", "2025-03-13,1000{}0"),
        ("Timestamp,ms", "2025-03-13 10:00:{}0,250"),
        ("_start,_time", "2025-01-01T00:00:00Z,2025-03-13T10:00:{}0Z"),
    ],
)
def test_clock_among_several_columns(header, layout):
    assert_is(load(stamped(*map(layout.format, range(4)), header=header)))


def test_one_name_for_date_and_time_between_spaces():
    assert_is(load(stamped(*(f"2025-03-13 10:00:{s}0" for s in range(4))).replace(",", " ")))


def test_dates_that_are_steady_both_ways_are_asked_about():
    text = stamped(*(f"0{day}/02/2025" for day in range(1, 5)))
    with pytest.raises(InputError, match="--time-format"):
        load(text)
    assert_is(load(text, time_format="%d/%m/%Y"), np.arange(4) * 86400)
    assert_is(load(text, time_format="%m/%d/%Y"), np.array([0, 31, 59, 90]) * 86400)


def test_time_format_reads_what_nothing_else_does():
    text = stamped(*(f"day 072 of 2025 at 10h00m{s}0" for s in range(4)))
    with pytest.raises(InputError, match="--time-format"):
        load(text)
    assert_is(load(text, time_format="day %j of %Y at %Hh%Mm%S"))


def test_spreadsheet_days_keep_their_unit_unless_told():
    text = stamped(*(45729 + k / 8640 for k in range(4)))
    assert "--time-format excel" in load(text).warnings[0]
    assert_is(load(text, time_format="excel"))


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("03-30", ["01:00", "01:30", "03:00", "03:30"]),
        ("10-26", ["02:00", "02:30", "02:00", "02:30"]),
        ("10-26", ["01:00", "02:00", "02:00", "03:00"]),
    ],
)
def test_daylight_saving_starts_a_new_run(day, hours):
    log = load(stamped(*(f"2025-{day} {hour}" for hour in hours)))
    assert [len(one.times) for one in log.runs] == [2, 2]
    assert "daylight saving" in log.warnings[0]


def test_reset_starts_a_run_and_a_gap_does_not():
    log = load(stamped(5, 500, 0, 1))
    assert [list(one.times) for one in log.runs] == [[5, 500], [0, 1]]
    assert "jumps back" in log.warnings[0]


def test_overlap_of_joined_exports_counts_once():
    lines = CLEAN.splitlines(keepends=True)
    assert_is(load("".join([*lines[:4], lines[0], *lines[2:]])))


def test_distinct_samples_under_one_stamp():
    text = stamped("10:00:00", "10:00:00", "10:00:01", "10:00:01")
    assert "--step" in load(text).warnings[0]
    assert_is(load(text, step=0.5), [0, 0.5, 1, 1.5])


def test_a_rising_sensor_is_no_clock():
    text = "T,level\n20.0,1\n20.4,2\n20.6,3\n20.7,4\n"
    with pytest.raises(InputError, match=r"--time.*--step"):
        load(text)
    assert load(text, step=2).nodes == ("T", "level")
    assert list(load(text, default_step=1).runs[0].times) == [0, 1, 2, 3]
    assert load(text, time="level").nodes == ("T",)


@pytest.mark.parametrize("setting", ["Delta_X\t10.0\t10.0", "# Sample rate: 0.1 Hz", "Sample Interval (ms)\t10000"])
def test_stored_period(setting):
    assert_is(load(f"{setting}\nX_Value\ta\tb\tComment\n" + "".join(f",{c}\n" for c in CELLS).replace(",", "\t")))


@pytest.mark.parametrize(
    ("window", "times"),
    [
        ({"since": "10", "until": 20}, [10, 20]),
        ({"since": "2025-03-13 10:00:20"}, [20, 30]),
        ({"until": "2025-03-13T09:00:10Z"}, [0, 10]),
        ({"until": pd.Timestamp("2025-03-13 10:00:10")}, [0, 10]),
        ({"since": "1741856420"}, [20, 30]),
        ({"last": "0.25min"}, [20, 30]),
        ({"last": pd.Timedelta(seconds=20), "until": 25}, [0, 10, 20]),
    ],
)
def test_window(window, times):
    text = stamped(*(f"2025-03-13T10:00:{s}0+01:00" for s in range(4)))
    for log in load(text, **window), read(load(text), **window):
        assert_is(log, times, VALUES[np.array(times) // 10])


def test_last_counts_back_from_the_newest_sample_of_all():
    days = [pd.DataFrame(VALUES, pd.date_range(f"2025-01-0{day}", periods=4, freq="h")) for day in (2, 1)]
    assert [len(one.times) for one in read(days, last="1d 1h").runs] == [4, 2]
    assert_is(load(stamped(100, 110, 0, 10), last=50), [0, 10], VALUES[2:])
