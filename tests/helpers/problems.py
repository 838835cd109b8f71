"""The solvers' own view of a log, for tests that call them directly."""

import numpy as np
from known import TIMES, logged

from netrecon.equations.evidence import gather
from netrecon.model.classes import class_named
from netrecon.solve.design import Space
from netrecon.solve.problem import Estimate, Problem
from netrecon.solve.refine import refine


def evidence_of(runs, name, times=TIMES, inputs=()):
    return gather(logged(runs, times, inputs), class_named(name), discrete=False, noise=None, hold=None)


def problem_of(runs, name="laplacian", times=TIMES):
    evidence = evidence_of(runs, name, times)
    rows = evidence.first_rows()
    return Problem(rows, Space(evidence.kind, rows.nodes), 1 / times[-1], evidence.sampling(rows))


def fit_of(runs, name="laplacian", times=TIMES, inputs=()):
    evidence = evidence_of(runs, name, times, inputs)
    return refine(evidence, Space(evidence.kind, runs[0].shape[1] - len(inputs)))


def planted(problem, weights):
    keys = np.flatnonzero(np.triu(weights, 1))
    return Estimate(problem.space, keys, weights.ravel()[keys], np.ones(len(weights)))
