"""The covariance of an estimate of any class:  error² = max(predicted, empirical)² + bound².

The first two parts are kept as square roots S, with Σ = S Sᵀ. So a linear function L of the unknowns, such as a heat
loss or an input's gain, has the root L S, and needs no error model of its own.

- The *predicted* error is the spread of the fit under errors that are drawn from the noise model, scaled up where the
  residual is larger than that model says. The class thermal has no noise model, and uses a bootstrap for this part.
- The *empirical* error is that of the jackknife over the blocks of time, or over the runs. It assumes nothing of the
  errors within a block (Künsch, 1989).
- The *bound* covers the errors that do not average out, which `bounds` computes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.special import stdtrit

from netrecon.fitting.block_weights import DRAWN, DRAWS, JACKKNIFED
from netrecon.fitting.bounds import error_floors
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95

# An error that is estimated from so few blocks needs Student's t. This is its 97.5% quantile over the normal one.
_STUDENT_FACTOR = float(stdtrit(BLOCKS - 1, 0.975) / Z_95)
# The factor on a standard error from the Bayesian bootstrap, which also underestimates it by a known ratio.
BOOTSTRAP_FACTOR = _STUDENT_FACTOR * float(np.sqrt((BLOCKS + 1) / (BLOCKS - 1)))


@dataclass(frozen=True)
class Covariance:
    """The three parts of the errors of an array of unknowns. The two roots have one further, last axis."""

    predicted: Floats  # … × draw: by the noise model, or without one by the bootstrap
    empirical: Floats  # … × block: by the jackknife over blocks or runs. It assumes nothing of the errors within one
    bound: Floats  # on the errors that do not average out

    @classmethod
    def of_linear_fit(
        cls, problem: Problem, estimate: Estimate, effect: Callable[[Floats], Floats], aligned: Floats
    ) -> "Covariance":
        """The covariance of a fit that is linear in the errors of its equations.

        The predicted part is a Monte Carlo sample of the noise model. The empirical part is Jaeckel's infinitesimal
        jackknife, which is the sandwich formula.

        `effect` turns errors of the equations (node × row × draw) into changes of the unknowns (… × unknown × draw).
        `aligned` (node × row) is the standard deviation of further errors, which stand for a systematic residual in
        its worst direction.
        """
        rng = np.random.default_rng(0)

        def with_systematic_part(errors: Floats) -> Floats:
            if not aligned.any():
                return errors
            return errors + aligned[:, :, None] * rng.standard_normal(errors.shape)

        batches = problem.errors(estimate.matrix, problem.draws)
        changes = np.concatenate([effect(with_systematic_part(errors)) for errors in batches], axis=-1)
        no_blocks = changes[..., :0]
        empirical = no_blocks if problem.block_scores is None else effect(problem.block_scores)
        bound = np.broadcast_to(error_floors(problem, estimate), changes.shape[:-1])
        return cls(changes / np.sqrt(changes.shape[-1]), empirical, bound)

    @classmethod
    def of_refits(cls, fits: Floats, bound: Floats | float = 0.0) -> "Covariance":
        """The covariance from a stack of fits (fit × …) with the weights of `block_weights.refit_weights`.

        The bootstrap handles weights at zero, where a fit is not linear. But it never drops a block, so it misses the
        error of what rests on a few of them, as a steady gain does. The jackknife shows that. For a mean of blocks,
        the two parts are equal.
        """
        bootstrap = (fits[DRAWN] - fits[0]) * (BOOTSTRAP_FACTOR / np.sqrt(DRAWS))
        jackknife_factor = _STUDENT_FACTOR * np.sqrt(1 - 1 / BLOCKS)
        jackknife = (fits[JACKKNIFED] - fits[JACKKNIFED].mean(0)) * jackknife_factor
        bounds = np.broadcast_to(BOOTSTRAP_FACTOR * bound, fits.shape[1:])
        return cls(np.moveaxis(bootstrap, 0, -1), np.moveaxis(jackknife, 0, -1), bounds)

    @cached_property
    def errors(self) -> Floats:
        """The standard error of each unknown:  √(max(predicted, empirical)² + bound²)."""
        random_errors = np.maximum(np.linalg.norm(self.predicted, axis=-1), np.linalg.norm(self.empirical, axis=-1))
        return np.asarray(np.hypot(random_errors, self.bound))

    def __getitem__(self, index: Any) -> "Covariance":
        """The covariance of the unknowns that this index selects."""
        return Covariance(self.predicted[index], self.empirical[index], self.bound[index])

    def propagated(self, functions: Floats | csc_array) -> "Covariance":
        """The covariance of linear functions (function × unknown) of the unknowns. Their bounds add in squares."""
        return Covariance(
            predicted=functions @ self.predicted,
            empirical=functions @ self.empirical,
            bound=np.sqrt(functions**2 @ self.bound**2),
        )

    def embedded(self, places: Mask) -> "Covariance":
        """The covariance of a longer vector, with these unknowns where `places` is true, and constants elsewhere."""
        embedding = eye_array(len(places), format="csc")[:, places]
        return self.propagated(embedding)
