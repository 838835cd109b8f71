"""What the fit of any family hands over to become a result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from netrecon.families.scale import Scale
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.verdict import Assessment
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.lyapunov.constraints import Estimate
from netrecon.lyapunov.gramian import Gramian
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline, Record
from netrecon.model.node_values import EnergySignature, Margins
from netrecon.model.phrasing import Phrasing
from netrecon.model.result import Interval, LawCurve, Preview, Schedule, Vibrations
from netrecon.preprocessing.cleaning import LeftOut, Stretch


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The fit of a class to a log, with its verdict and all that the result reports of it."""

    assessment: Assessment  # the verdict, and the links with their intervals
    explanation: Explanation
    drivers: Drivers  # the gains of the offset, if the class has one, and then of the inputs
    scale: Scale
    loss: Interval | None  # the heat loss of the whole network, where powers show it
    record: Record
    preview: Preview

    head: Stretch  # an excerpt of the log
    left_out: LeftOut
    gramian: Gramian
    strengths: Floats  # the singular values of the data over their noise floor
    rank: int  # the number of directions of the state space that stand above the noise
    noise: float  # the standard deviation of a measurement
    fit: Floats  # the share of each node's change that the model explains
    residual: float  # the size of the unexplained change, as a share of all change

    allowed_gains: Mask | None = None  # input × node: where an input may act, if the class restricts that
    # By number, the node on which an input acts most, where the gains do not show it.
    strongest_nodes: dict[int, int] = field(default_factory=dict)
    alternative: Estimate | None = None  # another network that fits the data
    scores: Floats | None = None  # by which to rank the pairs that the fit does not settle
    # Gives the one-step errors of the same class without links. Only for a log that can spare rows to test forecasts.
    steps_without_links: Callable[[Baseline, HeldOutSteps], HeldOutSteps] | None = None
    damping: Floats | None = None  # of each mass against the ground
    modes: Vibrations | None = None
    margins: Margins | None = None  # of the masses and the springs to the ground
    signature: EnergySignature | None = None
    phrasing: Phrasing | None = None  # where the family knows more than `phrasing_of`
    law: str | None = None  # the name of the links' law, if the user asked for one
    curve: LawCurve | None = None  # the law, if it was learned
    schedule: Schedule | None = None  # the experiment that the advice names
    all_temperatures: bool = False  # if so, a node whose values are unlike the others' gets a warning
    warnings: tuple[str, ...] = ()
    scale_warnings: tuple[str, ...] = ()  # on the powers or forces
    details: dict[str, Any] = field(default_factory=dict)  # further entries of the report
    scale_details: dict[str, Any] = field(default_factory=dict)  # further entries on the absolute scale
