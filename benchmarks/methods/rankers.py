"""Peers that score pairs. Each takes standardised runs, and gives scores (target × source) for each setting."""

from collections.abc import Iterator

import numpy as np

from netrecon.model.arrays import Floats


def partial_correlation(runs: list[Floats]) -> Iterator[Floats]:
    """Of the levels and of the changes, with and without its sign."""
    for rows in np.vstack(runs), np.vstack([np.diff(run, axis=0) for run in runs]):
        precision = np.linalg.pinv(np.corrcoef(rows.T))
        scores = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
        yield from (scores, np.abs(scores))


def lasso_var(runs: list[Floats]) -> Iterator[Floats]:
    from sklearn.linear_model import Lasso

    before, after = np.vstack([run[:-1] for run in runs]), np.vstack([run[1:] for run in runs])
    for penalty in (0.001, 0.01, 0.05):
        yield np.abs(Lasso(penalty).fit(before, after).coef_)


def varlingam(runs: list[Floats]) -> Iterator[Floats]:
    from lingam import VARLiNGAM

    effects = np.abs(VARLiNGAM(lags=1, criterion=None, random_state=0).fit(np.vstack(runs)).adjacency_matrices_)
    yield from (effects[0], effects.sum(0))


def pcmci_plus(runs: list[Floats]) -> Iterator[Floats]:
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    data = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    found = PCMCI(data, ParCorr()).run_pcmciplus(
        tau_max=1, pc_alpha=0.01, max_conds_dim=2, max_conds_px=2, max_conds_py=2
    )
    sizes = np.abs(found["val_matrix"]) * (found["graph"] != "<--")
    yield from ((sizes + (found["graph"] != "") * (found["graph"] != "<--")).max(2).T, sizes.max(2).T)


PEERS = {
    "partial correlation": partial_correlation,
    "lasso VAR": lasso_var,
    "VARLiNGAM": varlingam,
    "PCMCI+": pcmci_plus,
}
