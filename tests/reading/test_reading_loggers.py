"""What loggers really write: clocks of their own, several files, changes only, error values and odd lines."""

import numpy as np
import pandas as pd
import pytest
from calling import call
from small_log import CELLS, ROWS, VALUES, assert_is, load, stamped

import netrecon
from netrecon import InputError, read

TIMES = np.arange(200.0)
START = pd.Timestamp("2025-01-14")


def course(node, times):
    return 20 + 5 * np.sin(np.asarray(times) / 25 + 2 * node)


def dates(seconds):
    return START + pd.to_timedelta(seconds, "s")


def assert_follows(log, nodes, within=2e-3):
    (run,) = log.runs
    assert log.nodes == nodes and len(run.times) > 150
    errors = run.values[:, : len(nodes)] - np.column_stack([course(k, run.times) for k in range(len(nodes))])
    assert np.nanmax(np.abs(errors)) < within and np.isnan(errors).mean() < 0.1


OWN = [TIMES, 0.3 + 1.1 * TIMES[:-20], 1.07 * TIMES[:-5]]


def side_by_side(spell=lambda times: times):
    return pd.concat([pd.Series(part) for k, own in enumerate(OWN) for part in (spell(own), course(k, own))], axis=1)


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("time_a,a,time_b,b,time_c,c", range(6)),
        ("Time,a,Time,b,Time,c", range(6)),
        ("time1,a,time2,b,time3,c", range(6)),
        ("t,a,t.1,b,t.2,c", range(6)),
        ("a,time,b,time,c,time", [1, 0, 3, 2, 5, 4]),
        ("time_a,time_b,time_c,a,b,c", [0, 2, 4, 1, 3, 5]),
        ("a,,b,,c,\ntime,value,time,value,time,value", range(6)),
    ],
)
@pytest.mark.parametrize("spell", [np.asarray, dates])
def test_each_channel_goes_with_its_own_clock(header, order, spell):
    rows = side_by_side(spell).iloc[:, list(order)].to_csv(header=False, index=False)
    assert_follows(load(f"{header}\n{rows}"), ("a", "b", "c"))


def test_a_channel_that_is_always_late_is_interpolated():
    frame = pd.DataFrame({"time_a": TIMES, "a": course(0, TIMES), "time_b": TIMES + 0.2, "b": course(1, TIMES + 0.2)})
    assert_follows(read(frame), ("a", "b"))


def test_own_clocks_with_no_names():
    assert_follows(load(side_by_side().to_csv(header=False, index=False)), ("n0", "n1", "n2"))


@pytest.mark.parametrize("header", ["time,a,x,b\n", ""])
def test_a_copy_of_the_clock_is_no_node(header):
    log = load(header + "".join(f"{10 * k},{a},{10 * k},{b}\n" for k, (a, b) in enumerate(VALUES)))
    assert_is(log, nodes=("a", "b") if header else ("n0", "n1"))
    assert list(log.ignored.values()) == ["a copy of the clock"]


def test_a_clock_in_another_zone_or_unit_belongs_to_no_channel():
    columns = {"time": dates(60 * TIMES), "a": TIMES**2, "time_utc": dates(60 * TIMES - 3600), "b": TIMES**3}
    log = read(pd.DataFrame(columns | {"millis": 6e4 * TIMES, "c": TIMES**0.5}))
    np.testing.assert_array_equal(log.runs[0].values, np.c_[TIMES**2, TIMES**3, TIMES**0.5])


@pytest.fixture
def saved(tmp_path):
    def saved(name, **columns):
        pd.DataFrame(columns).to_csv(path := tmp_path / f"{name}.csv", index=False)
        return path

    return saved


def test_files_of_one_sensor_are_refused_and_then_joined(saved):
    files = [saved(name, Time=dates(OWN[k]), Temperature=course(k, OWN[k])) for k, name in enumerate("abc")]
    with pytest.raises(InputError, match=r"one sensor.*--join"):
        read(files)
    assert_follows(log := read(files, join=True), ("a", "b", "c"))
    assert len(log.sources) == 3 and read(files, join=True, inputs=["c"]).nodes == ("a", "b")
    assert call("reconstruct", *files, "--join", "--each", "--class", "rc", "-o", files[0].parent).code == 2


