"""The intervals and the status of the inputs' gains."""

import numpy as np

from netrecon.fitting.drivers import Drivers, drivers_of
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95
from netrecon.model.network import Links


def drivers_with_errors(problem: Problem, finding: Finding) -> Drivers:
    """The offset and the gains of a class without memory, with the errors of the finding's X propagated to them."""
    covariance = finding.covariance
    if covariance is None:
        return drivers_of(problem, finding.estimate)
    return drivers_of(problem, finding.estimate, lambda functions: covariance.propagated(functions).errors)


def judged_gains(gains: Floats, errors: Floats, finding: Finding, acts: Mask | None = None) -> Links:
    """The gains as links from inputs to nodes, each with a 95% interval and a status. All arrays are input × node.

    A gain is determined if it exceeds the critical value of standard errors, and its node's row of X is determined.
    The entries that are listed are those at which an input `acts`. If that is not known, an entry is left out only
    if its upper limit is below its input's weakest determined gain, and a gain in an undetermined row gets no interval.
    """
    row_determined = determined_rows(finding, gains.shape[1])
    margins = np.where(row_determined, finding.estimate.space.critical_value() * errors, np.inf)
    magnitudes = np.abs(gains)
    determined = magnitudes > margins
    half_widths = Z_95 * errors
    if acts is None:
        weakest = np.where(determined, magnitudes, np.inf).min(1, keepdims=True)
        may_reach_weakest = magnitudes + margins >= weakest
        none_determined = np.isinf(weakest)
        acts = determined | may_reach_weakest | none_determined
        half_widths = np.where(row_determined, half_widths, np.inf)
    inputs, nodes = np.nonzero(acts)
    return Links(
        source=inputs,
        target=nodes,
        weight=gains[acts],
        low=(gains - half_widths)[acts],
        high=(gains + half_widths)[acts],
        determined=determined[acts],
    )


def determined_rows(finding: Finding, nodes: int) -> Mask:
    """The nodes whose row of X is known: its listed unknowns are determined, and its unlisted pairs are bounded."""
    if finding.resolution is None and finding.uncertified_rows is None:
        return np.zeros(nodes, bool)
    determined = np.ones(nodes, bool)
    undetermined_keys = finding.estimate.keys[~finding.determined]
    determined[finding.estimate.space.owners(undetermined_keys).ravel()] = False
    if finding.resolution is None:
        determined[finding.uncertified_rows] = False
    return determined


def strongest_nodes(gains: Links) -> dict[int, int]:
    """For each input that has a determined gain, the node of the largest in magnitude."""
    determined = np.flatnonzero(gains.determined)
    ascending = determined[np.argsort(np.abs(gains.weight[determined]), kind="stable")]
    # A later, larger gain of the same input overwrites an earlier one.
    return dict(zip(gains.source[ascending].tolist(), gains.target[ascending].tolist(), strict=True))
