"""Shortlist the pairs that may be links, by forward selection, so that no node's equation grows with the network."""

from collections.abc import Sequence

import numpy as np

from netrecon.families.thermal.fit.regression import Regression, Terms
from netrecon.families.thermal.taps import SLOWEST_AVERAGE_TAP
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import FilterBank
from netrecon.model.progress import advance
from netrecon.solvers.partial_regression import single_column_fits

# A room has up to about this many neighbours. With no more candidates than that, nothing is gained by screening.
_MAX_NEIGHBOURS = 12
# This many of the nodes that correlate most with a node are always shortlisted. They are its likeliest neighbours, even
# where others can replace them in the regression.
_MOST_CORRELATED = 3
# A pair needs this share of a node's links, which is a third of the least that a result ever lists.
_MIN_SHARE = 0.01
# The time grows with the square of a node's shortlist. So above this many nodes, a pair needs a larger share, as the
# mean of its two ends. That is two thirds of the least that a result ever lists.
_LARGE_NETWORK = 80
_MIN_SHARE_IN_LARGE_NETWORK = 0.02
# Forward selection adds up to this many neighbours in a round, for up to this many rounds.
_ADDED_PER_ROUND = 4
_MAX_ROUNDS = 10
# The t statistic that adds a neighbour. Noise alone reaches it once in forty, so the search stops soon after the real
# links are in.
_T_TO_ENTER = 2


def band_correlation(bank: FilterBank, products: Floats) -> Floats:
    """The correlation of the nodes (node × node) after a band-pass filter, from the products of all columns.

    The filter is the middle tap minus the slowest average. It passes the slower half of the time scales, and so removes
    both the noise and the trend.
    """
    nodes = np.arange(bank.nodes)
    constant = bank.constant_column
    fast = bank.columns_of(nodes, [bank.width // 2])
    slow = bank.columns_of(nodes, [SLOWEST_AVERAGE_TAP])
    band_products = products[fast] - products[slow]  # of each filtered node with every column
    sums = band_products[:, constant]
    steps = products[constant, constant]
    covariance = band_products[:, fast] - band_products[:, slow] - np.outer(sums, sums) / steps
    deviation = np.sqrt(np.maximum(covariance.diagonal(), np.finfo(float).tiny))
    correlation: Floats = covariance / deviation / deviation[:, None]
    return (correlation + correlation.T) / 2


def shortlist(
    bank: FilterBank, products: Floats, steps: int, drivers: Sequence[Ints], allowed: Mask, correlation: Floats
) -> tuple[Mask, Floats]:
    """The pairs (node × node) that at least one end selects, and a first, unweighted θ (node × regressor).

    A node selects the nodes that correlate most with it, and those that have the largest shares of its links after
    forward selection. `products` are those of all columns, and `drivers` gives the inputs of each node.
    """
    coefficients = np.zeros((bank.nodes, bank.regressors))
    most_correlated = np.zeros(allowed.shape, bool)
    heaviest = np.zeros(allowed.shape, bool)
    shares = np.zeros(allowed.shape)
    for node in range(bank.nodes):
        advance("Screening pairs", node / bank.nodes)
        candidates = np.flatnonzero(allowed[node])
        count = len(candidates) if len(candidates) <= _MAX_NEIGHBOURS else _MOST_CORRELATED
        first_neighbours = candidates[_largest(correlation[node, candidates], count)]
        most_correlated[node, first_neighbours] = True

        first_terms = Terms(bank, node, drivers[node], first_neighbours)
        coefficients[node] = _forward_selection(first_terms, candidates, products, steps)

        # Rank by weight and not by significance. A node that only passes heat on is a true neighbour, although others
        # can replace it in the regression.
        node_shares = _link_shares(bank, coefficients[node], candidates)
        shares[node, candidates] = node_shares
        count = min(_MAX_NEIGHBOURS, int((node_shares > _MIN_SHARE).sum()))
        heaviest[node, candidates[_largest(node_shares, count)]] = True

    if bank.nodes > _LARGE_NETWORK:
        heaviest &= shares + shares.T > 2 * _MIN_SHARE_IN_LARGE_NETWORK
    selected = most_correlated | heaviest
    return selected | selected.T, coefficients


def _forward_selection(terms: Terms, candidates: Ints, products: Floats, steps: int) -> Floats:
    """One node's row of θ, by forward selection from these first terms.

    Each round drops the neighbours whose kernel is 0, and adds the candidates with the most significant tap.
    """
    bank = terms.bank
    row: Floats = np.zeros(bank.regressors)
    for _ in range(_MAX_ROUNDS):
        regression = Regression(terms, products[np.ix_(terms.columns, terms.columns)])
        row = regression.fit(terms.all_neighbours(), similar=row)

        others = np.setdiff1d(candidates, terms.neighbours)
        columns_in_use = np.union1d(terms.free, np.flatnonzero(row))
        estimates, unit_variances, residual_squares = single_column_fits(
            products, columns_in_use, bank.link_columns(others), bank.change_column(terms.node)
        )
        t_of_taps = estimates / np.sqrt(unit_variances * residual_squares / steps)
        t_statistics = t_of_taps.reshape(len(others), bank.link_width).max(1)
        count = min(_ADDED_PER_ROUND, int((t_statistics > _T_TO_ENTER).sum()))
        if count == 0:
            break

        has_kernel = bank.by_signal(row)[terms.neighbours].any(1)
        neighbours = np.concatenate([terms.neighbours[has_kernel], others[_largest(t_statistics, count)]])
        terms = Terms(bank, terms.node, terms.drivers, neighbours)
    return row


def _link_shares(bank: FilterBank, row: Floats, candidates: Ints) -> Floats:
    """Each candidate's share of a node's links, at the middle time scale or in the steady state, whichever is more."""
    middle_rates = bank.middle_rates(row)[candidates]
    steady_rates = bank.by_signal(row).sum(1)[candidates]
    middle_shares = middle_rates / (middle_rates.sum() or 1)
    steady_shares = steady_rates / (steady_rates.sum() or 1)
    shares: Floats = np.maximum(middle_shares, steady_shares)
    return shares


def _largest(values: Floats, count: int) -> Ints:
    """The positions of the `count` largest values, in descending order."""
    return np.argsort(-values, kind="stable")[:count]
