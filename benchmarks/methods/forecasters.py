"""Peers that forecast. Each is fitted to the first `known` rows, and returns origin × lead × node."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.linalg import solve_discrete_are

from netrecon.model.arrays import Floats, Ints

LAGS, RIDGES = (1, 3, 6), (1e-6, 1e-4, 1e-2)
BLOCK_ROWS, STATES_A_NODE = (12, 24), (2, 3)


def varx(rows: Floats, nodes: int, known: int, origins: Ints, leads: int) -> Iterator[Floats]:
    """Ridge regression of each step's change on the last rows and the next inputs, for each setting."""
    for lags in LAGS:
        windows = np.lib.stride_tricks.sliding_window_view(rows[:known], lags + 1, axis=0).transpose(0, 2, 1)
        terms, change = _terms(windows, nodes), windows[:, -1, :nodes] - windows[:, -2, :nodes]
        for ridge in RIDGES:
            weights = np.linalg.solve(terms.T @ terms + ridge * len(terms) * np.eye(terms.shape[1]), terms.T @ change)
            paths = rows[origins[:, None] + np.arange(1 - lags, leads + 1)]
            for lead in range(leads):
                window = paths[:, lead : lead + lags + 1]
                window[:, -1, :nodes] = window[:, -2, :nodes] + _terms(window, nodes) @ weights
            yield paths[:, lags:, :nodes]


def _terms(windows: Floats, nodes: int) -> Floats:
    return np.column_stack([windows[:, :-1].reshape(len(windows), -1), windows[:, -1, nodes:], np.ones(len(windows))])


def n4sid(rows: Floats, nodes: int, known: int, origins: Ints, leads: int) -> Iterator[Floats]:
    """The package nfoursid, with the steady Kalman filter of its model for the states, for each setting."""
    from nfoursid.nfoursid import NFourSID

    frame = pd.DataFrame(rows)
    inputs = frame.to_numpy()[:, nodes:]
    for block_rows in BLOCK_ROWS:
        method = NFourSID(frame[:known], list(frame.columns[:nodes]), list(frame.columns[nodes:]), block_rows)
        method.subspace_identification()
        for states in STATES_A_NODE:
            system, noise = method.system_identification(rank=states * nodes)
            a, c, (r, s, q) = system.a, system.c, (noise[:nodes, :nodes], noise[nodes:, :nodes], noise[nodes:, nodes:])
            spread = solve_discrete_are(a.T, c.T, (q + q.T) / 2, (r + r.T) / 2, s=s)
            gain, filtered = (a @ spread @ c.T + s) @ np.linalg.inv(c @ spread @ c.T + r), [np.zeros(len(a))]
            for outputs, driving in zip(rows[:, :nodes], inputs, strict=True):
                innovation = outputs - c @ filtered[-1] - system.d @ driving
                filtered.append(a @ filtered[-1] + system.b @ driving + gain @ innovation)
            state, paths = np.array(filtered)[origins + 1], []
            for lead in range(1, leads + 1):
                paths.append(state @ system.c.T + inputs[origins + lead] @ system.d.T)
                state = state @ system.a.T + inputs[origins + lead] @ system.b.T
            yield np.stack(paths, axis=1)
