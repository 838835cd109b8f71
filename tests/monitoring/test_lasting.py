"""Faults that stay an alarm while they last, small changes that add up, and a home with one thermometer."""

import re
from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hidden import Rig
from scipy.signal import lfilter

from benchmarks.lived_in import DAY, lived_in
from netrecon import check, reconstruct

RIG = Rig.on(nx.grid_2d_graph(2, 3), 0)


@cache
def home():
    log = lived_in(21, 52, 0.01)
    return log, reconstruct(log[: 28 * DAY], "thermal", inputs=["outdoor"])


def with_fault(log, fault, first_day, last_day):
    days = np.arange(len(log)) / DAY
    on = (days >= first_day) & (days < last_day)
    if fault == "jumped":
        return log.assign(bedroom=log.bedroom + 2 * on)
    return log.assign(kitchen=log.kitchen.mask(on, log.hall), hall=log.hall.mask(on, log.kitchen))


def first_kinds(nights):
    return [night.alarms[0].kind if night.alarms else night.status for night in nights]


@pytest.mark.parametrize("fault", ["swapped", "jumped"])
def test_a_sensors_fault_is_an_alarm_on_every_night_until_it_is_undone(fault):
    log, baseline = home()
    faulty = with_fault(log, fault, 34.2, 46.2)
    nights = check(baseline, faulty, since=log.index[33 * DAY], every="1d").windows
    assert first_kinds(nights) == ["unchanged"] + [fault] * 12 + ["unchanged"] * 6
    assert check(baseline, faulty[: 45 * DAY + 1], last="1d").alarms == nights[11].alarms


@pytest.mark.parametrize("fault", ["swapped", "jumped"])
def test_a_fault_that_is_undone_while_the_logger_is_off_ends_too(fault):
    log, baseline = home()
    faulty = with_fault(log, fault, 34.2, 40.2).drop(log.index[40 * DAY : 40 * DAY + 60])
    nights = first_kinds(check(baseline, faulty, since=log.index[39 * DAY], every="1d").windows)
    assert nights[0] == fault and set(nights[4:]) == {"unchanged"}


def test_a_lasting_jump_is_the_same_in_other_units():
    log, baseline = home()
    faulty = with_fault(log, "jumped", 34.2, 40.2)
    converted = faulty * 1800 + 32
    other = reconstruct(converted[: 28 * DAY], "thermal", inputs=["outdoor"])
    nights = check(baseline, faulty, every="1d").windows
    assert first_kinds(check(other, converted, every="1d").windows) == first_kinds(nights)


@pytest.mark.parametrize("factor", [1.35, 0.7])
def test_a_small_change_of_a_link_adds_up_and_ends_when_it_is_undone(factor):
    sound = RIG.logged(56 * DAY, noise=0.05)
    changed = RIG.logged(56 * DAY, noise=0.05, change=(32 * DAY, 1, 4, factor)).frame
    # The last day of the change fades into the sound log, so that no reading jumps.
    share = np.clip(49 - np.arange(56 * DAY) / DAY, 0, 1)[:, None]
    log = sound.frame + share * (changed - sound.frame)
    baseline = reconstruct(log[: 28 * DAY], "thermal", inputs=["outdoor"], power=sound.power)
    nights = check(baseline, log, since=28 * DAY, every=DAY).windows
    assert {night.status for night in nights[:4] + nights[24:]} == {"unchanged"}
    assert {night.alarms[0][:2] for night in nights[6:15]} == {("link", ("n1", "n4"))}
    added_up = [night for night in nights[6:15] if night.excess["links"] < 1]
    assert added_up and added_up[0].excess["cusums"] > 1
    assert added_up[0].changed[0].weight == pytest.approx(factor * RIG.weights[1, 4], rel=0.2)


@cache
def one_room():
    """The boiler is off for the last four days, and so are the people, whose heat is not logged."""
    rng, rows = np.random.default_rng(0), np.arange(44 * DAY)
    outdoor = 5 + 3 * np.sin(2 * np.pi * rows / DAY) + lfilter([0.1], [1, -0.998], rng.standard_normal(len(rows)))
    at_home = rows < 40 * DAY
    room, boiler = np.full(len(rows), 19.0), np.zeros(len(rows))
    for k in rows[:-1]:
        boiler[k] = at_home[k] * (room[k] < 18 + 2 * (k % DAY > 40))
        room[k + 1] = room[k] + 0.003 * (outdoor[k] - room[k]) + 0.1 * boiler[k] + 0.01 * at_home[k]
    log = pd.DataFrame({"time": rows, "room": room + rng.normal(0, 0.02, len(rows)), "boiler": boiler})
    log = log.assign(outdoor=outdoor)
    return log, reconstruct(log[: 28 * DAY], "thermal", inputs=["boiler", "outdoor"])


def test_a_house_that_cools_has_no_faulty_thermometer():
    log, baseline = one_room()
    nights = check(baseline, log, since=28 * DAY, every=DAY).windows
    assert not {alarm.kind for night in nights for alarm in night.alarms} & {"drifted", "jumped"}


def test_a_single_thermometer_is_watched_without_a_word_of_others():
    log, baseline = one_room()
    log = log[: 36 * DAY]
    late = log.time > 33.3 * DAY
    rooms = {
        "unchanged": log.room,
        "jumped": log.room + 2 * late,
        "stuck": log.room.mask(late).ffill(),
        "node": log.room + late * np.random.default_rng(1).normal(0, 0.2, len(log)),
    }
    for kind, room in rooms.items():
        night = check(baseline, log.assign(room=room), last=DAY)
        assert first_kinds([night]) == [kind]
        words = " ".join([night.reason, *night.advice, *(alarm.message for alarm in night.alarms)])
        assert not re.search("link|others|neighbours|the rest", words)
