"""The record that a thermal result stores for `predict` and `check`: the model, and an excerpt of the log."""

from typing import NamedTuple

import numpy as np

from netrecon.families.thermal.dynamics import KernelModel
from netrecon.families.thermal.fit.placement import MANY_NODES
from netrecon.families.thermal.inference.effects import bootstrap_spread
from netrecon.families.thermal.inference.resampling import forecasting_fits
from netrecon.families.thermal.inference.steady import SIGNIFICANT_GAIN
from netrecon.families.thermal.judge import ThermalJudgement
from netrecon.families.thermal.rows.equations import Equations
from netrecon.families.thermal.taps import MEAN_TAP, START_TAP
from netrecon.fitting.excerpts import excerpt_from_stretches, ranges_of, rows_per_stretch
from netrecon.fitting.tap_tables import TapTable
from netrecon.fitting.time_blocks import BLOCKS
from netrecon.model.arrays import Floats, Ints
from netrecon.model.baseline import Excerpt


class Recorded(NamedTuple):
    """What a result stores, and the fits that go with it."""

    excerpt: Excerpt
    model: KernelModel
    fits: Floats  # θ without each block of time, and then from the whole log
    unlinked_coefficients: Floats  # θ of the model without links
    unlinked_errors: Floats  # excerpt row × node


def thermal_record(judgement: ThermalJudgement) -> Recorded:
    """The model, and an excerpt with the first rows of each block of time. The errors on it are held out."""
    fit = judgement.fit
    bank = fit.bank
    grid = fit.equations.grid
    fits = forecasting_fits(fit, judgement.partial)
    excerpt, errors = _excerpt_with_errors(fit.equations, fits)
    halves = judgement.partial.halves
    model = KernelModel(
        tick=grid.tick,
        averaged=grid.averaged,
        scales=np.array(bank.scales),
        centre=fit.equations.centre,
        coefficients=fits[0, -1].copy(),
        split_half_error=(halves[0] - halves[1]) / 2,
        scale=judgement.steady.scale[0],
        input_nodes=_monitored_input_nodes(judgement),
        shortlisted=np.array([np.isin(np.arange(bank.nodes), terms.neighbours) for terms in fit.terms]),
        too_short=judgement.too_short,
        held_out_errors=errors[0],
    )
    return Recorded(excerpt, model, fits[0], fits[1, -1].copy(), errors[1])


def _excerpt_with_errors(equations: Equations, fits: Floats) -> tuple[Excerpt, Floats]:
    """The excerpt, and the held-out errors on it (model × row × node) of the `fits` (model × block × …).

    An error is that of the step into its row. It is NaN in the first row of a stretch, and where a step is not usable.
    """
    bank = equations.bank
    step = equations.grid.step
    free_rows = np.full(BLOCKS, rows_per_stretch(bank.signals + bank.nodes))  # how many each block may still contribute
    times: list[list[Floats]] = []  # for each unbroken stretch, its parts
    values: list[list[Floats]] = []
    errors = []
    ranges = []
    last_run = None
    last_time = 0.0
    for table in equations.tables():
        rows = _signal_rows(equations, table)
        ranges.append(ranges_of([rows], bank.nodes))
        count = min(len(table.times), int(free_rows[table.block]))
        free_rows[table.block] -= count
        if count == 0:
            continue

        start_time = table.times[0] - step
        starts_stretch = table.run != last_run or abs(last_time - start_time) > step / 2
        if starts_stretch:
            times.append([np.array([start_time])])
            values.append([rows[:1]])
            errors.append(np.full((len(fits), 1, bank.nodes), np.nan))
        times[-1].append(table.times[:count])
        values[-1].append(rows[1 : count + 1].copy())
        errors.append(np.stack([_errors_or_nan(table, coefficients)[:count] for coefficients in fits[:, table.block]]))
        last_run = table.run
        last_time = table.times[count - 1]

    lowest = np.min(ranges, axis=0)[0]
    highest = np.max(ranges, axis=0)[1]
    stretch_times = [np.concatenate(parts) for parts in times]
    stretch_values = [np.vstack(parts) for parts in values]
    return excerpt_from_stretches(stretch_times, stretch_values, np.array([lowest, highest])), np.hstack(errors)


def errors_on_excerpt(equations: Equations, fits: Floats) -> Floats:
    """The held-out errors (excerpt row × node) of other fits without each block (block × node × regressor)."""
    _, errors = _excerpt_with_errors(equations, fits[None])
    return np.asarray(errors[0])


def _signal_rows(equations: Equations, table: TapTable) -> Floats:
    """The values (row × signal) at the start of the table's first step and at the end of every step."""
    bank = equations.bank
    taps = table.logged[: bank.constant_column].reshape(bank.signals, bank.width, -1)
    first_row = taps[:, START_TAP, 0]
    step_ends = 2 * taps[:, MEAN_TAP] - taps[:, START_TAP]
    rows: Floats = np.vstack([first_row, step_ends.T]) + equations.centre
    return rows


def _errors_or_nan(table: TapTable, coefficients: Floats) -> Floats:
    """The one-step errors of θ (step × node), with NaN where a step is not usable."""
    return np.where(table.usable, table.errors(coefficients), np.nan).T


def _monitored_input_nodes(judgement: ThermalJudgement) -> Ints:
    """For each input, its node if it has a single one and a significant steady effect there, and otherwise −1."""
    input_nodes = judgement.fit.input_nodes
    gains = judgement.steady.gains[:, input_nodes, np.arange(len(input_nodes))]  # fit × input
    significant = np.abs(gains[0]) > SIGNIFICANT_GAIN * bootstrap_spread(gains)
    return np.where((input_nodes != MANY_NODES) & significant, input_nodes, -1)
