"""The heat balance of a home under thermostats, and the model that agrees with it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import lsq_linear

from benchmarks.heated_home import DAY, OPTIONS, ROOMS, Home, logged
from netrecon import InputError, check, reconstruct
from netrecon.families.thermal.balance.periods import moving_means, period_means
from netrecon.fitting.grid import Piece
from netrecon.reading.units.ratings import watts_of
from netrecon.solvers.active_set import signed_fit

CALM = Home(1, setback=3, wind=0)
PLAIN = {"inputs": ["sun", "outdoor"], "power": {"heater_*": "*"}, "exclude": ["aim_*"]}


@cache
def fitted(home):
    return reconstruct(logged(home).frame, "thermal", **OPTIONS)


def loss_of(frame, **options):
    return reconstruct(frame, "thermal", **options).report()["heat_loss"]


def assert_close(loss, truth, within=0.1):
    assert loss["value"] == pytest.approx(truth, rel=within)
    assert loss["low"] <= truth <= loss["high"] < loss["low"] + 5 * within * truth


@pytest.mark.parametrize(
    "home",
    [
        CALM,
        Home(4, "PI", wind=0),
        Home(5, "P", outdoors=12, warming=12, cooled=True, wind=0),
        Home(6, outdoors=8, warming=12, wind=0),
        Home(7, heated=3, wind=0),
    ],
    ids=["setback", "PI", "cooling", "days without heating", "an unheated room"],
)
def test_the_heat_loss_and_the_steady_state_of_the_export(home):
    result = fitted(home)
    loss = result.report()["heat_loss"]
    assert_close(loss, logged(home).heat_loss)

    system = result.to_state_space()
    assert np.abs(np.linalg.eigvals(system.A)).max() < 1
    exported = system.D + system.C @ np.linalg.solve(np.eye(len(system.A)) - system.A, system.B)
    exported = pd.DataFrame(exported[:, :-1], result.nodes, result.inputs)
    gains = result.gains.pivot(index="node", columns="input", values="gain").fillna(0)
    reported = -np.linalg.solve(result.matrix, gains.loc[list(result.nodes), list(result.inputs)])
    np.testing.assert_allclose(exported, reported, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(exported.outdoor, 1, rtol=1e-5)
    heated = list(ROOMS[: home.heated])
    powers_for_one_kelvin = np.linalg.solve(exported.loc[heated].filter(like="heater_"), np.ones(len(heated)))
    assert powers_for_one_kelvin.sum() == pytest.approx(loss["value"], rel=1e-5)


def test_the_outdoor_temperature_is_found_among_decoys_in_any_units():
    frame = logged(CALM).frame
    rng = np.random.default_rng(0)
    wandering = pd.DataFrame(rng.standard_normal((len(frame), 2)), frame.index).ewm(halflife=100).mean() * 17
    decoys = frame.assign(humidity=75 + 8 * wandering[0], wind=20 + 9 * wandering[1], sun=frame.sun / 1000)
    report = reconstruct(decoys, "thermal", **PLAIN | {"inputs": ["wind", "humidity", "sun", "outdoor"]}).report()
    assert report["balance"]["outdoor"] == "outdoor"
    assert_close(report["heat_loss"], logged(CALM).heat_loss, 0.15)


def test_the_units_of_the_clock_and_the_powers_do_not_matter():
    frame = logged(CALM).frame
    in_kilowatts = frame.apply(lambda column: column / 1000 if column.name.startswith("heater") else column)
    bare_hours = in_kilowatts.reset_index(drop=True).assign(time=np.arange(len(frame)) / 6)
    expected = {key: value / 1000 for key, value in fitted(CALM).report()["heat_loss"].items()}
    assert loss_of(bare_hours, **PLAIN) == pytest.approx(expected, rel=1e-4)


def test_a_cellar_is_a_further_loss():
    """The cellar's temperature is planted, with the heating that it costs."""
    frame = logged(CALM).frame
    cellar = 10 + 4 * np.sin(np.arange(len(frame)) / DAY)
    frame = frame.assign(cellar=cellar, heater_hall=frame.heater_hall + 60 * (frame.hall - cellar))
    report = reconstruct(frame, "thermal", **OPTIONS | {"inputs": ["sun", "cellar"]}).report()
    assert report["balance"]["loss_to"]["cellar"]["value"] == pytest.approx(60, rel=0.3)
    assert_close(report["heat_loss"], logged(CALM).heat_loss + 60)


