"""`check` night after night: on a growing log, in a home that people live in."""

from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig
from known import laplacian
from scipy.linalg import expm

from benchmarks.lived_in import DAY, lived_in
from benchmarks.sections.homes import planted
from netrecon import InputError, check, reconstruct, simulate
from netrecon.monitoring.levels import CROSSING_SCORE, swap_scores

RIG = Rig.on(nx.grid_2d_graph(2, 3), 0)


@cache
def home(seed=21):
    log = lived_in(seed, 70, 0.01)
    return log, reconstruct(log[: 28 * DAY], "thermal", inputs=["outdoor"])


@cache
def rig():
    """A dated log of 36 days that ends now, and a baseline of its first 28."""
    logged = RIG.logged(36 * DAY)
    frame = logged.frame.assign(time=pd.date_range(end=pd.Timestamp.now().floor("s"), periods=36 * DAY, freq="10min"))
    return frame, reconstruct(frame[: 28 * DAY], "thermal", inputs=["outdoor"], power=logged.power)


def kinds(result):
    return [(alarm.kind, *alarm.columns) for alarm in result.alarms]


def test_untouched_nights_are_quiet_and_add_to_what_the_limits_rest_on():
    replays = [check(home(seed)[1], home(seed)[0], every="1d").windows for seed in (21, 22, 23)]
    statuses = [night.status for nights in replays for night in nights]
    assert len(statuses) == 3 * 42 and statuses.count("unchanged") >= 0.93 * len(statuses)
    assert any(night.excess["drifts"] > 0 for night in replays[0][:3])
    assert replays[0][-1].quiet_stretches > replays[0][0].quiet_stretches + 25 >= 53


@pytest.mark.parametrize("room", [1, 4])
def test_each_fault_of_a_sensor_is_named_within_two_nights(room):
    (log, baseline), name = home(), home()[0].columns[room]
    found = [check(baseline, faulty, last="2d", every="1d") for faulty in planted(log[: 52 * DAY], room, 50 * DAY)]
    named = [
        {alarm.kind for night in each.windows for alarm in night.alarms if name in alarm.columns} for each in found
    ]
    assert named[0] & {"jumped", "drifted"} and named[1] == {"drifted"} and named[3:] == [{"stuck"}, {"vanished"}]


def test_a_home_whose_rooms_move_together_is_passive_and_stays_quiet_into_the_summer():
    log = lived_in(46, 150)
    baseline = reconstruct(log[: 28 * DAY], "thermal", inputs=["outdoor"])
    kernels = baseline._baseline.model.kernels[:, :6]
    assert (kernels.sum((1, 2)) < 1e-4 * np.abs(kernels).sum((1, 2))).all()
    assert np.mean([night.status == "unchanged" for night in check(baseline, log, every="1d").windows]) > 0.95


def test_two_rooms_are_named_when_swapped_although_neither_jumps_far():
    log, baseline = home()
    log, late = log[: 50 * DAY], np.arange(50 * DAY) > 49 * DAY + 20
    swapped = log.assign(kitchen=log.kitchen.mask(late, log.living), living=log.living.mask(late, log.kitchen))
    assert check(baseline, log, last="1d").status == "unchanged"
    night = check(baseline, swapped, last="1d")
    assert kinds(night) == [("swapped", "kitchen", "living")] and night.excess["jumps"] < 1


@pytest.mark.parametrize("pair", [("n0", "n1"), ("n1", "n4"), ("n2", "n5"), ("n3", "n4")])
def test_a_swap_that_stays_is_an_alarm_on_every_night(pair):
    frame, baseline = rig()
    swapped = frame.copy()
    swapped.loc[28 * DAY :, list(pair)] = frame.loc[28 * DAY :, list(pair[::-1])].to_numpy()
    nights = check(baseline, swapped, last="7d", every="1d").windows
    assert [night.status for night in nights] == ["changed"] * 7
    assert sum(night.alarms[0].kind == "swapped" for night in nights) >= 6


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_an_exchange_scores_by_its_size_and_a_crossing_does_not(unit):
    rows, seams = np.arange(40.0), np.zeros(1, int)
    crossing = unit * np.column_stack([rows - 20, 20 - rows, 0 * rows + 50])
    assert swap_scores(crossing, seams, 0.0)[0].max() == pytest.approx(CROSSING_SCORE)
    swapped = unit * np.where(rows[:, None] < 20, [3.0, 0, 1], [1.0, 0, 3])
    scores, pairs = swap_scores(swapped, seams, 0.1 * unit)
    assert scores.max() == pytest.approx(20) and pairs[scores.argmax()].tolist() == [2, 0]
    assert not swap_scores(swapped, np.array([0, 20]), 0.1 * unit)[0].any()


