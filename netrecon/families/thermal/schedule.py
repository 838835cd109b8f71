"""The experiment that shows the links of a building under thermostats: random steps of its set points.

The steps are added to the usual set points, with any setback. There is no schedule where only shared plants have
thermostats, as the rooms of a plant would move together. Each of those rooms needs a heater of its own that is switched
at random.
"""

import numpy as np

from netrecon.families.thermal.daily_cycle import day_length
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.model.reasons import Reason
from netrecon.model.result import Schedule

# Occupants accept this much, and it is more than the band of a thermostat.
STEP_KELVINS = 1
# A room reaches its new set point within a few hours, and then needs as long again to show the flow through its walls.
HOLD_HOURS = 12
# Occupants disturb the heat balance as much as a step does. Six weeks give each room about forty steps to average over.
DAYS = 42
# The seed is fixed, so that a second run of the same log gives the schedule that is already being followed.
_SEED = 0


def schedule_for(judgement: ThermalJudgement) -> Schedule | None:
    """A random binary signal for each node that has a heater, or None where that would not help.

    It helps where feedback hides links and some thermostat switches the heater of a single node. A log of less than a
    day is not that of a building, and its system needs steps of another length.
    """
    if judgement.too_short or judgement.misfit or not judgement.hidden_by(Reason.FEEDBACK).any():
        return None
    if all(heating.is_plant for heating in judgement.controlled):
        return None
    equations = judgement.fit.equations
    day = day_length(equations)
    if day is not None and equations.duration < day:
        return None

    heated = sorted(judgement.fit.heaters)
    hours = np.arange(0, 24 * DAYS + 1, HOLD_HOURS)
    signs = np.random.default_rng(_SEED).choice([-1, 1], (len(heated), len(hours)))
    offsets = STEP_KELVINS * signs.T
    offsets[-1] = 0
    names = equations.grid.trajectory.nodes
    return Schedule(hours, tuple(names[node] for node in heated), offsets)
