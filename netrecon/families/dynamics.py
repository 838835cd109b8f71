"""The dynamics of a family: how its stored model serves `predict` and `check`."""

from abc import abstractmethod
from typing import cast

from netrecon.forecasting.energy import Controller
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.model.baseline import Baseline, StoredModel
from netrecon.monitoring.energy import EnergyTest
from netrecon.monitoring.predictor import Reference


class Dynamics(StoredModel):
    """A stored model that also supplies what `forecasting` and `monitoring` work on."""

    @abstractmethod
    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        """The one-step prediction errors on the excerpt that the result keeps. They size the bands of a forecast."""

    @abstractmethod
    def reference(self, baseline: Baseline) -> Reference:
        """The one-step predictor that `check` monitors, and the excerpt resampled to that predictor's step."""

    def controller(self) -> Controller | None:
        """What runs a plan in set points, if the result has thermostats."""
        return None

    def energy_test(self) -> EnergyTest | None:
        """The test of the heating against the weather, if the result has a heat balance."""
        return None


def dynamics_of(baseline: Baseline) -> Dynamics:
    """The stored model of a result of any family."""
    return cast(Dynamics, baseline.record.model)


def held_out_steps(baseline: Baseline) -> HeldOutSteps:
    """The one-step errors of a result of any family."""
    return dynamics_of(baseline).held_out_steps(baseline)


def reference_of(baseline: Baseline) -> Reference:
    """What `check` compares a log with, for a result of any family."""
    return dynamics_of(baseline).reference(baseline)
