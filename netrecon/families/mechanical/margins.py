"""The 95% intervals of the masses and of the springs to the ground."""

from dataclasses import replace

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
    fitted_margins = replace(estimate, values=finding.margins)  # 0 for a value that the class fixes

    # The fit holds one mass fixed, and the result holds their mean. So each also has the error of that mean.
    mass_shares = fitted_margins.on(mass_keys).values / estimate.capacity
    share_of_mean = np.mean(mass_shares[is_known]) if is_known.any() else 0.0
    common_share = np.hypot(share_of_mean, Z_95 * scale.error)

    def margins(keys: Ints, values: Floats) -> Floats:
        in_fit_scale = np.hypot(fitted_margins.on(keys).values, common_share * values)
        return np.where(is_known, scale.factor * in_fit_scale, np.inf)

    return Margins(
        capacity=margins(mass_keys, estimate.capacity),
        leak=margins(ground_keys, estimate.on(ground_keys).values),
    )
