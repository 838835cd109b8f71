"""Histories of a smart home: sensors that report on a change, and thermostats among them."""

import numpy as np
import pandas as pd
import pytest

from netrecon import read

MINUTES = np.arange(6 * 1440)


def room(k, minutes):
    """It is heated for two hours in every eight, and otherwise rests."""
    phase = (np.asarray(minutes) + 37 * k) % 480
    return 18 + k + 4 * np.sin(np.pi * np.minimum(phase / 120, 1)) ** 2 + minutes / 5000


def reports(k, minutes=MINUTES):
    values, kept = room(k, minutes).round(2), [0]
    for row in range(1, len(minutes)):
        if abs(values[row] - values[kept[-1]]) >= 0.2 or minutes[row] - minutes[kept[-1]] >= 60:
            kept.append(row)
    return pd.DataFrame({"time": 60.0 * minutes[kept], "name": f"r{k}", "value": values[kept]})


def errors_of(log):
    (run,) = log.runs
    return run.times / 60, run.values - np.column_stack([room(k, run.times / 60) for k in range(len(log.nodes))])


@pytest.mark.parametrize("layout", ["long", "wide", "files"])
def test_a_usual_silence_means_no_change(layout):
    parts = [reports(k) for k in range(4)]
    source = pd.concat(parts)
    if layout == "wide":
        source = source.pivot(index="time", columns="name", values="value")
    elif layout == "files":
        source = [part.pivot(index="time", columns="name", values="value") for part in parts]
    minutes, errors = errors_of(read(source, join=layout == "files"))
    assert np.abs(errors).max() < 0.25 and np.diff(minutes).max() <= 60 and minutes[-1] > MINUTES[-60]


@pytest.mark.parametrize("outages", [[(3000, 3300)], [(8300, 9000)], [(1000, 1480), (3000, 3480), (5000, 5480)]])
def test_a_longer_silence_is_an_outage(outages):
    def is_out(minutes, margin=0):
        return np.any([(minutes > start - margin) & (minutes < end + margin) for start, end in outages], axis=0)

    minutes, errors = errors_of(read(pd.concat([reports(0), reports(1, MINUTES[~is_out(MINUTES)])])))
    assert is_out(minutes).any() and np.isnan(errors[is_out(minutes), 1]).all()
    assert np.abs(errors[~is_out(minutes, 60)]).max() < 0.25


def test_a_steady_logger_has_outages_however_often_it_fails():
    steady = pd.DataFrame({"time": 60.0 * MINUTES, "name": "r0", "value": room(0, MINUTES).round(2)})
    failing = steady.assign(name="r1", value=room(1, MINUTES).round(2))[MINUTES % 480 // 40 != 7]
    _, errors = errors_of(read(pd.concat([steady, failing])))
    np.testing.assert_array_equal(np.isnan(errors[:, 1]), MINUTES % 480 // 40 == 7)


def test_a_silence_that_ends_in_a_large_change_was_quiet_until_then():
    second = reports(1)
    row = second.index[second.time.diff() == 3600][10]
    second.loc[row:, "value"] += 3
    minutes, errors = errors_of(read(pd.concat([reports(0), second])))
    assert np.abs(errors[minutes < second.time[row] / 60 - 10]).max() < 0.25


def test_a_report_of_no_value_ends_the_rest():
    second = reports(1)
    row = second.index[second.time.diff() == 3600][10]
    second.loc[row, "value"] = np.nan
    minutes, errors = errors_of(read(pd.concat([reports(0), second])))
    lost = (60 * minutes > second.time[row]) & (60 * minutes < second.time[row + 1])
    assert lost.any() and np.isnan(errors[lost, 1]).all()


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("rows", [40, 1200])
@pytest.mark.parametrize("order", ["tss", "sst", "sts", "tt"])
def test_thermostats_add_columns_that_other_rows_lack(order, rows, as_frame, tmp_path):
    minutes = 5 * np.arange(rows)
    stamps = (pd.Timestamp("2025-02-03") + pd.to_timedelta(minutes, "min")).strftime("%Y-%m-%dT%H:%M:%S.000Z")
    wanted = np.where(minutes % 120 < 60, 21, 17)
    values = np.column_stack([room(k, minutes).round(2) for k in range(len(order))])
    lines = ["entity_id,state,last_changed,current_temperature,hvac_action,target_temp_high,temperature"]
    for k, kind in enumerate(order):
        for row, (stamp, value) in enumerate(zip(stamps, values[:, k], strict=True)):
            mode, action = ("off", "off") if row % 10 == 3 else ("heat", "idle")
            thermostat = f"climate.r{k},{mode},{stamp},{value},{action},,{wanted[row]}"
            lines.append(thermostat if kind == "t" else f"sensor.r{k},{value},{stamp}")
    (path := tmp_path / "history.csv").write_text("\n".join([*lines, ""]))
    source, setpoint = pd.read_csv(path) if as_frame else path, f"climate.r{order.index('t')} temperature"
    log = read(source)
    assert log.nodes == tuple(
        f"climate.r{k} current_temperature" if kind == "t" else f"sensor.r{k}" for k, kind in enumerate(order)
    )
    assert "setpoint" in log.ignored[setpoint] and log.warnings == ()
    np.testing.assert_array_equal(read(source, inputs=[setpoint]).runs[0].values, np.c_[values, wanted])
