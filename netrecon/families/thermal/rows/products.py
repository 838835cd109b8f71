"""Sums of products of the regression's columns (Gram matrices), with and without weights on the steps.

Least squares needs nothing else, and the sums add over blocks of time, so a refit on other blocks is cheap. The initial
transient of the hidden masses is projected out of the columns first. An *extended* table has one slower tap of each
signal appended, so that one pass over the log serves both the usual filter bank and the longer one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from netrecon.families.thermal.rows.block_products import BlockProducts
from netrecon.families.thermal.rows.equations import Equations
from netrecon.fitting.tap_tables import TapTable
from netrecon.model.arrays import Floats, Ints
from netrecon.model.progress import advance
from netrecon.parallel.threads import Result, in_threads

# The local variance of the errors is taken over this many steps. With fewer, a single error would pass for a period of
# high variance.
_VARIANCE_WINDOW = 9
# The median of the local variances is taken from about this many, which puts it within a few percent.
_MEDIAN_SAMPLE_SIZE = 4000
# Threads save time once all tables together have more cells than this.
_MIN_CELLS_FOR_THREADS = 2**22

_TableKey: TypeAlias = tuple[int, float, int]


@dataclass(frozen=True)
class Weighting:
    """The weights of weighted least squares, by which periods with large errors count for less.

    At each node, a step has the weight 1 / (1 + v / median(v)), where v is the local variance of the errors of
    a first fit.
    """

    coefficients: Floats  # θ of the first fit
    median_variance: Floats  # of each node
    _cached_variances: dict[_TableKey, Floats]  # v (node × step) of each table, if the log is held in memory

    @classmethod
    def after(cls, equations: Equations, coefficients: Floats) -> "Weighting":
        """The weighting that follows from the errors of a first fit with this θ (node × regressor)."""
        stride = equations.steps // _MEDIAN_SAMPLE_SIZE + 1
        variances_of_tables = {}

        def sampled_variances(table: TapTable) -> Floats:
            variances = _local_variance(table, coefficients)
            if equations.cached_pieces:
                variances_of_tables[_key_of(table)] = variances
            return variances[:, ::stride].copy()

        samples = list(each_table(equations, "Weighing the hours", sampled_variances))
        medians = []
        for variances in np.hstack(samples):
            # A node whose rounded reading rarely changes has no errors for most of the time.
            positive = variances[variances > 0]
            medians.append(np.median(positive) if len(positive) else 1.0)
        return cls(coefficients, np.array(medians), variances_of_tables)

    def roots(self, table: TapTable) -> Floats:
        """The square roots of the weights (node × step). They are 0 where a step is not usable."""
        variances = self._cached_variances.get(_key_of(table))
        if variances is None:
            variances = _local_variance(table, self.coefficients)
        roots: Floats = table.usable / np.sqrt(1 + variances / self.median_variance[:, None])
        return roots


def all_products(equations: Equations, blocks: BlockProducts | None = None) -> tuple[Floats, int]:
    """The unweighted products of all columns, and their degrees of freedom.

    The products are summed over the even and over the odd blocks of time, so their shape is 2 × column × column.
    Those of each block are also added to `blocks`, if that is given.
    """

    def table_products(table: TapTable) -> tuple[int, Floats, int]:
        columns = _without_transient(table, table.columns)
        return table.block, columns @ columns.T, table.freedom

    size = equations.bank.regressors + equations.bank.nodes
    sums = np.zeros((2, size, size))
    freedom = 0
    for block, products, table_freedom in each_table(equations, "Screening pairs", table_products):
        sums[block % 2] += products
        if blocks is not None:
            blocks.add(block, products)
        freedom += table_freedom
    return sums, freedom


def node_products(equations: Equations, rows: dict[int, Ints], groups: Sequence[int]) -> dict[int, Floats]:
    """For some nodes, the unweighted products (group × row × row) of the terms in their equations.

    `rows` gives each node's rows of the extended tables. The block of time b is added to the group `groups[b]`.
    """

    def table_products(table: TapTable) -> tuple[int, list[Floats]]:
        projected = _without_transient(table, table.extended)
        products: list[Floats] = []
        for node_rows in rows.values():
            selected = projected[node_rows]
            products.append(selected @ selected.T)
        return table.block, products

    group_count = max(groups) + 1
    sums: dict[int, Floats] = {}
    for node, node_rows in rows.items():
        sums[node] = np.zeros((group_count, len(node_rows), len(node_rows)))
    for block, products_by_node in each_table(equations, "Summing the equations", table_products):
        for total, products in zip(sums.values(), products_by_node, strict=True):
            total[groups[block]] += products
    return sums


class WeightedSums(NamedTuple):
    """One node's weighted products, from which those of both the usual and the longer filter bank follow."""

    rows: Ints  # the node's rows of the extended tables
    longer: Floats  # group × row × row: the products for the longer filter bank
    # The longer bank has one more transient. Projecting that out has subtracted S Sᵀ from a group, for each (group, S).
    slower_transients: list[tuple[int, Floats]]

    def usual(self, columns: Ints) -> Floats:
        """The products (group × column × column) for the usual filter bank. `columns` must be ordered as `rows`."""
        positions = np.flatnonzero(np.isin(self.rows, columns))
        products = self.longer.take(positions, 1).take(positions, 2)
        for group, coordinates in self.slower_transients:
            products[group] += coordinates[positions] @ coordinates[positions].T
        return products


