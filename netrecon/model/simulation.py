"""What `simulate` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from netrecon.model.arrays import Floats
from netrecon.model.trajectory import Trajectory


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Simulated runs of dx/dt = X x + B u + b, with the true model behind them.

    With a law g, entry (i, j) of X multiplies g(xᵢ, xⱼ), and the diagonal is minus the sum of a node's links and leak.

    Attributes:
        trajectory: The runs, which `reconstruct` takes as they are.
        matrix: X (node × node), or in discrete time the M of x[k+1] = M x[k]. For masses on springs, X gives the
            acceleration.
        gains: B, with a row for each node and a column for each of `trajectory.inputs`.
        offset: The constant b. Under thermostats it comes from the mean heat of the occupants.
        power: For a building, or a result with an absolute scale, the node of each heater, as the argument `power` of
            `reconstruct` takes it.
        force: The same for masses on springs, as the argument `force` takes it.
        set_point: For a building under thermostats, the node of each set point, likewise. The set points are the last
            of `trajectory.inputs`, and their columns of B are zero.
        outdoor: For a building, the name of the outdoor temperature.
        heat_loss: For a building, the steady power that keeps all rooms one degree warmer.
    """

    trajectory: Trajectory
    matrix: Floats
    gains: Floats
    offset: Floats
    power: Mapping[str, str] = field(default_factory=dict)
    force: Mapping[str, str] = field(default_factory=dict)
    set_point: Mapping[str, str] = field(default_factory=dict)
    outdoor: str | None = None
    heat_loss: float | None = None

    @property
    def nodes(self) -> tuple[str, ...]:
        """The names of the nodes."""
        return self.trajectory.nodes
