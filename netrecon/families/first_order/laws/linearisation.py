"""The linearisation of a system with a law at the mean state x̄ of its log:

    dx/dt ≈ A x + B u + c,    A = ∂f/∂x at x̄,    c = f(x̄, u = 0) − A x̄.

So the linear model has the same rate at x̄ as the nonlinear one.

A root of the difference has an infinite slope at equal levels. Near them, a link gets the slope of the chord from −σ
to σ, where σ is the root mean square of its difference in the log. That chord is parallel to the root's tangent at
σ / 4, so the tangent takes over from there. A learned curve may be a root, and is treated alike.
"""

from dataclasses import dataclass

import numpy as np

from netrecon.families.first_order.laws.curves import OddCurve
from netrecon.families.first_order.laws.law import Law, Radiation, Root, UserLaw
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.model.arrays import EPSILON, Floats

# A central difference over this share of a function's scale balances its truncation error against round-off.
_DIFFERENCE_STEP = EPSILON ** (1 / 3)


@dataclass(frozen=True)
class Linearisation:
    """The linear model in this module's equation."""

    state: Floats  # x̄
    matrix: Floats  # A
    offset: Floats  # c
    has_chords: bool  # a chord stands in for the tangent of some link or leak

    @classmethod
    def of(cls, system: LawSystem, states: Floats) -> "Linearisation":
        """The linearisation for a log with these states (row × node), of which none is missing."""
        law = system.law
        nodes = states.shape[1]
        mean = _mean_angles(law, states) if law.periodic else states.mean(axis=0)
        # A leak that follows the law is a link to one further node, which stays at the law's zero.
        links = np.column_stack([system.links.toarray(), system.leaks * system.leaks_follow_law])
        point = np.append(mean, law.zero)
        targets, sources = np.nonzero(links)
        weights = links[targets, sources]
        by_own, by_other = _slopes(law, point[targets], point[sources], _DIFFERENCE_STEP * scale_of(law, states))

        is_chord = np.zeros(len(weights), bool)
        if isinstance(law, Root | OddCurve):
            columns = np.vstack([states.T, np.full(len(states), law.zero)])
            sizes = np.array([_rms(columns[j] - columns[i]) for i, j in zip(targets, sources, strict=True)])
            sizes[sizes == 0] = scale_of(law, states)  # two nodes that were always equal
            is_chord = np.abs(point[sources] - point[targets]) < sizes / 4
            by_other = np.where(is_chord, law.flow(np.zeros(1), sizes) / sizes, by_other)
            by_own = -by_other

        matrix = np.zeros(links.shape)
        matrix[targets, sources] = weights * by_other
        np.add.at(matrix, (targets, targets), weights * by_own)
        matrix = matrix[:, :nodes]
        if not system.leaks_follow_law:
            matrix -= np.diag(system.leaks)
        (rates,) = system.rates(mean[None], np.zeros((1, system.gains.shape[1])))
        return cls(mean, matrix, rates - matrix @ mean, bool(is_chord.any()))


def scale_of(law: Law, states: Floats) -> float:
    """The distance over which the flows of a log change: the spread of its states, or one radian between angles."""
    if law.periodic:
        return 1 / law.unit
    return float(states.std()) or 1.0


def _mean_angles(law: Law, states: Floats) -> Floats:
    """Angles whose differences are the circular means of those in the log, and which lie near the plain means.

    Locked phases may turn together, so the circular mean of one angle says nothing. With z = exp(iθ), the phases of the
    leading eigenvector of Σ z zᴴ fit the mean differences of all pairs (angular synchronisation; Singer, 2011).
    """
    phasors = np.exp(1j * law.unit * states)
    _, eigenvectors = np.linalg.eigh(phasors.T @ phasors.conj())
    leading = eigenvectors[:, -1]
    plain_means = states.mean(axis=0)
    common_rotation = np.vdot(leading, np.exp(1j * law.unit * plain_means))
    angles = np.angle(leading * common_rotation) / law.unit
    return np.asarray(plain_means + law.difference(plain_means, angles))


def _slopes(law: Law, own: Floats, other: Floats, step: float) -> tuple[Floats, Floats]:
    """∂g/∂xᵢ and ∂g/∂xⱼ at these ends of some links.

    Both come from one formula where the law allows it. A network without leaks then keeps its pole at exactly 0.
    """
    if isinstance(law, Radiation):
        own_kelvins = law.unit * (own - law.zero)
        other_kelvins = law.unit * (other - law.zero)
        return -4 * own_kelvins**3, 4 * other_kelvins**3
    by_other = (law.flow(own, other + step) - law.flow(own, other - step)) / (2 * step)
    if not isinstance(law, UserLaw):
        return -by_other, by_other
    by_own = (law.flow(own + step, other) - law.flow(own - step, other)) / (2 * step)
    return by_own, by_other


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
