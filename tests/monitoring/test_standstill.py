"""Dead sensors and a frozen outdoor sensor do not pass, and sound logs that stand still do."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from netrecon import check, reconstruct, simulate

DAY = 144  # rows


def frame_of(made):
    (run,) = made.trajectory.runs
    return pd.DataFrame(run.values[:], columns=made.nodes + made.trajectory.inputs).assign(time=run.times)


@pytest.mark.parametrize("kind", ["laplacian", "rc", "general", "mechanical"])
def test_sensors_that_read_only_noise_are_no_proof(kind):
    made = simulate("path", 3, kind, forcing=1, duration=600, samples=3300, noise=0.01)
    log = frame_of(made)
    baseline = reconstruct(log[:3000], kind)
    assert check(baseline, log[3000:]).status == "unchanged"
    nodes = list(made.nodes)
    log[nodes] = log[nodes].mean().to_numpy() + 0.01 * np.random.default_rng(0).standard_normal((3300, 3))
    found = check(baseline, log[3000:])
    assert found.status == "unsure"
    assert "sensors are dead" in found.reason


@cache
def home():
    """Held at its set points, with a weather feed that is updated hourly. The baseline has the first three weeks."""
    made = simulate("path", 2, "thermal", thermostats="pi", noise=0.1, decimals=1, duration="28d", seed=1)
    log = frame_of(made).drop(columns=list(made.set_point))
    for name in ("outdoor", "sun"):
        log[name] = log[name].to_numpy()[np.arange(len(log)) // 6 * 6].round(1)
    return log, reconstruct(log[: 21 * DAY], "thermal", power=made.power, inputs=["outdoor", "sun"])


@pytest.mark.parametrize("span", ["1d", "6h"])
def test_held_rooms_an_hourly_feed_and_the_night_are_sound(span):
    log, baseline = home()
    windows = check(baseline, log, since=21 * 86400, every=span).windows
    assert "unsure" not in {window.status for window in windows}
    assert "stuck" not in {alarm.kind for window in windows for alarm in window.alarms}


@pytest.mark.parametrize("at_zero", [False, True])
def test_an_outdoor_sensor_that_is_frozen_for_a_day_is_named(at_zero):
    log, baseline = home()
    frozen = log.copy()
    frozen.loc[27 * DAY :, "outdoor"] = 0 if at_zero else log.outdoor[27 * DAY]
    found = check(baseline, frozen, last="1d")
    assert found.status == "changed"
    assert [alarm.columns for alarm in found.alarms if alarm.kind == "stuck"] == [("outdoor",)]


def test_the_outdoor_sensor_is_found_without_a_heat_balance():
    made = simulate("path", 1, "thermal", noise=0.05, forcing=20, duration="22d", seed=2)
    log = frame_of(made)
    baseline = reconstruct(log[: 21 * DAY], "thermal", inputs=["heater_*", "sun", "outdoor"])
    log.loc[21 * DAY :, "outdoor"] = log.outdoor[21 * DAY]
    assert [alarm.columns for alarm in check(baseline, log, last="1d").alarms] == [("outdoor",)]


def test_another_input_that_stands_still_leaves_a_doubt():
    """The input hardly acts, so the nodes pass whatever it does."""
    log = frame_of(simulate("path", 3, "rc", forcing=1, duration=600, samples=3300, noise=0.01))
    log["air"] = 20 + np.sin(log.time)
    log[["n0", "n1", "n2"]] += 0.2 * np.sin(log.time - 1.3).to_numpy()[:, None]
    baseline = reconstruct(log[:3000], "rc", inputs=["air"])
    assert check(baseline, log[3000:]).status == "unchanged"
    found = check(baseline, log[3000:].assign(air=20.3))
    assert found.status == "unsure"
    assert "air stood still" in found.reason
