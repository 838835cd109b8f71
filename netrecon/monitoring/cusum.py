"""Page's CUSUM for each link, which adds up a change that is too small to fail the test of any one stretch.

For each signature and each direction, a stretch gives the standardised change beyond the tolerance τ,

    z = (±δ − τ) / σ,    and    S ← max(0, S + z − k).

The limit of one stretch lies at z = q, the normal quantile of the allowed rate, and that defines σ. So a site whose
estimates have heavy tails gets a larger σ. The sum is designed for a change that lies at that limit, so k = q / 2. A
smaller k would add up the way in which the estimates of a real building follow the weather for days.

For independent normal z, S exceeds h with a probability below exp(−2 k h) (Lundberg's inequality), which gives h.
"""

from statistics import NormalDist

import numpy as np

from netrecon.model.arrays import Floats, Mask
from netrecon.monitoring.diagnosis import FoundChange
from netrecon.monitoring.limits import ChangeTests
from netrecon.monitoring.predictor import Predictor
from netrecon.monitoring.signatures import Signatures

_DIRECTIONS = np.array([[1.0], [-1.0]])


class LinkCusum:
    """The cumulative sums (direction × signature) of the changes of all links and springs."""

    def __init__(self, predictor: Predictor, signatures: Signatures, rate: float) -> None:
        """`rate` is that at which any of the sums may exceed its limit on a stretch without a fault.

        Heat that is not logged raises a node above its neighbours, which a weaker link would do too. That bias lasts
        for a season. So in a driven log, a fall is added up only for a link whose two ends have logged heaters.
        Under thermostats the bias has either sign, and nothing is added up.
        """
        self._signatures = signatures
        may_rise = ~signatures.is_input & (not predictor.under_thermostats)
        has_heater = np.isin(np.arange(len(predictor.weights)), predictor.input_nodes)
        is_biased = signatures.touching(~has_heater) & predictor.driven
        may_fall = may_rise & ~signatures.is_new_conductance & ~is_biased
        self._tested = np.array([may_rise, may_fall])
        rate_of_one_sum = rate / max(int(self._tested.sum()), 1)
        self._quantile = -NormalDist().inv_cdf(rate_of_one_sum)  # q
        self._reference_value = self._quantile / 2  # k
        self._limit = float(-np.log(rate_of_one_sum) / (2 * self._reference_value))  # h
        self._sums = np.zeros(self._tested.shape)
        # Since each sum was last 0: the total of 1 / σ², and that of δ / σ².
        self._weights = np.zeros(self._tested.shape)
        self._weighted_sizes = np.zeros(self._tested.shape)

    def restart(self) -> None:
        """Set all sums to 0."""
        self._sums[:] = 0
        self._weights[:] = 0
        self._weighted_sizes[:] = 0

    def add(self, tests: ChangeTests, usable: Mask) -> None:
        """Add the tests of the next stretch. The sums of the signatures that are not `usable` stay as they are.

        z is capped at q, so that one disturbed stretch cannot fail the test by itself.
        """
        errors = self.standard_errors(tests)
        counted = self._tested & usable & np.isfinite(errors)
        scores = (_DIRECTIONS * tests.size - self._signatures.tolerance) / errors
        increments = np.minimum(scores, self._quantile) - self._reference_value
        self._sums = np.maximum(self._sums + np.where(counted, increments, 0), 0)

        weights = np.where(counted, errors**-2.0, 0)
        is_running = self._sums > 0
        self._weights = (self._weights + weights) * is_running
        self._weighted_sizes = (self._weighted_sizes + weights * tests.size) * is_running

    def standard_errors(self, tests: ChangeTests) -> Floats:
        """The σ of each signature in one stretch. It is infinite where no test could be made."""
        return tests.limit / self._quantile

    @property
    def excess(self) -> float:
        """The largest sum divided by its limit."""
        return float(self._sums.max(initial=0)) / self._limit

    def largest_change(self) -> FoundChange:
        """The signature of the largest sum, with the weighted mean of its δ since that sum was last 0."""
        direction, signature = np.unravel_index(self._sums.argmax(), self._sums.shape)
        size = self._weighted_sizes[direction, signature] / self._weights[direction, signature]
        return FoundChange(int(signature), float(size))