def test_runs_over_the_same_dates_get_a_warning_and_equal_numbers_do_not(saved):
    for spell, count in ((dates, 1), (np.asarray, 0)):
        files = [saved(name, time=spell(TIMES), a=course(0, TIMES), b=course(1, TIMES)) for name in ("x", "y")]
        assert len(read(files).runs) == 2 and sum("--join" in warning for warning in read(files).warnings) == count
    assert read(files, join=True).nodes == ("x a", "x b", "y a", "y b")


def test_drivers_at_other_rates_are_joined_to_the_rows_of_the_nodes(saved):
    slow, fast = np.arange(-10, 220.0, 10), np.arange(0, 201, 0.1)
    files = [
        saved("power", time=dates(fast), heater=np.where(fast % 20 < 10.45, 1000, 0)),
        saved("rooms", time=dates(TIMES), a=course(0, TIMES), b=course(1, TIMES)),
        saved("weather", time=dates(slow).tz_localize("UTC"), outdoor=slow / 4, wind=slow**2),
    ]
    with pytest.raises(InputError, match="--join"):
        read(files, inputs=["outdoor", "heater"])
    log = read(files, join=True, inputs=["outdoor", "heater"], exclude=["wind"])
    heat = np.where(TIMES % 20 < 10, 1000, 500 * (TIMES % 20 == 10))
    np.testing.assert_allclose(
        log.runs[0].values, np.c_[course(0, TIMES), course(1, TIMES), TIMES / 4, heat], atol=1e-6
    )


def test_joined_files_may_continue_a_sensor_but_must_meet_in_time(saved):
    early, late = (saved(f"a{k}", time=part, a=course(0, part)) for k, part in enumerate(np.split(TIMES, 2)))
    assert_follows(read([late, early, saved("b", time=TIMES, b=course(1, TIMES))], join=True), ("a", "b"))
    with pytest.raises(InputError, match="no time at which"):
        read([early, saved("b", time=TIMES + 500, b=TIMES**2)], join=True)
    with pytest.raises(InputError, match="different kinds"):
        read([early, saved("b", time=dates(TIMES), b=TIMES**2)], join=True)


@pytest.fixture(scope="module")
def rig():
    made = netrecon.simulate("ring", 4, "rc", switched_inputs=2, duration=60, samples=1201, noise=0.005, decimals=2)
    (run,) = made.trajectory.runs
    frame = pd.DataFrame(run.values, columns=[*made.nodes, "u0", "u1"])
    return made, frame.assign(time=np.arange(1201) * 30)


def changes_only(frame, names):
    return frame.assign(**{name: frame[name].where(frame[name].diff() != 0) for name in names})


@pytest.mark.parametrize("layout", ["wide", "long", "words", "file"])
def test_a_driver_that_is_logged_on_change_keeps_its_last_value(layout, rig, saved):
    frame = rig[1].assign(u0=1.0 * (rig[1].u0 > rig[1].u0.mean()))
    sparse = changes_only(frame, ["u0", "u1"])
    if layout == "words":
        sparse["u0"] = sparse.u0.map({0: "off", 1: "on"})
    files = [saved("log", **(sparse if layout == "wide" else sparse.melt("time", var_name="entity_id").dropna()))]
    if layout == "file":
        files = [saved("nodes", **frame.drop(columns="u0")), saved("u0", **sparse[["time", "u0"]].dropna())]
    log = read(files, inputs=["u0", "u1"], join=layout == "file")
    np.testing.assert_array_equal(log.runs[0].values, frame.drop(columns="time"))
    assert layout != "words" or "switch" in read(files, inputs=["u1"]).ignored["u0"]


def test_a_switch_between_two_samples_gives_its_mean():
    rows = [(t, name, course(k, t)) for t in TIMES for k, name in enumerate("ab")]
    rows += [(-3, "pump", "off"), (10.25, "pump", "on"), (50, "pump", "unavailable"), (52, "pump", "off")]
    pump = read(pd.DataFrame(rows, columns=["time", "sensor", "state"]), inputs=["pump"]).runs[0].values[:, 2]
    np.testing.assert_array_equal(pump[[9, 10, 11, 49, 50, 52, 199]], [0, 0.75, 1, 1, np.nan, 0, 0])


def test_a_rounded_node_that_is_logged_on_change_has_no_outages():
    frame = pd.DataFrame({"time": TIMES, "a": course(0, TIMES), "b": (course(1, TIMES) * 2).round() / 2})
    log = read(changes_only(frame, ["b"]).melt("time").dropna())
    assert_follows(log, ("a", "b"), within=0.6)


