"""A few nodes' data beside what the model makes of them, for the figure."""

import numpy as np

from netrecon.equations.cleaning import interpolated
from netrecon.equations.evidence import Evidence
from netrecon.equations.steps import driver_columns
from netrecon.model.arrays import Floats
from netrecon.model.result import Preview
from netrecon.solve.problem import Estimate

_NODES = 6
_SAMPLES = 1001


def preview(evidence: Evidence, estimate: Estimate, gains: Floats, fit: Floats) -> Preview:
    """Each node is simulated from its first sample, with its neighbours and the inputs as they were measured."""
    head = evidence.head
    times = head.times[:_SAMPLES]
    by_fit = np.argsort(fit, kind="stable")
    nodes = by_fit[np.unique(np.linspace(0, len(fit) - 1, _NODES).astype(int))]
    states = interpolated(times, head.states[:_SAMPLES])
    rows = estimate.matrix[nodes].toarray()
    own = rows[np.arange(len(nodes)), nodes]
    pulls = states @ rows.T - own * states[:, nodes]
    pushes = driver_columns(interpolated(times, head.inputs[:_SAMPLES])) @ evidence.driver_mix() @ gains[:, nodes]

    steps = np.diff(times)[:, None]
    if evidence.summary.plan.discrete:
        carry, push = np.tile(own + 1 - evidence.shift, (len(steps), 1)), pulls[:-1] + pushes
    else:
        exponents = np.minimum(own * steps, 1)
        carry = np.exp(exponents)
        reach = np.divide(np.expm1(exponents), exponents, out=np.ones(carry.shape), where=exponents != 0)
        push = steps * reach * ((pulls[1:] + pulls[:-1]) / 2 + pushes)
    fitted = states[:, nodes].copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(len(steps)):
            fitted[step + 1] = carry[step] * fitted[step] + push[step]
    return Preview(nodes, times, head.states[:_SAMPLES, nodes], fitted)
