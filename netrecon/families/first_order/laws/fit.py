"""The fit of a law after one round: the estimate, and the equations that go with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array

from netrecon.families.first_order.laws.law import Law
from netrecon.families.first_order.laws.observer import Observer
from netrecon.families.first_order.laws.problem import LawProblem, coefficients_of
from netrecon.families.first_order.laws.rows import Regression
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.sums import Columns
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.families.first_order.laws.term_fit import TermFit, fit_terms
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import NORMAL_PRECISION
from netrecon.model.arrays import Floats


@dataclass(frozen=True)
class Form:
    """What is assumed of the equation."""

    law: Law
    leaks_follow_law: bool = False


@dataclass(frozen=True, kw_only=True)
class LawFit:
    """An estimate, with the rows that it was fitted to, and the observer that gave those."""

    sample: LogSample
    observer: Observer
    columns: Columns
    regression: Regression
    problem: LawProblem
    estimate: Estimate
    slope: float  # a weight times this is a rate
    likeliest_gains: Floats  # of each node: near 0 for sensor noise, and near 1 for random forcing

    @property
    def law(self) -> Law:
        """The law, with its fitted parameters."""
        return self.observer.system.law

    @property
    def observed_coefficients(self) -> Floats:
        """Node × source: those of the observer's system."""
        return self.observer.system.coefficients(self.columns.leak_unit)

    @property
    def log_variance(self) -> float:
        """The mean logarithm of the variance that the estimate leaves in the nodes' innovations."""
        rows = self.problem.rows
        squares = (rows.residual(self.estimate.matrix) ** 2).sum(1)
        return float(np.log(squares / rows.freedom + self.sample.least_errors**2).mean())

    @property
    def is_exact(self) -> bool:
        """Whether the innovations are within the precision of the fit."""
        return bool((self.regression.variances <= (NORMAL_PRECISION * self.sample.spread) ** 2).all())

    @property
    def is_driven(self) -> bool:
        """Whether there are inputs, or forcing that sets most nodes' gains."""
        is_forced = np.mean(self.likeliest_gains >= self.observer.gains) > 1 / 2 and not self.is_exact
        return bool(self.sample.log.inputs or is_forced)

    @cached_property
    def parameter_fit(self) -> TermFit | None:
        """The Gauss–Newton step of the law's parameters. None if it has none, or the observer had no link."""
        law = self.law
        if not len(law.parameters) or not self.observer.system.links.nnz or not self.estimate.edges.any():
            return None
        chosen = np.r_[self.columns.terms.parameters]
        is_shape = np.full(len(chosen), law.scale_is_free)
        return fit_terms(self.problem, self.regression, self.estimate, chosen, is_shape, law.parameter_scale)

    def driver_steps(self, estimate: Estimate, term_steps: Floats | float = 0.0) -> Floats:
        """Node × driver: the change of the observer's offset and gains that goes with this estimate."""
        nodes = estimate.space.nodes
        fits = self.regression.driver_fits
        weight_steps = coefficients_of(estimate.matrix) - self.observed_coefficients
        from_weights = np.einsum("nds,ns->nd", fits[:, :, :nodes], weight_steps)
        from_terms = (fits[:, :, nodes:-1] * term_steps).sum(2)
        return np.asarray(fits[:, :, -1] - from_weights - from_terms)

    def observer_at(self, estimate: Estimate) -> Observer:
        """The observer with this estimate's system, which takes the logged inputs without their lags."""
        system = self.system_at(estimate)
        inputs = len(self.sample.log.inputs)
        system = replace(system, gains=system.gains[:, :inputs])
        return replace(self.observer, system=system, ramps=self.observer.ramps[:inputs])

    def system_at(self, estimate: Estimate, term_steps: Floats | float = 0.0) -> LawSystem:
        """The equations with this estimate's weights, and the drivers that go with it."""
        system = self.observer.system
        steps = self.driver_steps(estimate, term_steps)
        links = coefficients_of(estimate.matrix)
        has_leaks = estimate.space.kind.diagonal != "none"
        leaks = -links.diagonal() * self.columns.leak_unit * has_leaks
        np.fill_diagonal(links, 0)
        return replace(
            system,
            links=coo_array(links),
            leaks=leaks,
            gains=system.gains + steps[:, 1 : 1 + system.gains.shape[1]],
            offset=system.offset + steps[:, 0],
        )
