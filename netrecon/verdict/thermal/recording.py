"""The record that a result of the model with memory keeps for `check`."""

import numpy as np

from netrecon.equations.time_blocks import BLOCKS
from netrecon.model.baseline import Kernels, Record
from netrecon.verdict.check.excerpts import joined, ranges_of, rows_a_block
from netrecon.verdict.thermal.judgement import MemoryJudgement


def record_with_memory(judgement: MemoryJudgement) -> Record:
    """The model, with the first rows of each block of time and what a fit without that block leaves of them."""
    fit, taps = judgement.fit, judgement.fit.taps
    room = np.full(BLOCKS, rows_a_block(taps.signals + taps.nodes))
    times, values, errors, ranges, end = [], [], [], [], None
    for table in fit.equations.tables():
        tapped = table.columns[: taps.constant].reshape(taps.signals, taps.width, -1)
        # The first two taps are a step's mean and its start, which give its end.
        rows = np.vstack([tapped[:, 1, 0], (2 * tapped[:, 0] - tapped[:, 1]).T]) + fit.equations.centre
        ranges.append(ranges_of([rows], taps.nodes))
        kept = min(len(table.times), int(room[table.block]))
        room[table.block] -= kept
        if not kept:
            continue
        own = np.where(table.usable, table.errors(judgement.partial.without_block[table.block]), np.nan).T[:kept]
        start = table.times[0] - fit.equations.grid.step
        if end is None or end[0] != table.run or abs(end[1] - start) > fit.equations.grid.step / 2:
            times.append([np.array([start])])
            values.append([rows[:1]])
            errors.append(np.full((1, taps.nodes), np.nan))
        times[-1].append(table.times[:kept])
        values[-1].append(rows[1 : kept + 1].copy())
        errors.append(own.copy())
        end = table.run, table.times[kept - 1]

    homes = np.full(len(fit.homes), -1)
    for node, signal in fit.heaters.items():
        homes[signal - taps.nodes] = node if judgement.steady.heated[node] else -1
    pairs = np.array([np.isin(np.arange(taps.nodes), terms.neighbours) for terms in fit.terms])
    grid, whole = fit.equations.grid, np.array([np.min(ranges, axis=0)[0], np.max(ranges, axis=0)[1]])
    model = Kernels(
        tick=grid.tick,
        averaged=grid.averaged,
        scales=np.array(taps.scales),
        centre=fit.equations.centre,
        coefficients=fit.coefficients,
        wobble=(judgement.partial.halves[0] - judgement.partial.halves[1]) / 2,
        scale=judgement.steady.scale[0],
        homes=homes,
        pairs=pairs,
        too_short=judgement.too_short,
        errors=np.vstack(errors),
    )
    return Record(joined([np.concatenate(each) for each in times], [np.vstack(each) for each in values], whole), model)
