"""The 95% intervals of the masses and of the springs to the ground."""

import numpy as np

from netrecon.families.scale import Scale
from netrecon.fitting.finding import Finding
from netrecon.fitting.gains import determined_rows
from netrecon.model.arrays import Floats, Ints
from netrecon.model.chances import Z_95
from netrecon.model.node_values import Margins


def mass_and_ground_margins(finding: Finding, scale: Scale) -> Margins:
    """Half the width of each interval, in the scale of the result, whose own error is added in quadrature.

    It is infinite at a mass that has an open spring, as that could take the place of either value.
    """
    estimate = finding.estimate
    nodes = estimate.space.nodes
    is_known = determined_rows(finding, nodes)
    # The key of the entry (i, j) is i · nodes + j, and those of the masses follow all entries.
    ground_keys = np.arange(nodes) * (nodes + 1)
    mass_keys = nodes**2 + np.arange(nodes)

    # The fit holds one mass fixed, and the result holds their mean. So each also has the error of that mean.
    mass_shares = _half_widths(finding, mass_keys) / estimate.capacity
    share_of_mean = np.mean(mass_shares[is_known]) if is_known.any() else 0.0
    common_share = np.hypot(share_of_mean, Z_95 * scale.error)

    def margins(keys: Ints, values: Floats) -> Floats:
        in_fit_scale = np.hypot(_half_widths(finding, keys), common_share * values)
        return np.where(is_known, scale.factor * in_fit_scale, np.inf)

    return Margins(
        capacity=margins(mass_keys, estimate.capacity),
        leak=margins(ground_keys, estimate.on(ground_keys).values),
    )


def _half_widths(finding: Finding, keys: Ints) -> Floats:
    """The longer side of the interval of each of these ascending keys, and 0 for one that the class fixes."""
    values = finding.estimate.values
    longer_side = np.maximum(finding.high - values, values - finding.low)
    half_widths = np.zeros(len(keys))
    half_widths[np.isin(keys, finding.estimate.keys)] = longer_side[np.isin(finding.estimate.keys, keys)]
    return half_widths
