"""From failed tests to the verdict, the advice, the gains and the scale, on findings that are written out here."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from netrecon.families.first_order.absolute_scale import scale_by_powers, total_leak
from netrecon.families.first_order.space import space_of
from netrecon.fitting.covariance import Covariance
from netrecon.fitting.drivers import Drivers
from netrecon.fitting.explanation import Explanation, remedy_for_most_links
from netrecon.fitting.finding import Finding
from netrecon.fitting.gains import judged_gains, strongest_nodes
from netrecon.fitting.verdict import Assessment
from netrecon.lyapunov.constraints import Estimate
from netrecon.model.classes import class_named
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.vocabulary import BUILDING

KEYS = np.array([0, 1, 4, 5, 8])  # the chain a, b, c: a leak, an edge, a leak, an edge, a leak
VALUES = np.array([0.1, 2, 0.2, 3, 0.3])


@dataclass(frozen=True, kw_only=True)
class Plain(Assessment):
    @property
    def slowest(self):
        return 0.01


def chain(first=0, second=0, leak=0, resolution=1.0):
    estimate = Estimate(space_of(class_named("rc"), 3), KEYS, VALUES, np.array([0.5, 1, 1.5]))
    covariance = Covariance(0.01 * np.eye(5), np.zeros((5, 0)), np.zeros(5))
    failed = np.array([leak, first, 0, second, 0])
    return Finding(estimate, VALUES - 0.02, VALUES + 0.02, failed, failed < 0, resolution, covariance=covariance)


@pytest.mark.parametrize(
    ("finding", "verdict", "cause"),
    [
        (chain(), "unique", None),
        (chain(resolution=2.5), "ambiguous", "too noisy"),
        (chain(leak=Reason.NOT_IDENTIFIABLE), "ambiguous", "other networks fit"),
        (chain(Reason.DELAY), "ambiguous", "model error"),
        (chain(Reason.DELAY, Reason.NOT_SIGNIFICANT | Reason.FEEDBACK), "ambiguous", "other networks fit"),
        (replace(chain(Reason.FEEDBACK), log_failure=Reason.TOO_COARSE), "ambiguous", "too coarse"),
    ],
)
def test_the_first_failed_test_gives_the_cause(finding, verdict, cause):
    assert (Plain(finding=finding).verdict, Plain(finding=finding).cause) == (verdict, cause)
    assert (Plain(finding=finding, misfit="why").verdict, Plain(finding=finding, misfit="why").cause) == (
        "misfit",
        None,
    )


def test_each_failed_test_is_named_and_one_gets_its_way_out():
    status = Plain(finding=chain(Reason.DELAY, Reason.FEEDBACK | Reason.DELAY))
    phrasing = Phrasing(BUILDING)
    explanation = Explanation.of_links(status, phrasing)
    explanation.name_failures(status.links, phrasing)
    assert explanation.reason.startswith(
        "The data determine no conductance, and leave 2 pairs of rooms open. For 1 pair ("
    )
    assert "(feedback), the heaters follow" in explanation.reason and "(delay), the conductance" in explanation.reason
    assert "sensors at a{0} and b share" in remedy_for_most_links(status.links, ["a{0}", "b", "c"], phrasing)


def test_a_gain_is_only_as_sure_as_its_nodes_links():
    gains, errors = np.array([[1.0, 0.001, 2]]), np.full((1, 3), 0.01)
    sure = judged_gains(gains, errors, chain())
    assert (sure.target.tolist(), sure.determined.all(), strongest_nodes(sure)) == ([0, 2], True, {0: 2})
    unsure = judged_gains(gains, errors, chain(second=Reason.NOT_SIGNIFICANT))
    assert unsure.determined.tolist() == [True, False, False] and strongest_nodes(unsure) == {0: 0}
    confined = judged_gains(gains, errors, chain(), np.array([[False, True, False]]))
    assert (confined.target.tolist(), confined.determined.any()) == ([1], False)


def test_a_cooler_acts_most_where_its_gain_is_most_negative():
    gains = judged_gains(np.array([[-0.1, -2, -0.3]]), np.full((1, 3), 0.01), chain())
    assert strongest_nodes(gains) == {0: 1}


def test_a_power_sets_the_scale_and_the_heat_loss_has_both_errors():
    drivers = Drivers(np.array([[0.0, 0, 0], [0.02, 0, 0]]), np.full((2, 3), 0.0002))
    scale = scale_by_powers(chain(), drivers, {1: 0})
    np.testing.assert_allclose([scale.factor, scale.error], [[100] * 3, [0.01] * 3])
    value, _, high = total_leak(chain(), scale)
    assert (value, high - value) == pytest.approx((60, 1.96 * np.hypot(3**0.5, 0.6)), rel=1e-3)
    assert total_leak(chain(leak=Reason.NOT_SIGNIFICANT), scale) is None
    assert not scale_by_powers(chain(), replace(drivers, gains=-drivers.gains), {1: 0}).absolute.any()
