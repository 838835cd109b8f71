"""How long a log the class thermal needs, and the advice for one that is too short."""

import numpy as np

from netrecon.families.thermal.fit.placement import MOST_SHARED
from netrecon.families.thermal.rows.equations import Equations, filter_bank_for
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.grid import Grid
from netrecon.fitting.time_blocks import BLOCKS, TIME_SCALES_PER_BLOCK
from netrecon.model.phrasing import Phrasing
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import counted
from netrecon.preprocessing.cleaning import LeftOut, Stretch

# With this many steps for each unknown of a node, a fit predicts new data within a twentieth as well as its own.
_STEPS_PER_UNKNOWN = 10
# The unknowns of a node are counted for up to this many neighbours.
_USUAL_NEIGHBOURS = 6
# A kernel needs two time scales, 1 and 4 rows, to have any shape.
_MIN_STEPS = 4 * TIME_SCALES_PER_BLOCK * BLOCKS


def useful_steps(equations: Equations) -> int:
    """The steps that remain for the fit. After each start, the unknown initial state costs one for each time scale."""
    return max(equations.steps - equations.starts * len(equations.bank.scales), 0)


def needed_steps(nodes: int, inputs: int, powers: int) -> int:
    """The least number of steps of a log. `powers` counts those of the `inputs` whose node is known.

    A longer log has more time scales, and so more unknowns. The length is therefore raised until it is enough for its
    own filter bank.
    """
    neighbours = min(nodes - 1, _USUAL_NEIGHBOURS)
    shared_inputs = min(inputs - powers, MOST_SHARED)
    heaters = 1 if powers else 0
    kernels = 1 + neighbours + shared_inputs + heaters  # the first is for the node's own past
    steps = _MIN_STEPS
    while True:
        taps = filter_bank_for(nodes, signals=nodes, rows=steps, longest=steps).width
        needed = _STEPS_PER_UNKNOWN * kernels * taps
        if steps >= needed:
            return steps
        steps = needed


def explain_too_short(equations: Equations, needed: int, phrasing: Phrasing) -> Explanation:
    """The explanation for a log with fewer than `needed` usable steps."""
    usable = counted(useful_steps(equations), "usable step")
    return Explanation(
        f"The log is too short to determine a conductance: it has {usable}, and the class thermal needs {needed:,}.",
        _advice_on_length(equations, needed, phrasing),
    )


def _advice_on_length(equations: Equations, needed: int, phrasing: Phrasing) -> str:
    """Ask for `needed` steps, rounded up to a multiple of ten, and ten more for the initial transient."""
    steps = int(np.ceil(needed / 10 + 1) * 10)
    samples = steps * equations.grid.averaged
    span = phrasing.span(samples * equations.grid.tick)
    return f"Log at least {samples:,} samples without an outage, which is {span} at this pace."


def thermal_advice(log: Trajectory, head: Stretch, powers: int, phrasing: Phrasing) -> str:
    """The advice to use this class, for a log that another class does not explain.

    `powers` is the number of its --power inputs. If the log is too short for this class, the advice says so, which
    saves the user a second run.
    """
    thermal_class = "the class that allows for masses without a sensor, such as walls (--class thermal)"
    needed = needed_steps(len(log.nodes), len(log.inputs), powers)
    equations = Equations.of(Grid.suited_to(log, head, needed), LeftOut())
    if useful_steps(equations) >= needed:
        return f"Run again with {thermal_class}."
    length = _advice_on_length(equations, needed, phrasing)
    return f"{length} Then use {thermal_class}. This log is too short to fit them."
