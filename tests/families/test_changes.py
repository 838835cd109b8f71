"""A change of the graph within the log is dated, its links are named, and the advice on it can be followed."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import netrecon
from benchmarks.rewired import Rig

FORCED = Rig(nodes=6, rows=5000, step=0.15)
HEATED = Rig("rc", nodes=4, rows=2000, forcing=0, heaters=True)
BUILDING = Rig("thermal", nodes=4, rows=4000, forcing=0.1, heaters=True)
DATE = 0.58


def networks(rig, factor=0.0):
    """A network in which n1 acts on n0 with a strong link, and the same with that link multiplied by the factor."""
    before = rig.weights(np.random.default_rng(0))
    link = ([0], [1]) if rig.is_one_way else ([0, 1], [1, 0])
    before[link] = before.max()
    after = before.copy()
    after[link] *= factor
    return before, after


def logged(rig, weights, dates=()):
    return rig.logged(weights, dates, np.random.default_rng(1))


def determined(result):
    edges = result.edges[result.edges.status == "determined"]
    return {frozenset(pair) for pair in zip(edges.source, edges.target, strict=True)}


def windows(result):
    """The keywords for each part that the advice names."""
    parts = result.advice[0].removesuffix(".").split("with ")[1:]
    return [dict(re.findall(r"--(since|until) ([^\s,]+)", part)) for part in parts]


@pytest.mark.parametrize(
    "rig",
    [
        FORCED,
        replace(FORCED, rows=4000, step=0.5, noise=0),
        replace(FORCED, network_class="symmetric", step=0.2),
        replace(HEATED, network_class="general", nodes=8),
        replace(HEATED, directed=True, nodes=8),
        replace(HEATED, network_class="adjacency", discrete=True),
        replace(HEATED, noise=0),
        Rig("mechanical", nodes=4, rows=5000, step=0.1),
        BUILDING,
    ],
    ids=["forced", "slow", "symmetric", "general", "directed", "discrete", "exact", "mechanical", "thermal"],
)
def test_a_cut_link_is_dated_and_weighed(rig):
    before, after = networks(rig)
    result = netrecon.reconstruct(logged(rig, [before, after], [DATE]), **rig.options)
    (change,) = json.loads(json.dumps(result.report()["changes"], allow_nan=False))
    (link,) = change["links"]
    assert change["time"] / (rig.rows * rig.step) == pytest.approx(DATE, abs=0.03)
    assert (link["source"], link["target"]) == (("n1", "n0") if rig.is_one_way else ("n0", "n1"))
    assert (link["before"], link["after"]) == pytest.approx((before[0, 1], 0), abs=0.2 * before[0, 1])
    assert result.verdict == "ambiguous"
    assert {"n0", "n1"} not in determined(result)
    assert len(result.advice) == 1


@pytest.mark.parametrize("rig", [FORCED, HEATED], ids=["forced", "heated"])
def test_a_sound_log_determines_its_edges(rig):
    weights, _ = networks(rig)
    result = netrecon.reconstruct(logged(rig, [weights]), **rig.options)
    assert result.report()["changes"] == []
    assert len(determined(result)) == np.count_nonzero(weights) / 2


def test_a_link_that_comes_and_goes_gives_three_parts_that_fit():
    linked, apart = networks(HEATED)
    log = logged(HEATED, [apart, linked, apart], [0.33, 0.68])
    log["time"] = pd.date_range("2025-03-29T12:00", periods=len(log), freq="1min", tz="Europe/Berlin")
    result = netrecon.reconstruct(log, **HEATED.options)
    for change, date in zip(result.report()["changes"], [0.33, 0.68], strict=True):
        error = pd.Timestamp(change["time"], tz="Europe/Berlin") - log.time[int(date * len(log))]
        assert abs(error) < pd.Timedelta(minutes=0.03 * len(log))
    parts = [netrecon.reconstruct(log, **HEATED.options, **window) for window in windows(result)]
    assert [{"n0", "n1"} in determined(part) for part in parts] == [False, True, False]
    assert [part.report()["changes"] for part in parts] == [[], [], []]


def test_exact_runs_that_disagree_are_named_by_their_numbers():
    rig = replace(HEATED, noise=0, rows=500)
    before, after = networks(rig)
    result = netrecon.reconstruct([logged(rig, [weights]) for weights in (before, before, after)], **rig.options)
    (change,) = result.report()["changes"]
    assert change["run"] - 1 + change["time"] / (rig.rows * rig.step) == pytest.approx(2, abs=0.09)
    assert "in run 3" in result.advice[0]
    assert "--since" not in result.advice[0]


def test_links_that_all_grow_are_named_by_the_fits_to_the_parts():
    weights, _ = networks(HEATED)
    result = netrecon.reconstruct(logged(HEATED, [weights, 2 * weights], [DATE]), **HEATED.options)
    (change,) = result.report()["changes"]
    assert len(change["links"]) == np.count_nonzero(weights) / 2
    assert all(weights[int(link["source"][1:]), int(link["target"][1:])] for link in change["links"])
    assert not determined(result)


def test_a_heater_that_weakens_is_no_change_of_a_link():
    log = logged(BUILDING, networks(BUILDING)[:1])
    log.loc[int(DATE * len(log)) :, "u0"] *= 2
    assert netrecon.reconstruct(log, **BUILDING.options).report()["changes"] == []


def test_in_a_building_only_a_change_that_matters_counts():
    result = netrecon.reconstruct(logged(BUILDING, networks(BUILDING, factor=0.9), [DATE]), **BUILDING.options)
    assert result.report()["changes"] == []
    assert {"n0", "n1"} in determined(result)


def test_units_do_not_change_the_answer():
    log = logged(HEATED, networks(HEATED), [DATE])
    scaled = log * 1e-6
    scaled["time"] = log.time * 1e3
    (plain,), (other,) = (netrecon.reconstruct(each, **HEATED.options).report()["changes"] for each in (log, scaled))
    assert other["time"] == pytest.approx(1e3 * plain["time"])
    assert other["links"] == [link | {"before": pytest.approx(link["before"], rel=1e-3)} for link in plain["links"]]
