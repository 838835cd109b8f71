"""A result with a law, as a model that can be run and monitored."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse import coo_array

from netrecon.families.dynamics import Dynamics
from netrecon.families.first_order.laws.curves import Curve, OddCurve, PeriodicCurve
from netrecon.families.first_order.laws.law import NAMED_LAWS, Law, UserLaw
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.forecasting.held_out import HeldOutSteps
from netrecon.model.arrays import Floats, Mask
from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.fitted import FittedModel
from netrecon.model.schema import Part
from netrecon.monitoring.predictor import Reference

_STORABLE_LAWS: dict[str, type[Law]] = {**NAMED_LAWS, OddCurve.shape: OddCurve, PeriodicCurve.shape: PeriodicCurve}


@dataclass(frozen=True, kw_only=True)
class LawModel(Dynamics):
    """All of a `LawSystem` but its links, which are the entries of the baseline's matrix off the diagonal."""

    law_key: bytes  # the law's name, or the shape of its curve
    unit: float  # these three are the law's fields
    zero: float
    parameters: Floats
    leaks: Floats
    leaks_follow_law: bool
    gains: Floats
    offset: Floats
    capacity: Floats
    ramps: Mask  # the inputs that move in a straight line between samples
    driven: bool  # inputs or random forcing acted in the log
    observer_gains: Floats  # of each node, with which `observer.py` follows the fitted log
    user_law: UserLaw | None = None  # a function is kept in memory only

    PART: ClassVar[Part] = Part.of_same_names(
        "law", "law_key unit zero parameters leaks leaks_follow_law gains offset capacity ramps driven observer_gains"
    )

    @classmethod
    def of(
        cls, system: LawSystem, *, capacity: Floats, ramps: Mask, driven: bool, observer_gains: Floats
    ) -> "LawModel":
        """The model to keep of a fitted system."""
        law = system.law
        return cls(
            law_key=np.bytes_(law.shape if isinstance(law, Curve) else law.name),
            unit=law.unit,
            zero=law.zero,
            parameters=law.parameters,
            leaks=system.leaks,
            leaks_follow_law=system.leaks_follow_law,
            gains=system.gains,
            offset=system.offset,
            capacity=capacity,
            ramps=ramps,
            driven=driven,
            observer_gains=observer_gains,
            user_law=law if isinstance(law, UserLaw) else None,
        )

    @property
    def law(self) -> Law:
        """The law. Raises an `InputError` if it was a function, and the result has been read from its folder."""
        if self.user_law is not None:
            return self.user_law
        kind = _STORABLE_LAWS.get(self.law_key.decode())
        if kind is None:
            raise InputError(
                "The law of this result was a Python function, which a folder cannot keep. Use the result that "
                "`netrecon.reconstruct` returns, or fit again with --law learn."
            )
        return kind(unit=self.unit, zero=self.zero, parameters=self.parameters)

    def system(self, baseline: Baseline) -> LawSystem:
        """The equations of the result."""
        matrix = baseline.network.matrix
        return LawSystem(
            law=self.law,
            links=coo_array(matrix - np.diag(matrix.diagonal())),
            leaks=self.leaks,
            leaks_follow_law=self.leaks_follow_law,
            gains=self.gains,
            offset=self.offset,
        )

    def is_from_free_runs(self) -> bool:
        return not self.driven

    def fitted(self, baseline: Baseline) -> FittedModel:
        raise NotImplementedError

    def held_out_steps(self, baseline: Baseline) -> HeldOutSteps:
        raise NotImplementedError

    def reference(self, baseline: Baseline) -> Reference:
        raise NotImplementedError