@pytest.mark.parametrize("fault", ["link", "drifted"])
def test_a_lasting_fault_never_becomes_normal(fault):
    logged = RIG.logged(90 * DAY, change=(35 * DAY, 1, 4, 0.3) if fault == "link" else None)
    rows = np.arange(90 * DAY)
    frame = logged.frame.assign(n2=logged.frame.n2 + (fault == "drifted") * 4 * np.clip(rows / DAY / 20 - 1.75, 0, 1))
    baseline = reconstruct(frame[: 28 * DAY], "thermal", inputs=["outdoor"], power=logged.power)
    nights = check(baseline, frame, every=DAY).windows
    assert {night.status for night in nights[:7]} == {"unchanged"}
    assert {night.status for night in nights[20:]} == {"changed"}
    expected = ("link", "n1", "n4") if fault == "link" else (fault, "n2")
    assert {night.suspects[0] for night in nights[20:]} == {expected[1]}
    assert np.mean([kinds(night)[0] == expected for night in nights[20:40]]) > 0.7


def test_a_replay_is_the_single_nights(tmp_path):
    log, baseline = home()
    log = next(planted(log[: 47 * DAY + 1], 1, 44 * DAY))
    replay = check(baseline, log, since=log.index[42 * DAY], every="1d")
    nights = [check(baseline, log[: day * DAY + 1], last="1d") for day in range(43, 48)]
    assert [(each.start, each.status, each.suspects) for each in replay.windows] == [
        (each.start, each.status, each.suspects) for each in nights
    ]
    assert replay.status == "changed" and nights[0].status == "unchanged"
    baseline.save(tmp_path / "baseline")
    log.to_csv(path := tmp_path / "log.csv")
    done = call("check", tmp_path / "baseline", path, "--every", "1d", "--plot", tmp_path / "nights.svg")
    assert done.code == 5 and "Of 19 windows" in done.out and done.out.count("\n  2025-") == 19
    assert "worst test / its alarm limit" in (tmp_path / "nights.svg").read_text()


def test_the_rate_sets_the_limits_and_an_alarm_may_have_to_last():
    frame, baseline = rig()
    strict, lax = (check(baseline, frame, last="1d", false_alarms=rate) for rate in (1e-4, 0.2))
    assert strict.excess["errors"] < lax.excess["errors"] and lax.report()["false_alarms"] == 0.2
    noise = np.random.default_rng(0).normal(0, 0.3, len(frame))
    once, twice = (frame.assign(n3=frame.n3 + noise * (frame.index >= (36 - days) * DAY)) for days in (1, 2))
    found = [check(baseline, log, last="1d", in_a_row=count) for log, count in ((once, 1), (once, 2), (twice, 2))]
    assert [each.status for each in found] == ["changed", "unchanged", "changed"] and "window 1 of the 2" in found[
        1
    ].reason
    dead = frame.assign(n3=frame.n3[:-100])
    assert kinds(check(baseline, dead, last="1d", in_a_row=3)) == [("vanished", "n3")]
    with pytest.raises(InputError, match="--false-alarms"):
        check(baseline, frame, false_alarms=5)


def test_a_quiet_night_says_what_it_vouches_for():
    reason = check(rig()[1], rig()[0], last="1d").reason
    assert "6 nodes report" in reason and "their levels hold" in reason and "of 7 links would have shown" in reason


@pytest.mark.parametrize(("silent", "order"), [((60, 0), 1), ((60, 0), -1), ((160, 0), 1), ((140, 5), 1)])
def test_a_dead_sensor_is_named_across_a_rotation(tmp_path, silent, order):
    frame, baseline = rig()
    frame = frame.assign(n1=frame.n1.mask(pd.Series(len(frame) - frame.index).between(*silent[::-1])))
    frame[:-100].to_csv(old := tmp_path / "log.csv.1", index=False)
    frame[-100:].to_csv(new := tmp_path / "log.csv", index=False)
    assert kinds(check(baseline, [new, old][::order], last="1d")) == [("vanished", "n1")]


def test_the_death_of_the_most_frequent_sensor_is_seen_with_join():
    frame, baseline = rig()
    fast = frame.set_index("time")[["n0"]].resample("5min", origin="start").interpolate()[:-200].reset_index()
    late = frame[["time", "n1"]].assign(time=frame.time + pd.Timedelta("200s"))[:-1]
    found = check(baseline, [fast, late, frame.drop(columns=["n0", "n1"])], join=True, last="1d")
    assert kinds(found)[0] == ("vanished", "n0")


@pytest.mark.parametrize("row", [-1000, -1])
def test_one_stray_stamp_is_left_out(row):
    frame, baseline = rig()
    stray = frame.assign(time=frame.time.mask(frame.index == len(frame) + row, pd.Timestamp("2136-02-07 06:28:16")))
    found = check(baseline, stray, last="1d", max_age="2h")
    assert found.status == "unchanged" and "left out" in found.warnings[0]


