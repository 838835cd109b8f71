"""A later log or a plan gives the same forecast however it is written, or it is refused."""

import json
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig

from netrecon import InputError, predict, reconstruct

ORIGIN = 1500
NODES = ["n0", "n1", "n2"]
POWERS = ["p0", "p1", "p2"]
HOUSE = Rig.on(nx.path_graph(3), 7).logged(ORIGIN + 73).frame
HOUSE = HOUSE.assign(time=pd.date_range("2025-01-06", periods=len(HOUSE), freq="10min"))
ROLES = {"inputs": ["outdoor"], "power": {"p*": "n*"}}


def written(temperature="°C", power="W", clock=None):
    """The house with these units in its names. A power may also be a "meter" or an "amount" in Wh."""
    frame = pd.DataFrame({"time": HOUSE.time})
    if clock:
        frame = pd.DataFrame({f"time [{clock}]": np.arange(len(HOUSE)) * {"s": 600, "min": 10, "h": 1 / 6}[clock]})
    for name in [*NODES, "outdoor"]:
        frame[f"{name} [{temperature}]"] = HOUSE[name] * 1.8 + 32 if temperature == "°F" else HOUSE[name]
    for name in POWERS:
        forms = {"W": HOUSE[name], "kW": HOUSE[name] / 1000, "amount": HOUSE[name] / 6}
        forms["meter"] = 4000 + forms["amount"].cumsum().shift(fill_value=0)
        frame[f"{name} [{power if power.endswith('W') else 'Wh'}]"] = forms[power]
    return frame


def log_of(frame):
    return frame[: ORIGIN + 1]


def plan_of(frame, first=ORIGIN + 1):
    return frame[first:].drop(columns=frame.filter(regex="^n").columns)


@cache
def fitted(*spelling):
    return reconstruct(log_of(written(*spelling)), "thermal", **ROLES)


def ahead(result, data, **options):
    """The forecast in °C, without its last two rows, which a meter's last reading does not settle."""
    forecast = predict(result, data, **options).table.value.to_numpy()[:-6]
    return (forecast - 32) / 1.8 if "°F" in result.nodes[0] else forecast


@cache
def expected():
    forecast = ahead(fitted(), [log_of(written()), plan_of(written())])
    assert forecast == pytest.approx(HOUSE[NODES][ORIGIN + 1 : -2].to_numpy().ravel(), abs=0.1)
    return pytest.approx(forecast, abs=2e-3)


FITS = [("°F", "kW"), ("°C", "meter"), ("°C", "W", "min")]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_the_fit_the_log_and_the_plan_are_independent(fit, seed):
    rng = np.random.default_rng(seed)
    clocks = ["s", "min", "h"] if len(fit) == 3 else [None]
    log, plan = (written(rng.choice(["°C", "°F"]), rng.choice(["W", "kW", "meter"]), rng.choice(clocks)) for _ in "ab")
    assert ahead(fitted(*fit), [log_of(log), plan_of(plan)]) == expected()


def test_a_unit_that_repeats_the_fit_changes_nothing():
    frame = written("°F", "kW")
    again = {"n*": "degF", "outdoor": "degF", "p*": "kW"}
    assert ahead(fitted("°F", "kW"), [log_of(frame), plan_of(frame)], units=again) == expected()


def test_a_plan_without_units_has_those_of_the_fit_or_of_the_option():
    plan = plan_of(written("°F", "kW")).rename(columns=lambda name: name.split()[0])
    assert ahead(fitted("°F", "kW"), [log_of(written()), plan]) == expected()
    assert ahead(fitted(), [log_of(written()), plan], units={"outdoor": "degF", "p*": "kW"}) == expected()
    assert not predict(fitted(), [log_of(written()), plan.assign(p0=1000.0)]).supported


def test_a_header_that_the_fit_corrected_is_corrected_again():
    wrong = written("°F").rename(columns=lambda name: name.replace("°F", "°C"))
    result = reconstruct(log_of(wrong), "thermal", units={"*°C*": "degF"}, **ROLES)
    assert ahead(result, [log_of(wrong), plan_of(wrong)]) == expected()


