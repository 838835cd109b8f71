"""Which modes the data determine. The errors of the springs and the masses are propagated by the delta method."""

import numpy as np

from netrecon.families.mechanical.equations import state_matrix
from netrecon.fitting.drivers import jacobian_of_product
from netrecon.fitting.finding import Finding
from netrecon.lyapunov.problem import Problem
from netrecon.model.arrays import Floats, Mask
from netrecon.model.chances import Z_95
from netrecon.model.words import listed

# A mode is determined if the 95% interval of its frequency stays within this share of it: its first digit is known.
_MOST_MARGIN = 0.1


def determined_modes(problem: Problem, finding: Finding, damping: Floats, frequencies: Floats) -> Mask:
    """Which of these natural frequencies, in cycles per unit of time, the finding determines.

    A pole λ of [[0, I], [X, V]], with the left and right eigenvectors l = [l₁, l₂] and r = [r₁, r₂] and l·r = 1,
    changes by  dλ = l₂ dX r₁.  Its frequency |λ| changes by the share Re(dλ / λ).
    """
    estimate = finding.estimate
    covariance = finding.covariance
    margins = finding.margins
    if not len(frequencies) or covariance is None or not np.isfinite(margins).all():
        return np.zeros(len(frequencies), bool)
    # An interval is wider than the covariance says if the unknown is at zero, is undetermined, or may be biased.
    further_margins = np.maximum(margins - Z_95 * covariance.errors, 0)

    nodes = len(damping)
    matrix = estimate.matrix.toarray()
    # In this unit of time, the two halves of an eigenvector are of one size, and the inverse keeps its digits.
    rate = frequencies.max()
    poles, right = np.linalg.eig(state_matrix(matrix / rate**2, damping / rate))
    left = np.linalg.pinv(right)
    determined = []
    for frequency in frequencies:
        mode = np.abs(np.abs(poles) - 2 * np.pi * frequency / rate).argmin()
        jacobian = jacobian_of_product(problem, estimate, right[:nodes, [mode]])
        pole_gradient = left[mode, nodes:] @ jacobian / rate**2
        gradient = (pole_gradient / poles[mode]).real
        random_margin = Z_95 * covariance.propagated(gradient).errors
        determined.append(np.hypot(random_margin, np.linalg.norm(gradient * further_margins)) < _MOST_MARGIN)
    return np.array(determined, bool)


def mode_warnings(determined: Mask) -> tuple[str, ...]:
    """A warning on the modes that are not determined, by their numbers from 1."""
    if determined.all():
        return ()
    numbers = listed([str(index + 1) for index in np.flatnonzero(~determined)])
    return (f"These modes are undetermined, as their frequency may be off by over {_MOST_MARGIN:.0%}: {numbers}.",)
