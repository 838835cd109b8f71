"""Small dense non-negative least squares, by the active set method of Lawson and Hanson."""

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError

# A step adds or drops one column, and at most min(equations, unknowns) columns are in use at a time.
# Near ties the method takes more steps than that.
_STEPS_PER_COLUMN = 100


class NotConvergedError(InputError):
    """The active set method reached its limit of steps, so its last iterate is not a solution."""


def nonnegative_fit(columns: Floats, target: Floats) -> tuple[Floats, float]:
    """Minimise |A w − b| over w ≥ 0, for the columns A (equations × unknowns) and the target b.

    Returns w and the norm of the residual. Raises `NotConvergedError` at the limit of steps.
    """
    from scipy.optimize import nnls  # slow to import, and most calls never get here

    if not columns.size:
        return np.zeros(columns.shape[1]), float(np.linalg.norm(target))
    most_steps = _STEPS_PER_COLUMN * (min(columns.shape) + 10)
    try:
        return nnls(columns, target, maxiter=most_steps)
    except RuntimeError as error:
        raise NotConvergedError(
            "The fit of the weights did not converge, which happens when columns nearly repeat each other. "
            "Leave out sensors or inputs that copy others with --exclude."
        ) from error


def signed_fit(
    columns: Floats, target: Floats, positive: Mask, negative: Mask, penalties: Floats | None = None
) -> Floats:
    """Minimise |A w − b|² + |p₊ w₊|² + |p₋ w₋|², where w₊ and w₋ are the positive and the negative part of w.

    A coefficient may be above 0 only where `positive` is true, and below 0 only where `negative` is. `penalties` is
    [p₊, p₋] (2 × unknowns). The columns are scaled to length 1 first, so that their units do not matter.
    """
    if penalties is None:
        penalties = np.zeros((2, len(positive)))
    own_penalties = np.concatenate([penalties[0, positive], penalties[1, negative]])
    signed = np.vstack([np.hstack([columns[:, positive], -columns[:, negative]]), np.diag(own_penalties)])
    norms = np.linalg.norm(signed, axis=0)
    norms[norms == 0] = 1
    parts, _ = nonnegative_fit(signed / norms, np.append(target, np.zeros(len(own_penalties))))
    positive_parts, negative_parts = np.split(parts / norms, [positive.sum()])
    solution = np.zeros(len(positive))
    solution[positive] += positive_parts
    solution[negative] -= negative_parts
    return solution
