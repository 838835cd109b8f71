"""The law of a link: the flow g(xᵢ, xⱼ) into node i from node j, for a weight of 1."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from netrecon.model.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Law(ABC):
    """A law. Its functions work entry by entry, on arrays that broadcast against each other."""

    unit: float = 1.0  # the size of the log's unit in the law's own, such as radians or kelvins
    zero: float = 0.0  # the reading at which the law's own scale starts, such as −273.15 in °C
    parameters: Floats = field(default_factory=lambda: np.zeros(0))  # those that are fitted with the weights

    name: ClassVar[str]
    periodic: ClassVar[bool] = False  # the nodes are angles, and a whole turn changes nothing
    scale_is_free: ClassVar[bool] = False  # the parameters can scale the flow, just as the weights can

    @abstractmethod
    def flow(self, own: Floats, other: Floats) -> Floats:
        """g: the flow into a node with the value `own` from a node with the value `other`."""

    def parameter_slopes(self, own: Floats, other: Floats) -> Iterator[Floats]:
        """The derivative of `flow` by each parameter."""
        yield from ()

    @property
    def parameter_scale(self) -> float:
        """How far a parameter can move before its linearisation says little."""
        return 1.0

    def difference(self, own: Floats, other: Floats) -> Floats:
        """other − own. Between angles, it is taken the shorter way round."""
        difference = other - own
        if not self.periodic:
            return difference
        turn = 2 * np.pi / self.unit
        return np.asarray(difference - turn * np.rint(difference / turn))


class Linear(Law):
    """g = xⱼ − xᵢ."""

    name = "linear"

    def flow(self, own: Floats, other: Floats) -> Floats:
        return other - own


class Sine(Law):
    """g = sin(xⱼ − xᵢ), as between Kuramoto's oscillators. Like the angles, the flow is in the log's unit."""

    name = "sine"
    periodic = True

    def flow(self, own: Floats, other: Floats) -> Floats:
        return np.asarray(np.sin(self.unit * other - self.unit * own) / self.unit)


class Root(Law):
    """g = ±√|xⱼ − xᵢ|, with the sign of the difference. That is Torricelli's law for a pipe between two tanks.

    The slope is infinite at equal levels, so no number of substeps integrates a step through them exactly. On exact
    data such steps are left out, and the fit is slow. If such a run is sampled coarsely, the fit may not converge.

    Two tanks whose levels differ by hardly more than the noise can be confused, so that a link to one is determined for
    the other. That is rare, and their own link is then undetermined.
    """

    name = "root"

    def flow(self, own: Floats, other: Floats) -> Floats:
        difference = other - own
        return np.asarray(np.copysign(np.sqrt(np.abs(difference)), difference))


class Radiation(Law):
    """g = Tⱼ⁴ − Tᵢ⁴ for the temperatures T in kelvins, as Stefan and Boltzmann have it. g is in the log's unit.

    So with a power in watts and a log in °F, the weights are in W/(K³·°F), which is 1.8 W/K⁴.
    """

    name = "radiation"

    def flow(self, own: Floats, other: Floats) -> Floats:
        return self._emission(other) - self._emission(own)

    def _emission(self, readings: Floats) -> Floats:
        kelvins = self.unit * (readings - self.zero)
        return np.asarray(np.square(np.square(kelvins)) / self.unit)


class Tanh(Law):
    """g = tanh((xⱼ − xᵢ) / s), a flow that saturates. The width s has the log's unit, so it is fitted, as log s."""

    name = "tanh"

    @property
    def width(self) -> float:
        """s."""
        return float(np.exp(self.parameters[0]))

    def flow(self, own: Floats, other: Floats) -> Floats:
        return np.asarray(np.tanh(other / self.width - own / self.width))

    def parameter_slopes(self, own: Floats, other: Floats) -> Iterator[Floats]:
        argument = (other - own) / self.width
        yield -argument * (1 - np.tanh(argument) ** 2)


@dataclass(frozen=True, kw_only=True)
class UserLaw(Law):
    """A function of the user's, which takes `own` and `other` as two arrays of one shape."""

    function: Callable[[Floats, Floats], Floats]

    name = "function"

    def flow(self, own: Floats, other: Floats) -> Floats:
        shape = np.broadcast_shapes(own.shape, other.shape)
        # These views are read-only, so the function cannot change the states.
        return np.asarray(self.function(np.broadcast_to(own, shape), np.broadcast_to(other, shape)), float)


NAMED_LAWS: dict[str, type[Law]] = {law.name: law for law in (Linear, Sine, Root, Radiation, Tanh)}