def test_times_are_given_and_written_on_the_clock_of_the_later_log():
    table = predict(fitted("°C", "W", "min"), written(clock="h"), start=250, horizon=1).table
    assert table.origin[0] == 250 and table.time.iloc[-1] == 251 and len(table) == 18


def test_what_cannot_be_converted_is_refused():
    with pytest.raises(InputError, match="has timestamps, and the result's clock counts min"):
        predict(fitted("°C", "W", "min"), written(), start=HOUSE.time[ORIGIN])
    with pytest.raises(InputError, match="is in V, which cannot be converted to the W"):
        predict(fitted(), written().rename(columns={"p0 [W]": "p0 [V]"}), start=HOUSE.time[ORIGIN])


def test_a_result_of_an_earlier_release_converts_by_its_report(tmp_path):
    fitted("°C", "W", "min").save(tmp_path)
    report = json.loads((tmp_path / "report.json").read_text())
    del report["options"]["clock_unit"], report["options"]["overridden_units"]
    (tmp_path / "report.json").write_text(json.dumps(report))
    frame = written("°F", "kW", "s")
    assert predict(tmp_path, [log_of(frame), plan_of(frame)]).table.value.to_numpy()[:-6] == expected()


@pytest.mark.parametrize("steady", [False, True])
def test_amounts_after_a_meter_are_refused_with_advice_that_works(steady):
    plan = plan_of(written("°C", "amount"))
    if steady:
        plan[[f"{name} [Wh]" for name in POWERS]] = 1.0
    log = log_of(written("°C", "meter"))
    for data in ([log, plan], pd.concat([log, plan])):
        with pytest.raises(InputError, match=r"is a meter.*'p0 \[W\]' holds watts"):
            predict(fitted("°C", "meter"), data)
    assert ahead(fitted("°C", "meter"), [log, plan_of(written())]) == expected()


@pytest.mark.parametrize("row", [ORIGIN - 20, ORIGIN])
def test_a_meter_that_reads_zero_once_hardly_moves_the_forecast(row):
    frame = written("°C", "meter")
    frame.loc[row, "p1 [Wh]"] = 0
    forecast = ahead(fitted("°C", "meter"), [log_of(frame), plan_of(frame)])
    assert forecast == pytest.approx(expected().expected, abs=0.3)


@pytest.mark.parametrize("first", [0, ORIGIN - 80, ORIGIN])
def test_the_log_wins_over_a_plan_that_overlaps_it(first):
    plan = plan_of(written(), first)
    plan.loc[:ORIGIN, "p0 [W]"] = 7.0
    assert ahead(fitted(), [plan, log_of(written())]) == expected()
    assert any("overlaps the log" in warning for warning in predict(fitted(), [log_of(written()), plan]).warnings)


def test_a_gap_is_a_missing_driver_and_a_coarse_plan_is_none():
    log, plan = log_of(written()), plan_of(written())
    for rows in (plan[36:], pd.concat([plan[:12], plan[48:]])):
        with pytest.raises(InputError, match=r"no rows between.*the drivers are missing"):
            predict(fitted(), [log, rows])
    for rows in (plan[17::18], plan.iloc[[0, 1, 30, 31, 36, 70]]):
        forecast = predict(fitted(), [log, rows])
        assert forecast.rows == 3 * len(rows) and not any("gap" in warning for warning in forecast.warnings)
    assert any("bridged across that gap" in warning for warning in predict(fitted(), [log, plan[6:]]).warnings)


def test_a_log_without_a_zone_is_in_that_of_the_plan_or_of_the_option():
    log, plan = log_of(written()), plan_of(written())
    local = plan.assign(time=plan.time.dt.tz_localize("Asia/Tokyo"))
    assert ahead(fitted(), [log, local]) == expected()
    assert any("--zone" in warning for warning in predict(fitted(), [log, local]).warnings)
    in_utc = local.assign(time=local.time.dt.tz_convert("UTC"))
    assert ahead(fitted(), [log, in_utc], zone="Asia/Tokyo") == expected()
    saving = predict(fitted(), [log, plan], against=in_utc, zone="+09:00").saving
    assert saving.value == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match="--zone takes a name"):
        predict(fitted(), [log, in_utc], zone="Tokio")


