"""Plans in set points, and the alarm on energy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from calling import call

from benchmarks.heated_home import DAY, ROOMS, START, Home, logged
from benchmarks.sections.thermostats import as_metered, options_for
from netrecon import InputError, check, predict, reconstruct

USUAL = Home(1, setback=3, wind=0, days=38)
FIXED = Home(4, "PI", wind=0, days=38)
BOILER = Home(6, boiler=True, setback=3, wind=0, days=38)


@cache
def fitted(home):
    return reconstruct(as_metered(logged(home).until(28), home), "thermal", **options_for(home))


def forecast_of(home, **change):
    """The forecast of the changed plan against the usual one, and the home that follows that plan."""
    usual = logged(home)
    other = logged(replace(home, **change))
    log = [as_metered(usual.until(28), home), as_metered(other.plan(28), home)]
    return predict(fitted(home), log, against=as_metered(usual.plan(28), home)), other


@pytest.mark.parametrize(
    ("home", "change"),
    [(USUAL, {"lower": 2}), (USUAL, {"lower_at_night": -3}), (FIXED, {"lower_at_night": 3}), (BOILER, {"lower": 2})],
)
def test_a_plan_in_set_points_gives_the_energy_the_saving_and_the_temperatures(home, change):
    forecast, other = forecast_of(home, **change)
    assert forecast.energy.value == pytest.approx(other.kwh(28), rel=0.07)
    assert forecast.energy.low < other.kwh(28) < forecast.energy.high < 1.3 * forecast.energy.low
    saving = logged(home).kwh(28) - other.kwh(28)
    assert forecast.saving.value == pytest.approx(saving, rel=0.25)
    assert forecast.saving.low < saving < forecast.saving.high < forecast.saving.low + 1.2 * abs(saving)

    table = forecast.table
    true = other.frame[list(ROOMS)][28 * DAY + 1 :].to_numpy().ravel()
    assert np.sqrt(np.mean((table.value - true) ** 2)) < 0.8
    assert np.mean((table.low < true) & (true < table.high)) > 0.8
    assert any("typical building" in warning for warning in forecast.warnings) == (home is FIXED)


def test_a_plan_may_be_hourly_or_in_the_log_and_a_folder_gives_the_same(tmp_path):
    usual = logged(USUAL)
    expected = forecast_of(USUAL)[0]
    assert expected.saving == (0, 0, 0)
    fitted(USUAL).save(tmp_path / "out")
    (tmp_path / "out/schedule.csv").write_text("hours\n0\n")  # an edited schedule leaves the result usable
    pd.concat([usual.until(28), usual.plan(28)]).to_csv(tmp_path / "both.csv")
    hourly = usual.plan(28)[5::6].copy()
    hourly[hourly.filter(like="aim_").columns] -= 1
    hourly.to_csv(tmp_path / "hourly.csv")
    done = call(
        "predict",
        tmp_path / "out",
        tmp_path / "both.csv",
        "--against",
        tmp_path / "hourly.csv",
        "-o",
        tmp_path / "ahead.csv",
        "--json",
    )
    assert done.json()["energy"] == pytest.approx(expected.energy._asdict())
    one_kelvin_lower = -forecast_of(USUAL, lower=2)[0].saving.value / 2
    assert done.json()["saving"]["value"] == pytest.approx(one_kelvin_lower, rel=0.2)


def test_a_plan_in_powers_has_just_their_energy():
    usual = logged(USUAL)
    forecast = predict(fitted(USUAL), usual.frame, start=START + pd.Timedelta(days=28), against=usual.plan(28))
    assert forecast.energy == pytest.approx([usual.kwh(28)] * 3)
    assert forecast.saving.low < 0 < forecast.saving.high


def test_a_warm_spell_needs_no_heating_and_the_rooms_float():
    usual = logged(USUAL)
    forecast = predict(fitted(USUAL), [usual.until(28), usual.plan(28).assign(outdoor=25.0)])
    assert forecast.energy.value < 0.05 * usual.kwh(28)
    assert forecast.table.value[-4:].min() > 25


@pytest.mark.parametrize(
    ("plan", "against", "words"),
    [
        (lambda plan: plan.drop(columns="aim_hall"), None, "set point aim_hall has no values"),
        (lambda plan: plan[["outdoor", "sun"]], None, "a plan may give aim_kitchen"),
        (lambda plan: plan.assign(outdoor=plan.outdoor[:100]), None, "driver outdoor has no values"),
        (lambda plan: plan, lambda plan: plan[:500], "must cover the same time"),
    ],
)
def test_an_incomplete_plan_is_refused(plan, against, words):
    usual = logged(USUAL)
    with pytest.raises(InputError, match=words):
        predict(fitted(USUAL), [usual.until(28), plan(usual.plan(28))], against=against and against(usual.plan(28)))


def energy_alarms(home, frame):
    nights = check(fitted(home), frame, since=START + pd.Timedelta(days=28), every="1d").windows
    assert all("energy" in night.excess for night in nights)
    return [any(alarm.kind == "energy" for alarm in night.alarms) for night in nights]


@pytest.mark.parametrize("home", [USUAL, FIXED])
def test_a_quarter_more_loss_is_an_alarm_on_energy(home):
    alarms = energy_alarms(home, logged(replace(home, change_day=33, extra_loss=0.25)).frame)
    assert not any(alarms[:5])
    assert sum(alarms[5:]) >= 4


@pytest.mark.parametrize("home", [USUAL, FIXED])
def test_other_weather_and_other_set_points_are_no_alarm_on_energy(home):
    colder = logged(replace(home, outdoors=-10, change_day=31, lower=4))
    assert not any(energy_alarms(home, colder.frame))


def test_the_check_needs_no_set_points_and_names_the_power():
    frame = logged(replace(USUAL, change_day=33, extra_loss=0.5)).frame
    night = check(fitted(USUAL), frame.drop(columns=frame.filter(like="aim_")), last="1d")
    (alarm,) = [alarm for alarm in night.alarms if alarm.kind == "energy"]
    assert night.status == "changed" and not night.warnings
    measured = frame.filter(like="heater_")[-DAY - 1 : -1].sum(axis=1).mean()
    assert float(alarm.message.split("was ")[1].split(", ")[0].replace(",", "")) == pytest.approx(measured, rel=0.03)


def test_a_log_too_short_for_its_links_still_supports_a_plan():
    usual = logged(USUAL)
    log = usual.until(28)[1:].resample("4h").mean()
    result = reconstruct(log, "thermal", **options_for(USUAL))
    forecast = predict(result, [log, usual.plan(28)])
    assert result.cause == "too short" and forecast.supported
    assert forecast.energy.value == pytest.approx(usual.kwh(28), rel=0.07)


def test_a_dead_meter_is_an_alarm_and_a_house_that_is_left_to_cool_is_none():
    frame = logged(USUAL).frame.copy()
    frame.loc[frame.index[35 * DAY :], frame.filter(like="heater_").columns] = 0
    assert energy_alarms(USUAL, frame)[-4:] == [False, True, True, True]
    unheated = logged(replace(USUAL, change_day=33, lower=30)).frame
    assert check(fitted(USUAL), unheated, last="4d").excess.get("energy", 0) < 1


def test_a_set_point_of_the_other_plan_holds_from_before_the_origin():
    usual = logged(USUAL)
    warm = usual.frame[28 * DAY - 6 :][usual.plan(28).columns].copy()
    aims = warm.filter(like="aim_").columns
    warm[aims] = 23.0
    sparse = warm.copy()
    sparse.loc[sparse.index[1:], aims] = np.nan
    log = [usual.until(28), usual.plan(28)]
    savings = [predict(fitted(USUAL), log, against=plan).saving for plan in (warm, sparse)]
    assert savings[0].low > 0 and savings[1] == pytest.approx(savings[0])


def test_a_plan_in_fahrenheit_gets_warnings():
    usual = logged(USUAL)
    forecast = predict(fitted(USUAL), [usual.until(28), usual.plan(28)], against=usual.plan(28) * 1.8 + 32)
    assert any("Check its unit" in warning for warning in forecast.warnings)
    assert any("outdoor reaches" in warning for warning in forecast.warnings)


def test_a_sensor_under_a_thermostat_may_move_a_little_but_not_by_two_kelvin():
    frame = logged(FIXED).frame[: 33 * DAY]
    later = np.arange(len(frame)) > 32.2 * DAY
    nights = [check(fitted(FIXED), frame.assign(hall=frame.hall + size * later), last="1d") for size in (0.2, 2)]
    assert nights[0].excess["jumps"] < 1 < nights[1].excess["jumps"]
    assert nights[1].suspects[0] == "hall"
