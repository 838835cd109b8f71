"""A small log of three nodes, for the tests that put it into each container."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

TIMES = np.arange(40) * 2.0
VALUES = np.random.default_rng(0).normal(20, 3, size=(40, 3)).round(3)
NAMES = ("top", "mid", "low")
FRAME = pd.DataFrame({"time": TIMES, **dict(zip(NAMES, VALUES.T, strict=True))})
START = datetime(2025, 1, 14, 12)
STAMPS = pd.DatetimeIndex([START + timedelta(seconds=second) for second in TIMES])
DATED = FRAME.drop(columns="time").set_index(STAMPS)


def assert_is(log, names=NAMES, runs=1):
    assert (set(log.nodes), len(log.runs)) == (set(names), runs)
    for number, run in enumerate(log.runs):
        np.testing.assert_allclose(run.times - run.times[0], TIMES, atol=1e-9)
        np.testing.assert_allclose(run.values[:][:, [log.nodes.index(name) for name in names]], VALUES + number)