def test_rows_that_gain_a_column_are_no_quiet_night(tmp_path):
    lines = rig()[0].to_csv(index=False).splitlines()
    (path := tmp_path / "log.csv").write_text("\n".join([*lines[:-50], *(line + ",1" for line in lines[-50:]), ""]))
    assert kinds(check(rig()[1], path, last="1d")) == [("stopped",)]
    (path := tmp_path / "log.csv").write_text(
        "\n".join([*lines[:9], *(line + ",1" for line in lines[9:12]), *lines[12:], ""])
    )
    assert check(rig()[1], path, last="1d").status == "unchanged"


@pytest.mark.parametrize("failing", ["p0", "extra"])
def test_both_heaters_of_a_room_are_watched(failing):
    def log(night, samples):
        frame = RIG.logged(samples, night=night).frame
        second = (np.arange(samples) // 37) % 2 * frame.p0
        return frame.assign(p0=frame.p0 - second, extra=second)

    power = {f"p{k}": f"n{k}" for k in range(6)} | {"extra": "n0"}
    baseline, tonight = reconstruct(log(0, 4000), "thermal", inputs=["outdoor"], power=power), log(1, 1201)
    heat, working = tonight.p0 + tonight.extra, ({"p0", "extra"} - {failing}).pop()
    tonight = tonight.assign(**{working: heat, failing: log(2, 1201)[failing]})
    assert kinds(check(baseline, tonight, last=200))[0] == ("input", failing, "n0")


def test_an_idle_heater_is_not_called_stuck():
    def log(night, samples, **change):
        frame = RIG.logged(samples, night=night, **change).frame
        return frame.assign(valve=np.random.default_rng(night).random(samples))

    baseline = reconstruct(log(0, 4000), "thermal", inputs=["outdoor", "valve", *(f"p{k}" for k in range(6))])
    found = check(baseline, log(1, 1201, change=(500, 1, 4, 0)).assign(valve=0.0), last=200)
    assert kinds(found) == [("link", "n1", "n4")]


def test_a_slow_log_is_told_the_window_that_would_do():
    logged = RIG.logged(1500)
    frame = logged.frame.assign(time=pd.date_range("2024-01-01", periods=1500, freq="4h"))
    baseline = reconstruct(frame[:1400], "thermal", inputs=["outdoor"], power=logged.power)
    assert "--last 52h" in check(baseline, frame, last="1d").advice[0]
    assert check(baseline, frame, last="52h").status == "unchanged"


def test_an_open_baseline_cannot_tell():
    first = simulate(nodes=30, seed=1)
    baseline = reconstruct(first.trajectory, "symmetric")
    assert (
        baseline.verdict == "ambiguous"
        and check(baseline, simulate(first.matrix, seed=2).trajectory).status == "unsure"
    )


def test_a_room_that_rests_on_a_digit_is_no_slow_sensor():
    logged, rng = RIG.logged(), np.random.default_rng(0)
    spare = (15 + logged.frame.n0.ewm(halflife=100).mean()).round(1) + 0.01 * (rng.random(4000) < 0.001)
    result = reconstruct(logged.frame.assign(spare=spare), "thermal", inputs=["outdoor"], power=logged.power)
    assert result.noise < 0.02 and result.report()["left_out"]["repeated_readings"] == 0


def test_walls_that_settle_at_the_start_of_a_log_are_no_drift():
    """The later log starts with one room and its slow floor far above their steady state."""
    slow = Rig.on(nx.grid_2d_graph(2, 3), 3, floor=300)
    logged, later = slow.logged(28 * DAY), slow.logged(28 * DAY, night=1).frame
    baseline = reconstruct(logged.frame, "thermal", inputs=["outdoor"], power=logged.power)
    coupling, masses = slow._system(slow.weights)
    values, vectors = np.linalg.eig(coupling / masses[:, None])
    start = np.linalg.solve(vectors, 15.0 * (np.arange(len(masses)) == 8))
    later.iloc[:, :6] += ((np.exp(np.outer(later.time, values)) * start) @ vectors[:6].T).real
    assert "drifted" not in {alarm.kind for alarm in check(baseline, later).alarms}
    later.loc[23 * DAY :, "n4"] += np.linspace(0, 8, 5 * DAY)
    assert check(baseline, later).suspects[0] == "n4"


def test_forcing_in_a_steps_mean_is_not_taken_for_a_weakened_link():
    rng, carry = np.random.default_rng(0), expm(0.05 * (laplacian(nx.to_numpy_array(nx.cycle_graph(5))) - np.eye(5)))
    states = rng.standard_normal((40_000, 5))
    for k in range(1, len(states)):
        states[k] += carry @ states[k - 1]
    nights = check(reconstruct(states[:20_000], "thermal", step=1), states, step=1, every=5000).windows
    assert [night.status for night in nights] == ["unchanged"] * 4