def test_rows_that_share_a_stamp_are_merged_unless_they_conflict():
    text = "time,a,b,u\n" + "".join(
        f"{10 * k},{a},,\n{10 * k},{a},{b},\n{10 * k},,,{k}\n" for k, (a, b) in enumerate(VALUES)
    )
    log = load(text, inputs=["u"])
    assert_is(log, values=np.c_[VALUES, range(4)])
    assert log.warnings == () and "other values" in load(text + "30,9.0,,\n", inputs=["u"]).warnings[0]


@pytest.fixture(scope="module")
def trials():
    made = netrecon.simulate("ring", 5, runs=4, duration=3, samples=60, noise=0.001)
    frame = pd.DataFrame(np.vstack([run.values for run in made.trajectory.runs]), columns=made.nodes)
    return frame.assign(time=np.arange(240) * 3 / 59)


@pytest.mark.parametrize(
    "labels",
    [
        {"trial": [1, 2, 3, 4]},
        {"Run ID": list("ABCD")},
        {"experiment": ["warm", "warm", "cold", "cold"], "rep": [1, 2, 1, 2]},
        {},
    ],
)
def test_trials_are_runs(labels, trials, saved):
    log = read(saved("log", **trials, **{name: np.repeat(values, 60) for name, values in labels.items()}))
    assert [len(run.times) for run in log.runs] == [60] * 4 and len(log.nodes) == 5
    assert any("jump at once in 3 places, first at data row 61" in each for each in log.warnings) == (not labels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [
        {"nodes": 3, "noise": 0.3},
        {"nodes": 2, "decimals": 1},
        {"nodes": 4, "samples": 30, "duration": 30, "outages": 2},
        {"nodes": 3, "network_class": "rc", "switched_inputs": 3, "duration": 2000, "decimals": 1},
        {"nodes": 3, "network_class": "rc", "forcing": 30, "decimals": 0, "ambient": 85, "duration": 100},
        {"nodes": 4, "network_class": "thermal", "decimals": 1, "noise": 0.02},
    ],
)
def test_sound_logs_are_neither_cut_nor_blanked(options, seed):
    log = netrecon.simulate("path", seed=seed, **options).trajectory
    frame = pd.DataFrame(log.runs[0].values, columns=[*log.nodes, *log.inputs]).assign(time=log.runs[0].times)
    (run,) = read(frame, inputs=log.inputs).runs
    np.testing.assert_array_equal(run.values, log.runs[0].values)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("errors", [[-127] * 3, [85], [-127, -127, 85], [0] * 4, [327.67] * 2, [-127] * 30])
def test_error_values_are_missing_and_named(errors, layout):
    frame = pd.DataFrame({"time": TIMES, "a": course(0, TIMES), "b": course(1, TIMES)})
    frame.loc[50 : 49 + len(errors), "a"] = errors
    log = read(frame if layout == "wide" else frame.melt("time"))
    assert np.argwhere(np.isnan(log.runs[0].values)).tolist() == [[50 + k, 0] for k in range(len(errors))]
    assert "'a' jumps to" in log.warnings[0] and "data rows 51" in log.warnings[0]


def test_85_is_an_error_at_power_on_and_a_reading_on_the_way_past():
    boiler = np.append(85, np.arange(60, 95, 0.25))
    values = read(np.c_[boiler, np.sqrt(np.arange(len(boiler)))], step=1).runs[0].values
    np.testing.assert_array_equal(values[:, 0], np.append(np.nan, boiler[1:]))