def weighted_products(
    equations: Equations, weighting: Weighting, rows: dict[int, Ints], groups: Sequence[int]
) -> dict[int, WeightedSums]:
    """The same as `node_products`, with each node's steps weighted by `weighting`."""

    def table_products(table: TapTable) -> tuple[int, list[tuple[Floats, Floats]]]:
        roots = weighting.roots(table)
        results: list[tuple[Floats, Floats]] = []
        for node, node_rows in rows.items():
            projected, coordinates = table.without_longer_transient(node_rows, roots[node])
            results.append((projected @ projected.T, coordinates.copy()))
        return table.block, results

    group_count = max(groups) + 1
    sums = {}
    for node, node_rows in rows.items():
        sums[node] = WeightedSums(node_rows, np.zeros((group_count, len(node_rows), len(node_rows))), [])
    for block, results in each_table(equations, "Summing the equations", table_products):
        group = groups[block]
        for total, (products, coordinates) in zip(sums.values(), results, strict=True):
            total.longer[group] += products
            if coordinates.size:
                total.slower_transients.append((group, coordinates))
    return sums


def each_table(equations: Equations, stage: str, work: Callable[[TapTable], Result]) -> Iterator[Result]:
    """Apply `work` to each table, in threads if the log is large. The results come in the order of the tables.

    `stage` is the text that the progress display shows meanwhile.
    """
    is_large = equations.steps * equations.bank.regressors > _MIN_CELLS_FOR_THREADS
    return in_threads(work, _tables_with_progress(equations, stage), use_threads=is_large)


def _tables_with_progress(equations: Equations, stage: str) -> Iterator[TapTable]:
    steps_done = 0
    for table in equations.tables():
        advance(stage, steps_done / equations.steps)
        yield table
        steps_done += len(table.times)


def _key_of(table: TapTable) -> _TableKey:
    """What identifies a table from one pass to the next."""
    return table.run, float(table.times[0]), len(table.times)


def _without_transient(table: TapTable, rows: Floats) -> Floats:
    """These rows of the table without the initial transient, and with 0 at the steps that no node can use."""
    if table.usable.all() and not len(table.transient):
        return rows
    return table.without_transient(rows, table.in_use)


def _local_variance(table: TapTable, coefficients: Floats) -> Floats:
    """The mean squared error of θ over the usable steps in a window around each step (node × step)."""
    sums_of_squares = _window_sums(table.errors(coefficients) ** 2)
    counts = _window_sums(table.usable.astype(float))
    variance: Floats = sums_of_squares / np.maximum(counts, 1)
    return variance


def _window_sums(values: Floats) -> Floats:
    """The sum over the window around each step (node × step). Steps beyond the ends count as 0."""
    half_window = _VARIANCE_WINDOW // 2
    padded = np.pad(values, ((0, 0), (half_window, half_window)))
    # The padding keeps the rows apart, so one convolution serves them all.
    sums = np.convolve(padded.ravel(), np.ones(_VARIANCE_WINDOW), "same")
    return sums.reshape(padded.shape)[:, half_window:-half_window]
