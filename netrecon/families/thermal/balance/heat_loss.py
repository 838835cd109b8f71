"""The heat loss coefficient: the steady power that keeps the building one degree warmer.

The balance of the whole building gives it for any log. Where the heaters are switched at will, as in a test house, the
sum of the nodes' leaks is more precise, as each node adds an equation. But where something unlogged warms all nodes,
each equation attributes that to the neighbours, and the sum comes out far too small. So the balance must confirm it.
"""

from dataclasses import dataclass
from math import hypot

import numpy as np

from netrecon.families.options import Options
from netrecon.families.thermal.balance.averaged_log import AveragedLog
from netrecon.families.thermal.balance.signature import energy_signature
from netrecon.families.thermal.balance.whole import LEAST_WINDOWS, Balance, Windows
from netrecon.families.thermal.daily_cycle import day_length
from netrecon.families.thermal.inference.diagnostics import UNSETTLED_FACTOR, LinkDiagnostics
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.fitting.covariance import Covariance
from netrecon.model.arrays import Mask
from netrecon.model.chances import Z_95
from netrecon.model.node_values import EnergySignature
from netrecon.model.reasons import Reason
from netrecon.model.result import Interval

# Under thermostats a window is a day, in which the routines of people and set points average out. Any other log that
# has fewer days than this, or no days at all, is cut into this many windows. That is twice the usual number of terms.
_WINDOWS = 20
# These failures question whether a link is direct or constant. They leave the sum of the nodes' leaks valid.
_HARMLESS_TO_LEAKS = Reason.COMPUTED_COLUMN | Reason.SWITCHED | Reason.DELAY


@dataclass(frozen=True)
class Controlled:
    """The balance of a building under thermostats, with the windows that it was fitted to."""

    balance: Balance
    windows: Windows
    has_days: bool  # each window is a day


@dataclass(frozen=True)
class HeatLoss:
    """The heat loss of the nodes `inside`."""

    interval: Interval | None  # None if the log does not show it
    inside: Mask
    controlled: Controlled | None = None
    warnings: tuple[str, ...] = ()
    signature: EnergySignature | None = None


def heat_loss(diagnostics: LinkDiagnostics, judgement: ThermalJudgement, options: Options) -> HeatLoss:
    """The heat loss of a log that has powers.

    Under thermostats it is that of the heated rooms, with the others left to follow. Otherwise it is that of all nodes
    that are linked to a heated one.
    """
    equations = diagnostics.fit.equations
    heaters = options.heater_nodes(equations.grid.trajectory)
    heated = np.isin(np.arange(equations.bank.nodes), np.concatenate(list(heaters.values())))
    day = day_length(equations)
    duration = equations.duration
    has_days = day is not None and duration >= LEAST_WINDOWS * day
    averaged = AveragedLog.of(equations, options, heated, day if day and has_days else duration / _WINDOWS)

    held_by_feedback = diagnostics.closed_loop & ~diagnostics.excited
    feedback_share = float(held_by_feedback[heated].mean())
    if options.set_point or (averaged and averaged.is_controlled(heated, feedback_share, has_days=has_days)):
        is_too_short = day is not None and not has_days
        return _under_thermostats(None if is_too_short else averaged, heated, has_days=has_days)

    components = judgement.finding.estimate.components
    inside = np.isin(components, components[heated])
    changed_beyond_prediction = judgement.finding.log_failure is Reason.CHANGED and judgement.held_out.failing.any()
    if judgement.misfit or changed_beyond_prediction:
        return HeatLoss(None, inside)
    if has_days and day and duration < _WINDOWS * day:
        averaged = AveragedLog.of(equations, options, heated, duration / _WINDOWS)
        has_days = False
    balance = _balance_in_open_loop(averaged, diagnostics, inside)
    interval = _in_open_loop(balance, diagnostics, judgement, inside, heated)
    if interval is None or balance is None or averaged is None or averaged.outdoor is None:
        return HeatLoss(interval, inside)
    signature = energy_signature(balance, averaged.windows(settled=False), is_daily=has_days)
    return HeatLoss(interval, inside, signature=signature)


def _under_thermostats(averaged: AveragedLog | None, heated: Mask, *, has_days: bool) -> HeatLoss:
    """The heat loss by the balance alone, or a warning that says why there is none."""
    if averaged is not None and averaged.outdoor is None:
        warning = "Under thermostats, the heat loss needs a varying outdoor temperature. Log and name it (--outdoor)."
        return HeatLoss(None, heated, warnings=(warning,))
    balance = None if averaged is None else averaged.balance(heated / heated.sum(), controlled=True)
    if averaged is None or balance is None:
        warning = "Under thermostats, the heat loss needs at least a week with heating, and four weeks are better."
        return HeatLoss(None, heated, warnings=(warning,))
    if balance.heat_loss.value == 0:
        warning = (
            "The heating does not rise when it gets colder outside, so the log shows no heat loss. Check the column "
            "of the outdoor temperature (--outdoor) and its unit, and that cooling is negative."
        )
        return HeatLoss(None, heated, warnings=(warning,))
    windows = averaged.windows(settled=True)
    signature = energy_signature(balance, windows, is_daily=has_days)
    return HeatLoss(balance.heat_loss, heated, Controlled(balance, windows, has_days), signature=signature)