def test_repeated_readings_are_no_missing_cells():
    values = np.c_[course(0, TIMES), course(1, TIMES), course(2, TIMES // 4 * 4)]
    result = netrecon.reconstruct(values, "laplacian", step=1)
    assert result.report()["left_out"]["missing_cells"] == 0 and result.report()["left_out"]["repeated_readings"] == 150
    assert "Missing" not in " ".join(result.warnings)


def lines(pattern, top=""):
    return top + "".join(pattern.format(t=10 * k, a=a, b=b) + "\n" for k, (a, b) in enumerate(VALUES))


SPELLINGS = {
    "arrow": lines("12:00:{t:02}.123 -> {a},{b}", "12:00:00.100 -> Starting\n12:00:00.123 -> a,b\n"),
    "arrow and tabs": lines("12:00:{t:02}.123 -> {a}\t{b}", "12:00:00.123 -> a\tb\n"),
    "brackets": lines("[2025-01-14 12:00:{t:02}.5] {a} {b}", "[2025-01-14 12:00:00.5] a b\n"),
    "arrow and pairs": lines("12:00:{t:02}.123 -> a:{a},b:{b}"),
    "pairs": lines("time:{t} a:{a} b:{b}", "Booting...\n"),
    "pairs with units": lines("t = {t}; a = {a} °C; b = {b} °C"),
    "pairs after a stamp": lines("2025-01-14 12:00:{t:02} a={a} b={b}"),
    "pairs after a number": lines("{t}, a: {a}, b: {b}"),
    "a pair a line": lines("time: {t}\na: {a} C\nb: {b} C"),
    "a stamped pair a line": lines("12:00:{t:02}.000 -> a: {a}\n12:00:{t:02}.010 -> b: {b}"),
    "settings under the names": "time,a,b,\n" + ",,,Setting\n" * 12 + ROWS.replace("\n", ",\n"),
    "no name for the stamps": lines(
        "2025/01/14 12:00:{t:02}  {a}  {b}", "Probe string\n\n                     a    b\n"
    ),
    "no name for the clock": "a,b\n" + ROWS,
    "the clock among the units": "Channel,a,b\nTime,degC,degC\n" + ROWS,
    "the clock on a line of its own": ",a,b\ntime,,\n" + ROWS,
    "names above the quantities": ",a,b\nTime,Temperature,Temperature\n" + ROWS,
    "names above different units": ",a,b\nTime,°C,%RH\n" + ROWS,
    "names above numbered channels": "Name,a,b\nTime,Ch1,Ch2\n" + ROWS,
    "names above serial numbers": "Sensor,a,b\nSerial,1234,1235\nTime,Value,Value\n" + ROWS,
    "names above models": "Name,a,b\nModel,X1,X2\nTime,,\n" + ROWS,
    "names far above": "Channel name,a,b\n" + "Range,auto,auto\n" * 12 + "Time,V,V\n" + ROWS,
    "a setting above the names": "Rig,one,two\ntime,a,b\n" + ROWS,
    "a list of columns": "# Column 1: time\n# Column 2: a\n# Column 3: b\n" + ROWS.replace(",", " "),
    "a lead": "# columns: time a b\n" + ROWS.replace(",", " "),
    "another separator": "time,a,b\n" + ROWS.replace(",", "\t"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_lines_and_headers(name):
    assert_is(load(SPELLINGS[name]))


@pytest.mark.parametrize("pattern", ["({})", "{}-", "( {} )"])
@pytest.mark.parametrize("mark", ".,")
def test_negatives(pattern, mark):
    cells = [[pattern.format(value).replace(".", mark) for value in row] for row in VALUES]
    assert_is(load("time;a;b\n" + "".join(f"{10 * k};{a};{b}\n" for k, (a, b) in enumerate(cells))), values=-VALUES)


@pytest.mark.parametrize(("day", "runs"), [("03-08", 1), ("03-09", 2), ("03-16", 1), ("03-30", 2), ("10-18", 1)])
def test_a_gap_of_an_hour_is_daylight_saving_only_when_some_clocks_move(day, runs):
    log = load(stamped(*(f"2025-{day} {hour}" for hour in ("01:20", "01:40", "03:00", "03:20"))))
    assert len(log.runs) == runs and log.samples == len(CELLS)


def test_a_driver_that_is_logged_on_change_rests_at_zero_through_each_night():
    ticks = np.arange(4 * 144)
    series = {name: np.sin(ticks / period).round(4) for name, period in (("hall", 30), ("attic", 47))}
    series["sun"] = (300 * np.sin(2 * np.pi * (ticks - 36) / 144).clip(0) * (1 + ticks / 999)).round(1)
    rows = [
        (600 * tick, name, values[tick])
        for tick in ticks
        for name, values in series.items()
        if name != "sun" or not tick or values[tick] != values[tick - 1]
    ]
    (run,) = read(pd.DataFrame(rows, columns=["time", "entity_id", "state"]), inputs=["sun"]).runs
    np.testing.assert_array_equal(run.values[:][:, -1], series["sun"])
