"""Closed loops, errors of timing and omitted terms. A determined edge is true, and its interval holds."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hidden import Rig
from known import laplacian, weights_of
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from netrecon import reconstruct

RIG = Rig.on(nx.path_graph(4), 2)


def claims(result, truth):
    """Of the determined edges: how many there are, how many are false, and how many intervals hold."""
    sure = result.edges.query("status == 'determined'")
    true = truth[[int(name[1:]) for name in sure.target], [int(name[1:]) for name in sure.source]]
    return len(sure), int((true == 0).sum()), int(((sure.low <= true) & (true <= sure.high)).sum())


def under_thermostats(steps):
    """On/off heaters that switch four times within a row. The set points move at random by up to `steps`."""
    (coupling, masses), rng = RIG._system(RIG.weights), np.random.default_rng(0)
    block = np.zeros((len(masses) + 4,) * 2)
    block[: len(masses)] = np.hstack([coupling, np.eye(len(masses), 4)]) / masses[:, None]
    carry, state, on, rows = expm(block / 4)[: len(masses)], np.full(len(masses), 9.0), np.zeros(4), []
    aims, outdoor = 9 + steps * rng.uniform(-1, 1, (80, 4)), 2 * np.sin(np.arange(12000) / 90)
    for k, weather in enumerate(outdoor):
        off = state[:4] - aims[(k + 50 * np.arange(4)) // 200, np.arange(4)]
        on = np.where(np.abs(off) > 0.3, off < 0, on)
        rows.append([*state[:4], *16 * on, weather])
        state = carry @ np.append(state, 16 * on + RIG.leak * weather)
    rows = np.reshape(rows, (3000, 4, 9))
    frame = pd.DataFrame(np.hstack([rows[:, 0, :4] + rng.normal(0, 0.02, (3000, 4)), rows[..., 4:].mean(1)]))
    frame.columns = [*(f"{letter}{k}" for letter in "np" for k in range(4)), "outdoor"]
    return reconstruct(frame, "thermal", step=1, inputs=["outdoor"], power={"p*": "n*"})


def test_fixed_set_points_determine_nothing_and_the_advice_determines_all():
    held, stepped = under_thermostats(0), under_thermostats(2)
    assert set(held.edges.reason) == {"feedback"} and held.resolution is None
    true = RIG.weights[held.edges.source.str[1:].astype(int), held.edges.target.str[1:].astype(int)]
    assert (held.edges.low <= true).all() and (true <= held.edges.high).all()
    assert any("set points" in sentence for sentence in held.advice) and "og for longer" not in " ".join(held.advice)
    assert stepped.verdict == "unique"
    assert stepped.edges.weight.to_numpy() == pytest.approx(np.diag(RIG.weights, 1), rel=0.1)


def test_tanks_under_level_control_are_no_misfit():
    rng, links = np.random.default_rng(3), np.diag([0.9, 1.3, 1.1], -1)
    system = np.hstack([links - np.diag(links.sum(0) + 0.4), np.eye(4)])
    carry, levels, pumps, rows = expm(0.05 * np.vstack([system, 0 * system]))[:4], np.ones(4), np.zeros(4), []
    for _ in range(6000):
        pumps = np.where(np.abs(levels - 2) > 0.25, 3.5 * (levels < 2), pumps)
        rows.append([*levels + rng.normal(0, 0.01, 4), *pumps])
        levels = carry @ np.append(levels, pumps + rng.normal(0, 1.3, 4))
    frame = pd.DataFrame(rows, columns=[f"{letter}{k}" for letter in "nu" for k in range(4)])
    result = reconstruct(frame, "rc", directed=True, step=0.05, inputs=["u*"])
    assert result.verdict == "unique" and claims(result, links)[:2] == (3, 0)


def test_channels_that_are_read_in_turn_give_no_false_link():
    rng, links = np.random.default_rng(1), np.roll(np.diag([1.0, -0.7, 1.2, 0.9, 0.8]), 1, axis=0)
    fine, runs = expm(0.004 * (links - 0.5 * np.eye(5))), []
    for start in rng.uniform(0, 10, (5, 5)):
        states = [start]
        for _ in range(1500):
            states.append(fine @ states[-1])
        runs.append(np.array(states)[5 * np.arange(299)[:, None] + np.arange(5), np.arange(5)])
    result = reconstruct(list(np.array(runs) + rng.normal(0, 0.003, (5, 299, 5))), "general", step=0.02)
    assert claims(result, links)[:2] == (5, 0) and "delay" in set(result.edges.reason)


@pytest.mark.parametrize("flaw", ["inertia", "sines"])
def test_intervals_hold_under_a_mild_omitted_term(flaw):
    rng, times = np.random.default_rng(4), np.linspace(0, 8, 401)
    weights = weights_of(nx.wheel_graph(6), rng)
    matrix = laplacian(weights)

    def rates(_, state):
        if flaw == "inertia":
            return np.append(state[6:], (matrix @ state[:6] - state[6:]) / 0.005)
        return np.append((weights * np.sin(0.04 * (state[:6] - state[:6, None]))).sum(1) / 0.04, np.zeros(6))

    runs = [
        solve_ivp(rates, (0, 8), np.append(start, matrix @ start), "LSODA", times, rtol=1e-8).y[:6].T
        for start in rng.uniform(0, 10, (3, 6))
    ]
    sure, false, covered = claims(
        reconstruct(list(runs + rng.normal(0, 0.005, (3, 401, 6))), "laplacian", step=0.02), weights
    )
    assert (sure, false) == (10, 0) and covered >= 9


def test_holes_in_a_forced_log_cost_little_more_than_their_rows():
    rng = np.random.default_rng(5)
    carry = expm(0.05 * (laplacian(weights_of(nx.cycle_graph(6), rng)) - 0.2 * np.eye(6)))
    states = rng.standard_normal((12000, 6))
    for k in range(1, len(states)):
        states[k] += carry @ states[k - 1]
    holed = np.where(rng.random(states.shape) < 0.02, np.nan, states)
    whole, rest = (reconstruct(each, "rc", step=0.05).edges.query("status == 'determined'") for each in (states, holed))
    assert len(whole) == len(rest) == 6 and (rest.high - rest.low).mean() < 1.15 * (whole.high - whole.low).mean()


def test_the_alternative_of_a_large_symmetric_network_follows_the_data():
    rng, times = np.random.default_rng(0), np.linspace(0, 10, 1001)
    values, vectors = np.linalg.eigh(laplacian(weights_of(nx.path_graph(90), rng)))
    run = (np.exp(np.outer(times, values)) * (rng.uniform(0, 10, 90) @ vectors)) @ vectors.T
    other = reconstruct(run, "symmetric", step=0.01).alternative
    assert expm(10 * other) @ run[0] == pytest.approx(run[-1], abs=1e-5)