def _balance_in_open_loop(averaged: AveragedLog | None, diagnostics: LinkDiagnostics, inside: Mask) -> Balance | None:
    """The balance of the mean of the nodes `inside`, weighted by their leaks."""
    if averaged is None:
        return None
    leaks = diagnostics.steady.leak[0].clip(0) * inside
    weights = leaks if leaks.any() else inside.astype(float)
    return averaged.balance(weights / weights.sum(), controlled=False)


def _in_open_loop(
    balance: Balance | None, diagnostics: LinkDiagnostics, judgement: ThermalJudgement, inside: Mask, heated: Mask
) -> Interval | None:
    """The heat loss where the heaters do not follow the weather."""
    steady = diagnostics.steady
    by_balance = None
    if balance is not None and balance.heat_loss.value > 0:
        value, low, high = _within_frisch_bounds(balance)
        from_weights = value * _relative_error_of_mean(diagnostics, inside, heated)
        low = max(value - hypot(value - low, from_weights), 0.0)
        by_balance = Interval(value, low, value + hypot(high - value, from_weights))
    if not steady.absolute[inside].all():
        return by_balance if by_balance and by_balance.low > 0 else None

    sums = steady.leak[:, inside].sum(1)
    total = float(sums[0])
    half_width = Z_95 * float(Covariance.of_refits(sums).errors)
    by_sum = Interval(total, max(total - half_width, 0.0), total + half_width)
    failed = judgement.links.failed
    links_valid = failed is None or not (failed & ~int(_HARMLESS_TO_LEAKS)).any()
    loss = _chosen(by_balance, by_sum, links_valid=links_valid) if total > 0 else by_balance
    if loss is None or not diagnostics.unsettled:
        return loss
    low = min(loss.low, loss.value / UNSETTLED_FACTOR)
    high = max(loss.high, loss.value * UNSETTLED_FACTOR)
    return Interval(loss.value, low, high)


def _within_frisch_bounds(balance: Balance) -> Interval:
    """The heat loss of a balance whose temperature also responds to unlogged heat, as it does without thermostats.

    That is an error in a regressor, which makes H too small. The reverse regression, of the temperature on the power,
    gives H / R², with R² the partial one of those two. The truth lies between them (Frisch, 1934). So the interval
    holds both, and the value is their geometric mean.
    """
    value, low, high = balance.heat_loss
    error = float(np.linalg.norm(balance.terms.is_loss @ balance.formula_root))
    t_squared = balance.long_run_factor * (value / error) ** 2
    inverse_r_squared = 1 + balance.freedom / t_squared
    return Interval(value * inverse_r_squared**0.5, low, high * inverse_r_squared)


def _relative_error_of_mean(diagnostics: LinkDiagnostics, inside: Mask, heated: Mask) -> float:
    """Half the 95% interval that the resampled leaks give the weighted mean of the nodes, as a share of that mean.

    That matters where the powers warm the nodes unevenly. The steady warming x solves (L + G) x = p, where L is the
    Laplacian of the conductances, G holds the leaks, and p is 1 at each heated node.
    """
    conductance = diagnostics.steady.conductance[0] * diagnostics.listed
    leaks = diagnostics.steady.leak.clip(0) * inside  # fit × node
    leaks = np.where(leaks.any(1, keepdims=True), leaks, inside)
    system = np.diag(conductance.sum(1) + leaks[0]) - conductance
    warming = np.linalg.lstsq(system, heated.astype(float))[0]
    means = leaks @ warming / leaks.sum(1)
    return float(Z_95 * Covariance.of_refits(means).errors / means[0])


def _chosen(by_balance: Interval | None, by_sum: Interval, *, links_valid: bool) -> Interval | None:
    """The sum of the leaks if it is more precise than the balance and the two agree, and otherwise the balance.

    If the links pass their tests, it is enough that the intervals overlap. If they do not overlap, either estimate may
    be wrong, and the interval is widened to hold both.
    """
    if by_balance is None:
        return by_sum if links_valid else None
    overlap = by_sum.low <= by_balance.high and by_balance.low <= by_sum.high
    agree = overlap if links_valid else by_balance.low <= by_sum.value <= by_balance.high
    if agree and by_sum.high - by_sum.low < by_balance.high - by_balance.low:
        return by_sum
    if links_valid and not overlap:
        return Interval(by_balance.value, min(by_balance.low, by_sum.low), max(by_balance.high, by_sum.high))
    return by_balance
