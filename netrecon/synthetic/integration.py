"""Runs of dx/dt = f(x, u) where no closed form is known, by a Runge–Kutta rule that adapts its step."""

from collections.abc import Callable
from itertools import count, pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from netrecon.model.arrays import Floats
from netrecon.model.errors import InputError
from netrecon.synthetic.drivers import InputSignals


class Rule(NamedTuple):
    """A method of `solve_ivp`, and the error that it may make in a step, as a share of the size of the states."""

    method: Literal["DOP853", "RK23"]
    tolerance: float


# The errors of a thousand steps add up to no more than 1e-10.
FOR_SMOOTH_RATES = Rule("DOP853", 1e-13)
# Where a slope of f is infinite, a high order gains nothing. While the states rest at such a point, the number of steps
# grows as 1 / √tolerance. This tolerance keeps that to about ten thousand in a time constant.
FOR_INFINITE_SLOPES = Rule("RK23", 1e-9)

# A run may evaluate f so often, which takes about half a minute, and further so often for each sample.
MOST_EVALUATIONS = 1_000_000
MOST_EVALUATIONS_PER_SAMPLE = 100

TOO_STIFF = (
    "The run cannot be integrated, because its links act far faster than it lasts, or their law has a jump or an "
    "infinite slope. Shorten it with --duration, or give smaller weights or a smooth law."
)
NOT_FINITE = "The run reaches values at which its rates are not finite. Check the law and --x0, or shorten --duration."


def integrated_run(
    rates: Callable[[Floats, Floats], Floats], start: Floats, times: Floats, drivers: InputSignals, rule: Rule
) -> Floats:
    """Samples (time × node) of dx/dt = f(x, u). Raises an `InputError` if the rule cannot keep its tolerance.

    `rates` is f, from states (1 × node) and inputs (1 × input). The rule starts anew wherever an input switches.
    """
    evaluations = count()
    most_evaluations = MOST_EVALUATIONS + MOST_EVALUATIONS_PER_SAMPLE * len(times)

    def checked_rates(time: float, state: Floats, row: int) -> Floats:
        if next(evaluations) > most_evaluations:
            raise InputError(TOO_STIFF)
        values: Floats = rates(state[None], drivers.after_row(row, time))[0]
        if not np.isfinite(values).all():
            raise InputError(NOT_FINITE)
        return values

    size = np.abs(start).max() or 1.0
    switches = 1 + np.flatnonzero(np.diff(drivers.held[:-1], axis=0).any(axis=1))
    states = np.tile(start, (len(times), 1))
    for first, last in pairwise([0, *switches, len(times) - 1]):
        later_rows = slice(first + 1, last + 1)
        solution = solve_ivp(
            checked_rates,
            (times[first], times[last]),
            states[first],
            method=rule.method,
            t_eval=times[later_rows],
            args=(first,),
            rtol=rule.tolerance,
            atol=rule.tolerance * size,
        )
        if not solution.success:
            raise InputError(TOO_STIFF)
        states[later_rows] = solution.y.T
    return states
