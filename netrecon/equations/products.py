"""Sums of products of the rows with memory. They add over blocks of time, and least squares needs nothing else."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from netrecon.equations.memory import Equations, Table
from netrecon.model.arrays import Floats, Ints
from netrecon.model.progress import advance

# Steps over which the local variance of the errors is taken. Fewer would mistake single errors for turbulence.
_WINDOW = 9
# Local variances that their median is taken from, which puts it within a few percent.
_SAMPLED = 4000


@dataclass(frozen=True)
class Weighting:
    """Turbulent hours count for less: a step's weight is 1 / (1 + local variance of the errors / its median)."""

    coefficients: Floats  # of the fit that the errors are those of
    median: Floats

    @classmethod
    def after(cls, equations: Equations, coefficients: Floats) -> "Weighting":
        stride = equations.steps // _SAMPLED + 1
        sampled = [_local_variance(table, coefficients)[:, ::stride].copy() for table in equations.tables()]
        # A node that rests between two digits has no errors for most of the time.
        moving = [row[row > 0] for row in np.hstack(sampled)]
        return cls(coefficients, np.array([np.median(row) if len(row) else 1.0 for row in moving]))

    def roots(self, table: Table) -> Floats:
        """The square roots of the weights, node × step."""
        roots: Floats = table.usable / np.sqrt(1 + _local_variance(table, self.coefficients) / self.median[:, None])
        return roots


def all_products(equations: Equations) -> tuple[Floats, int]:
    """Of all columns, unweighted, over the even and over the odd blocks; and the degrees of freedom in them."""
    size = equations.taps.regressors + equations.taps.nodes
    sums, freedom = np.zeros((2, size, size)), 0
    for table in _reported(equations, "Screening pairs"):
        columns = table.cleared(table.columns, table.in_use)
        sums[table.block % 2] += columns @ columns.T
        freedom += max(int(table.in_use.sum()) - len(table.start_up), 0)
    return sums, freedom


def node_products(
    equations: Equations, weighting: Weighting, columns: dict[int, Ints], groups: Sequence[int]
) -> dict[int, Floats]:
    """For some nodes, of their own columns under their own weights. Block b is added to the sum `groups[b]`."""
    sums: dict[int, Floats] = {node: np.zeros((max(groups) + 1, len(own), len(own))) for node, own in columns.items()}
    for table in _reported(equations, "Summing the equations"):
        roots = weighting.roots(table)
        for node, own in columns.items():
            weighted = table.cleared(table.columns[own], roots[node])
            sums[node][groups[table.block]] += weighted @ weighted.T
    return sums


def _reported(equations: Equations, stage: str) -> Iterator[Table]:
    done = 0
    for table in equations.tables():
        advance(stage, done / equations.steps)
        yield table
        done += len(table.times)


def _local_variance(table: Table, coefficients: Floats) -> Floats:
    reach = _WINDOW // 2
    padded = np.pad(np.stack([table.errors(coefficients) ** 2, table.usable]), ((0, 0), (0, 0), (reach, reach)))
    squares, counts = sliding_window_view(padded, _WINDOW, axis=2) @ np.ones(_WINDOW)
    variance: Floats = squares / np.maximum(counts, 1)
    return variance
