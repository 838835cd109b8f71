"""What the tests of a thermal fit are computed from. All refits are made here, so that the tests make none."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from netrecon.families.thermal.fit.links import ThermalFit
from netrecon.families.thermal.inference.effects import ResampledEffects
from netrecon.families.thermal.inference.excitation import excited_nodes
from netrecon.families.thermal.inference.feedback import controlled_heatings
from netrecon.families.thermal.inference.held_out import HeldOut, held_out
from netrecon.families.thermal.inference.model_error import SinglePairTests, error_levels, single_pair_tests
from netrecon.families.thermal.inference.plants import Heating, heatings_of, nodes_of
from netrecon.families.thermal.inference.resampling import PartialFits, partial_fits, resampled_effects
from netrecon.families.thermal.inference.steady import SteadyConductances, steady_network
from netrecon.families.thermal.inference.switches import switches
from netrecon.families.thermal.taps import SLOWEST_AVERAGE_TAP
from netrecon.fitting.block_weights import DRAWN
from netrecon.fitting.covariance import Covariance
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import Z_95
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS

# Walls radiate and packages conduct past the node between two others. Such paths are real, but are not what anyone
# means by a link, and carry a few percent of the links at their ends. Under this share a pair is not listed.
LISTED_SHARE = 0.03
# Where hidden masses absorb this many times a node's steady flow even at the slowest time scale, the steady state is
# an extrapolation. Weights then came out up to 40% off in simulated buildings, and are trusted only to this factor.
UNSETTLED_FACTOR = 2


@dataclass(frozen=True, kw_only=True)
class LinkDiagnostics:
    """A fit with its refits and the statistics derived from them. Arrays are node × node, unless they say otherwise."""

    fit: ThermalFit
    powers: dict[int, int]  # the node of each signal that is a power
    tree: bool  # the user has said that there are no loops
    has_computed_column: bool  # some node is a copy, a mean or a sum of others
    has_inertia: bool  # the nodes oscillate, and springs between them fit

    effects: ResampledEffects
    partial: PartialFits
    held_out: HeldOut
    error_levels: Floats  # of each node: the likelihood ratio statistic that model error gives an impossible link
    single_pairs: SinglePairTests
    steady: SteadyConductances

    listed: Mask  # the pairs that the result lists
    shares: Floats  # fit × node × node: each pair's share of the links at its ends
    support: Floats  # the share of the bootstrap's draws in which a pair would be listed
    half_widths: Floats  # of the 95% intervals of the conductances
    heatings: list[Heating]  # all heaters and plants
    controlled: list[Heating]  # those that respond to one of their nodes
    closed_loop: Mask  # of each node: one of those warms it, so a plant with one thermostat marks all its nodes
    excited: Mask  # of each node: a cause outside the control loops moves it
    switches: Ints  # the signal that switches a pair's link, or −1
    unsettled: bool  # the hidden masses are slower than the log shows


def link_diagnostics(
    fit: ThermalFit,
    powers: dict[int, int],
    *,
    thermostats: Collection[int],
    tree: bool,
    has_computed_column: bool,
    has_inertia: bool,
) -> LinkDiagnostics:
    """Refit on reweighted blocks of time and without each block, and derive the steady network from each refit.

    `thermostats` are the nodes that have a set point.
    """
    effects = resampled_effects(fit)
    partial = partial_fits(fit)
    cross_validation = held_out(fit, partial)
    levels = error_levels(fit)
    single_pairs = single_pair_tests(fit, levels)

    shares = _shares(effects.middle)
    min_share = 0 if tree else LISTED_SHARE
    listed = fit.linked & (shares[0] > min_share)
    nodes_of_powers = {signal: (node,) for signal, node in powers.items()} | fit.plants
    heatings = heatings_of(fit)
    steady = steady_network(
        effects,
        listed,
        errors_at_zero=single_pairs.error,
        heaters=fit.heaters,
        powers=nodes_of_powers,
        plants=[heating for heating in heatings if heating.is_plant],
        step=fit.equations.grid.step,
    )
    controlled = controlled_heatings(fit, heatings, thermostats)
    return LinkDiagnostics(
        fit=fit,
        powers=powers,
        tree=tree,
        has_computed_column=has_computed_column,
        has_inertia=has_inertia,
        effects=effects,
        partial=partial,
        held_out=cross_validation,
        error_levels=levels,
        single_pairs=single_pairs,
        steady=steady,
        listed=listed,
        shares=shares,
        support=np.mean(shares[DRAWN] > LISTED_SHARE, axis=0),
        half_widths=Z_95 * Covariance.of_refits(steady.conductance, steady.disagreement).errors,
        heatings=heatings,
        controlled=controlled,
        closed_loop=nodes_of(controlled, fit.bank.nodes),
        excited=excited_nodes(fit, heatings, powers, steady.directions, listed),
        switches=switches(fit, listed, nodes_of_powers),
        unsettled=_visits_too_short(fit) or _masses_too_slow(fit, effects),
    )


def _shares(rates: Floats) -> Floats:
    """Each pair's share (… × node × node) of the sum of a node's rates, averaged over its two ends."""
    shares: Floats = rates / np.maximum(rates.sum(-1, keepdims=True), np.finfo(float).tiny)
    return (shares + np.swapaxes(shares, -1, -2)) / 2


def _visits_too_short(fit: ThermalFit) -> bool:
    """Whether the log has several visits, and the typical one ends before the slowest transient has decayed.

    Each visit has an offset of its own, so only a longer one can show a steady state.
    """
    lengths = np.diff(fit.equations.visits, append=fit.equations.steps)
    if len(lengths) <= 1:
        return False
    typical_length = lengths @ lengths / lengths.sum()  # the mean over all steps
    return bool(typical_length < SETTLING_TIME_CONSTANTS * fit.bank.scales[-1])


def _masses_too_slow(fit: ThermalFit, effects: ResampledEffects) -> bool:
    """Whether, at most nodes, the slowest hidden mass absorbs much more than the links and the leak together.

    Masses that are slower than the log bias the weights and the heat loss upwards, and this test does not always detect
    them. A building's log of only a few days has that bias. Its intervals are wide, and can still miss.
    """
    nodes = np.arange(fit.bank.nodes)
    slowest_tap = fit.bank.by_signal(fit.coefficients)[nodes, nodes, SLOWEST_AVERAGE_TAP]
    own_effect = effects.steady[0, nodes, nodes]
    sum_of_links = effects.steady[0, :, : len(nodes)].sum(1) - own_effect
    total_loss = np.maximum(-own_effect, sum_of_links)
    return bool(np.mean(slowest_tap > UNSETTLED_FACTOR * total_loss) > 0.5)