def test_a_rolling_fit_is_steady_and_survives_outages():
    whole = logged(Home(3, "P", setback=3, days=31)).frame
    frame = whole[["living", "outdoor", "sun"]].assign(boiler=whole.filter(like="heater_").sum(axis=1))
    options = {"outdoor": "outdoor", "inputs": ["sun"], "power": {"boiler": "living"}}
    values = [loss_of(frame[day * DAY :][: 28 * DAY], **options)["value"] for day in range(4)]
    assert np.abs(np.diff(np.log(values))).max() < 0.05
    holed = frame.drop(frame.index[[*range(900, 1300), *range(2500, 2530)]])
    assert loss_of(holed, **options)["value"] == pytest.approx(np.mean(values), rel=0.1)


@pytest.mark.parametrize("full_scale", [1, 100])
def test_one_boiler_and_its_run_time(full_scale):
    made = logged(Home(2, boiler=True, wind=0))
    total = made.frame.filter(like="heater_").sum(axis=1)
    frame = made.frame[[*ROOMS, "aim_kitchen", "outdoor", "sun"]].assign(boiler=full_scale * total / total.max())
    options = OPTIONS | {"power": {"boiler": list(ROOMS)}, "rating": {"boiler": f"{total.max() / 1000} kW"}}
    if full_scale == 100:
        with pytest.raises(InputError, match=r"reaches 100\. If it is in percent, add --unit boiler %"):
            reconstruct(frame, "thermal", **options)
        options["units"] = {"boiler": "%"}
    assert_close(loss_of(frame, **options), made.heat_loss, 0.15)


@pytest.mark.parametrize(
    ("rows", "options", "words"),
    [(5 * DAY, OPTIONS, "at least a week"), (None, OPTIONS | {"outdoor": None, "exclude": ["outdoor"]}, "--outdoor")],
)
def test_without_a_heat_loss_a_warning_says_why(rows, options, words):
    result = reconstruct(logged(CALM).frame[:rows], "thermal", **options)
    assert result.report()["heat_loss"] is None
    assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("rc", {"outdoor": "outdoor"}, "--outdoor is for --class thermal"),
        ("rc", {"power": {"heater_hall": "*"}}, "only --class thermal lets nodes share"),
        ("thermal", {"set_point": {"aim_*": "*"}}, "nothing to switch at kitchen"),
        ("thermal", {"power": {"heater_*": "*"}, "set_point": {"aim_*": "hall"}}, "hall has the set points"),
        ("thermal", {"outdoor": "heater_*"}, "Name one"),
        ("thermal", {"outdoor": "sun", "power": {"sun": "hall"}}, "Both --power and --outdoor name sun"),
        ("thermal", {"rating": {"sun": "2 kWh"}}, "--rating takes a power"),
    ],
)
def test_wrong_options_are_refused(kind, options, words):
    with pytest.raises(InputError, match=words):
        reconstruct(logged(CALM).frame[:500], kind, **options)


@pytest.mark.parametrize(("text", "watts"), [("10kW", 1e4), ("-3.5 kW", -3500), ("800", 800), (250, 250)])
def test_a_rating_is_in_watts(text, watts):
    assert watts_of(text) == pytest.approx(watts)


@pytest.mark.parametrize("seed", range(5))
def test_a_signed_fit_matches_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    columns = rng.standard_normal((30, 6))
    target = rng.standard_normal(30)
    positive = np.array([1, 1, 1, 0, 1, 0], bool)
    negative = np.array([0, 1, 0, 1, 1, 1], bool)
    bounds = (np.where(negative, -np.inf, 0), np.where(positive, np.inf, 0))
    expected = lsq_linear(columns, target, bounds, method="bvls").x
    units = 10.0 ** rng.integers(-6, 6, 6)
    np.testing.assert_allclose(signed_fit(columns * units, target, positive, negative) * units, expected, atol=1e-9)


def test_period_means_do_not_depend_on_where_the_pieces_are_cut():
    times = np.delete(np.arange(600.0), np.arange(200, 230))
    values = np.random.default_rng(0).standard_normal((len(times), 2))
    cuts = [slice(0, 97), slice(97, 200), slice(200, None)]
    (part,) = period_means([Piece(times[cut], values[cut], values[cut] > 0, 0, False) for cut in cuts], 10, 24)
    expected = pd.DataFrame(values).groupby(times // 10).mean()
    np.testing.assert_allclose(part.means[part.logged], expected)
    assert np.flatnonzero(~part.logged).tolist() == [20, 21, 22]
    np.testing.assert_allclose(moving_means(values, 5), pd.DataFrame(values).rolling(5).mean()[4:])


def test_a_heater_that_never_ran_leaves_a_result_that_can_be_checked():
    frame = logged(CALM).frame.assign(heater_hall=0.0)
    result = reconstruct(frame, "thermal", **OPTIONS)
    assert result.leak.sum() == pytest.approx(result.report()["heat_loss"]["value"])
    assert check(result, frame, last="1d").status == "unchanged"