def test_a_short_fit_and_an_origin_inside_the_plan_get_a_warning():
    data = [log_of(written()), plan_of(written())]
    assert not any("short" in warning or "--from" in warning for warning in predict(fitted(), data).warnings)
    short = reconstruct(log_of(written())[-450:], "thermal", **ROLES)
    assert any("Fit to 3.5 days or more" in warning for warning in predict(short, data).warnings)
    assert any("starts at 2025-01-16T10" in each for each in predict(fitted(), data, start="2025-01-16T12:00").warnings)


def test_an_export_states_its_units_and_a_state_at_rest(tmp_path):
    fitted("°C", "meter").save(tmp_path / "out")
    assert "p0 [W]" in call("export", tmp_path / "out", "-o", tmp_path / "model.npz").out
    model = np.load(tmp_path / "model.npz")
    assert model["input_units"].tolist() == ["degC", "W", "W", "W", ""] and model["time_unit"] == "s"
    assert model["A"] @ model["x_rest"] + model["B"] @ model["u_rest"] == pytest.approx(model["x_rest"])
    at_rest = model["C"] @ model["x_rest"] + model["D"] @ model["u_rest"]
    assert at_rest == pytest.approx(HOUSE[NODES].mean(), abs=0.5)
    assert "Octave" in call("export", tmp_path / "out", "-o", tmp_path / "model.mat").err
    call("export", tmp_path / "out", "-o", tmp_path / "model.cir")
    assert '"p0 [Wh]", at a volt for each "W"' in (tmp_path / "model.cir").read_text()


def test_an_export_says_what_its_format_cannot_hold(tmp_path):
    reconstruct(HOUSE.rename(columns={"outdoor": "one"}), "laplacian", inputs=["one", "p*"]).save(tmp_path / "out")
    report = call("export", tmp_path / "out", "-o", tmp_path / "model.cir", "--json").json()
    assert report["inputs"] == ["one (logged)", *POWERS, "one"]
    assert any(".ic" in warning for warning in report["warnings"])


def test_a_unit_for_one_of_two_plans_leaves_the_other_files_alone():
    bare = plan_of(written("°C", "kW")).rename(columns=lambda name: name.split()[0])
    for plan, other in [(bare, plan_of(written())), (plan_of(written()), bare)]:
        options = {"against": other, "units": {"p*": "kW"}}
        assert ahead(fitted(), [log_of(written()), plan], **options) == expected()
        assert predict(fitted(), [log_of(written()), plan], **options).saving.value == pytest.approx(0, abs=1e-9)


def test_a_log_of_amounts_for_a_fit_on_meters_is_refused_with_advice_that_works():
    amounts = written("°C", "amount")
    with pytest.raises(InputError, match="falls about as often as it rises"):
        predict(fitted("°C", "meter"), amounts, start=HOUSE.time[ORIGIN])
    assert ahead(fitted("°C", "meter"), amounts, start=HOUSE.time[ORIGIN], units={"p*": "Wh (amount)"}) == expected()
    assert ahead(fitted(), [log_of(written()), plan_of(amounts)], units={"p*": "Wh (amount)"}) == expected()


def test_a_fit_on_files_of_two_months_runs_on_those_of_one(tmp_path):
    HOUSE.drop(columns=NODES).to_csv(tmp_path / "drivers.csv", index=False)
    for logger, node in zip(("up", "mid", "down"), NODES, strict=True):
        for month, rows in {"jan": slice(800), "feb": slice(800, None)}.items():
            HOUSE[["time", node]][rows].set_axis(["time", "t1"], axis=1).to_csv(
                tmp_path / f"{logger}_{month}.csv", index=False
            )
    result = reconstruct(sorted(tmp_path.iterdir()), "thermal", inputs=["outdoor", "p*"], join=True)
    forecast = predict(result, [*tmp_path.glob("*feb.csv"), tmp_path / "drivers.csv"], start=HOUSE.time[ORIGIN])
    assert forecast.nodes == ("down", "mid", "up") and forecast.error < 0.2 * forecast.no_change
