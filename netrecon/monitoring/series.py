"""One run of a log on the model's clock, with its outages marked, and the model's residuals along it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from netrecon.fitting.grid import Piece
from netrecon.fitting.tap_tables import FilterCascade, TapTable
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS, TABLE_CELLS, FilterBank
from netrecon.model.trajectory import Run, Trajectory
from netrecon.monitoring.predictor import Predictor, Reference
from netrecon.monitoring.sensors import glitches, in_outage, silences
from netrecon.preprocessing.cleaning import interpolated
from netrecon.preprocessing.rests import rests
from netrecon.solvers.linear_algebra import orthonormal_basis


@dataclass(frozen=True)
class Series:
    """One run, in pieces between its outages. Its rows are numbered through all pieces.

    When a sensor or a heater's reading returns from an outage of hours, it can still raise an alarm at its node for
    that stretch.
    """

    predictor: Predictor
    pieces: list[Piece]  # a node does not count as `measured` while a signal that acts on it is in an outage
    absent: Mask  # row × signal: the signal is in an outage
    held_out_residuals: Floats | None = None  # row × node, for a run of a baseline that has them

    @classmethod
    def of(cls, predictor: Predictor, run: Run, ranges: Floats) -> "Series":
        """A run of the log that is checked. `ranges` are those of the baseline's inputs, and serve to find glitches.

        A column is interpolated across its outages, so that the nodes that do not depend on it can still be judged.
        """
        model = predictor.model
        nodes = model.bank.nodes
        values = run.values[:].copy()
        inputs = values[:, nodes:]
        inputs[glitches(inputs, ranges)] = np.nan
        present = np.isfinite(values)
        absent = in_outage(present, silences(Run(run.times, values), model.tick))
        filled = interpolated(run.times, np.where(present.any(axis=0), values, model.centre))

        # If a heater switched within a gap, the time of that is unknown, so even a short gap counts as an outage.
        # A heater with few readings is just logged more slowly.
        is_heater = np.append(np.zeros(nodes, bool), predictor.input_nodes >= 0)
        heaters = is_heater & (present.mean(axis=0) > 1 / 2)
        switched = np.diff(filled[:, heaters], axis=0) != 0
        absent[1:, heaters] |= ~present[1:, heaters] & switched

        kept = ~absent[:, :nodes].all(axis=1)
        kept_run = Run(run.times[kept], np.where(absent, filled, values)[kept])
        unnamed_log = Trajectory(("",) * nodes, (kept_run,), ("",) * inputs.shape[1])
        pieces = predictor.pieces(unnamed_log) if kept.sum() > 1 else []
        absent_by_piece = []
        for piece in pieces:
            log_rows = np.searchsorted(run.times, piece.times).clip(0, len(absent) - 1)
            absent_here = absent[log_rows]
            unreliable = _extended_by_filter_memory(absent_here, predictor.outage_memory)
            piece.measured[predictor.affected_nodes(unreliable)] = False
            absent_by_piece.append(absent_here)
        return cls(predictor, pieces, np.vstack([absent[:0], *absent_by_piece]))

    @cached_property
    def whole(self) -> Piece:
        """All pieces, one after the other."""
        return Piece.joined(self.pieces)

    @cached_property
    def piece_starts(self) -> Ints:
        """The first row of each piece."""
        lengths = [len(piece.times) for piece in self.pieces]
        return np.cumsum([0, *lengths[:-1]])

    @property
    def transient_rows(self) -> int:
        """The number of rows at the start in which the unknown initial state of the hidden masses still shows.

        That of hidden nodes never does, since it is projected out exactly.
        """
        bank = self.predictor.model.bank
        return int(SETTLING_TIME_CONSTANTS * sum(bank.scales)) if bank.has_free_kernels else 0

    def simulation_errors(self) -> Floats:
        """Each node's reading, less its simulation from the readings of its neighbours and the inputs (row × node).

        This is the response of the node's own dynamics to its residuals. It is NaN where an unstable model overflows.
        """
        held_out = self.held_out_residuals
        residuals = self._residuals() if held_out is None else np.nan_to_num(held_out)
        errors = self.predictor.model.decoupled_response(residuals)
        return np.where(np.abs(errors) < np.finfo(float).max ** 0.5, errors, np.nan)

    def parts(self, rows: range) -> Iterator[tuple[int, int, int]]:
        """The steps that end in these rows, piece by piece.

        Each part is the number of a piece, the row in that piece at which the first step begins, and the row at which
        the last step ends.
        """
        first_piece = int(np.searchsorted(self.piece_starts, rows.start, "right")) - 1
        for number, piece_start in enumerate(self.piece_starts[first_piece:].tolist(), start=first_piece):
            if piece_start >= rows.stop:
                return
            start = max(rows.start - 1 - piece_start, 0)
            end = min(rows.stop - piece_start, len(self.pieces[number].times)) - 1
            if start < end:
                yield number, start, end

    def tables(self, row_ranges: list[range]) -> Iterator[list[tuple[TapTable, Floats]]]:
        """For each range of rows, a table for each of its `parts`, with the residuals (node × step) of that table.

        The ranges must be in the order of time, since the filters run on from one to the next.
        """
        model = self.predictor.model
        batch = _rows_per_batch(model.bank)
        current_piece = -1
        filtered_until = 0
        for rows in row_ranges:
            tables = []
            for number, start, end in self.parts(rows):
                piece = self.pieces[number]
                if number != current_piece:
                    current_piece = number
                    filtered_until = 0
                    cascade = FilterCascade(model.bank, model.centre, piece.values[0])
                # The rows before the range only advance the filters.
                for first in range(filtered_until, start, batch):
                    cascade.table(piece, slice(first, min(first + batch, start) + 1))
                table = self.predictor.table(cascade, piece, slice(start, end + 1))
                filtered_until = end
                if self.held_out_residuals is None:
                    tables.append((table, table.errors(self.predictor.coefficients)))
                else:
                    offset = self.piece_starts[number]
                    residuals = self.held_out_residuals[offset + start + 1 : offset + end + 1].T
                    tables.append((replace(table, usable=np.isfinite(residuals)), np.nan_to_num(residuals)))
            yield tables

    def _residuals(self) -> Floats:
        """The residual of the step into each row (row × node), without the initial transient. A piece starts with 0."""
        model = self.predictor.model
        values = self.whole.values
        residuals = np.zeros((len(values), model.bank.nodes))
        state = model.bank.at_rest(values[0])
        batch = _rows_per_batch(model.bank)
        for first in range(1, len(values), batch):
            rows = slice(first, first + batch)
            residuals[rows], state = self.predictor.residuals(state, values[rows])
        residuals[self.piece_starts] = 0
        if model.bank.has_free_kernels:
            _remove_decays(residuals[: self.transient_rows], np.cumsum(model.bank.scales))
        elif model.bank.of_hidden_nodes:
            residuals[~self.whole.measured] = 0  # those next to a silent sensor would look like jumps
            for of_piece in np.split(residuals, self.piece_starts[1:]):
                _remove_decays(of_piece[1:], np.array(model.bank.scales))
        return residuals


def baseline_series(reference: Reference, signals: int) -> tuple[Predictor, list[Series]]:
    """The reference's predictor with the baseline's own statistics filled in, and a series for each of its runs."""
    pieces = reference.pieces
    predictor = replace(reference.predictor, typical_change=_typical_change(reference))
    if not pieces:
        return predictor, []
    inputs = np.vstack([piece.values[:, len(predictor.weights) :] for piece in pieces])
    predictor = replace(predictor, update_rates=np.mean(rests(inputs) == 0, axis=0))
    # Another run starts wherever the time goes back.
    run_starts = [k for k in range(1, len(pieces)) if pieces[k].times[0] <= pieces[k - 1].times[-1]]
    first_rows = np.cumsum([0, *(len(piece.times) for piece in pieces)])
    runs = []
    for first, last in pairwise([0, *run_starts, len(pieces)]):
        start = first_rows[first]
        stop = first_rows[last]
        held_out = None if reference.held_out_errors is None else reference.held_out_errors[start:stop]
        never_absent = np.zeros((stop - start, signals), bool)
        runs.append(Series(predictor, pieces[first:last], never_absent, held_out))
    return predictor, runs


def decays(rows: int, scales: Floats) -> Floats:
    """exp(−row / τ) (row × time scale), which is the effect of an unknown start. It never gets subnormal."""
    exponents = np.arange(rows)[:, None] / scales
    return np.asarray(np.exp(-np.minimum(exponents, 100)))


def _remove_decays(residuals: Floats, scales: Floats) -> None:
    """Project the `decays` out of the residuals (row × node) in place."""
    basis = orthonormal_basis(decays(len(residuals), scales))
    residuals -= basis @ (basis.T @ residuals)


def _typical_change(reference: Reference) -> float:
    """The mean absolute change of a reading over one step, at the median node."""
    nodes = len(reference.predictor.weights)
    changes = [np.diff(piece.values[:, :nodes], axis=0) for piece in reference.pieces]
    never_empty = np.vstack([np.zeros((1, nodes)), *changes])
    return float(np.median(np.abs(never_empty).mean(axis=0)))


def _extended_by_filter_memory(absent: Mask, most_rows: float) -> Mask:
    """The outages (row × signal), each extended for as long as the filters remember its interpolated values.

    That is as long as the outage lasted, and at most `most_rows`.
    """
    rows = np.arange(len(absent))[:, None]
    last_present = np.maximum.accumulate(np.where(absent, -1, rows))
    memory = np.minimum(rows - last_present, most_rows)
    remembered_until = np.maximum.accumulate(np.where(absent, rows + memory, -1))
    return np.asarray(remembered_until >= rows)


def _rows_per_batch(bank: FilterBank) -> int:
    """How many rows are filtered at a time, to bound the memory that their taps take."""
    return max(TABLE_CELLS // bank.regressors, 256)
