"""The rows of one stretch, kept so that its residuals can be computed again under another hypothesis."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netrecon.fitting.grid import Piece
from netrecon.fitting.tap_tables import FilterCascade, TapTable
from netrecon.model.arrays import Floats, Ints
from netrecon.model.fitted import FittedModel
from netrecon.model.result import Preview
from netrecon.monitoring.predictor import Predictor
from netrecon.monitoring.residual_sums import ResidualSums
from netrecon.monitoring.series import decays
from netrecon.monitoring.signatures import Signatures
from netrecon.monitoring.stretches import Stretch

# The number of nodes that the figure of a check shows.
_DRAWN_NODES = 4


@dataclass(frozen=True)
class StretchData:
    """The pieces of one stretch. Each begins with some earlier rows, which only warm up the filters."""

    predictor: Predictor
    pieces: list[Piece]
    first_rows: list[int]  # of each piece: the row at which the stretch's first step begins
    free_signals: Ints  # these may have any effect on any node, like an input whose effect the baseline does not know

    @classmethod
    def of(cls, stretch: Stretch, free_signals: Ints) -> "StretchData":
        """The data of a stretch, after a warm-up as long as the filters' memory or as the stretch itself."""
        series = stretch.series
        warm_up = max(series.predictor.model.bank.memory, len(stretch.rows))
        pieces = []
        first_rows = []
        for number, start, end in series.parts(stretch.rows):
            piece = series.pieces[number]
            rows = slice(max(start - warm_up, 0), end + 1)
            part = replace(piece, times=piece.times[rows], values=piece.values[rows], measured=piece.measured[rows])
            pieces.append(part)
            first_rows.append(start - rows.start)
        return cls(series.predictor, pieces, first_rows, free_signals)

    def sums(self, signatures: Signatures, coefficients: Floats) -> ResidualSums:
        """The sums of the residuals of a model with this θ (node × regressor)."""
        matrices = signatures.matrices(self.predictor.model.bank)
        return ResidualSums.of(signatures, self.predictor, self._tables(coefficients), matrices)

    def under(self, model: FittedModel) -> "StretchData":
        """The same rows, with another model in place of the baseline's."""
        return replace(self, predictor=replace(self.predictor, model=model))

    def residuals(self) -> Floats:
        """The residuals (step × node) of all pieces, one after the other.

        Even a transient that has decayed is projected out, so that a model with slower poles gains no freedom. A driven
        log also loses their mean, as in the tests on the signatures.
        """
        model = self.predictor.model
        scales = np.array(model.bank.scales)
        if self.predictor.driven:
            scales = np.append(scales, np.inf)  # a constant
        parts = []
        for piece, first in zip(self.pieces, self.first_rows, strict=True):
            table = self._table(piece, first)
            table = replace(table, transient=decays(len(table.times), scales).T)
            parts.append(self._with_free_signals(table).errors(model.coefficients).T)
        return np.vstack(parts)

    def baseline_residuals(self) -> Floats:
        """The residuals (node × step) of all pieces under the baseline's model. They are 0 at unusable steps."""
        return np.hstack([residuals for _, residuals in self._tables(self.predictor.coefficients)])

    def rms(self) -> Floats:
        """The root mean square of each node's residuals under the baseline's model."""
        squares = np.zeros(self.predictor.model.bank.nodes)
        counts = np.zeros(len(squares))
        for table, residuals in self._tables(self.predictor.coefficients):
            squares += (residuals**2).sum(axis=1)
            counts += table.usable.sum(axis=1)
        rms: Floats = np.sqrt(squares / np.maximum(counts, 1))
        return rms

    def preview(self, ranked_nodes: Ints) -> Preview:
        """The first few of these nodes over the last piece, each simulated from its neighbours and the inputs."""
        model = self.predictor.model
        nodes = ranked_nodes[:_DRAWN_NODES]
        piece = self.pieces[-1]
        first = self.first_rows[-1]
        table = self._table(piece, first)
        if self.predictor.nonlinear is None:
            residuals = table.errors(model.coefficients)
        else:  # those of the table are prewhitened
            residuals = self.predictor.nonlinear.residuals(piece.values[first:]).T
        values = piece.values[first + 1 :, nodes]
        simulated = values - model.decoupled_response(residuals.T)[:, nodes]
        measured = np.where(piece.measured[first + 1 :, nodes], values, np.nan)
        return Preview(nodes, table.times, measured, simulated)

    def _tables(self, coefficients: Floats) -> Iterator[tuple[TapTable, Floats]]:
        """The table of each piece, with the residuals (node × step) that this θ and the free signals leave."""
        for piece, first in zip(self.pieces, self.first_rows, strict=True):
            table = self._with_free_signals(self._table(piece, first))
            yield table, table.errors(coefficients)

    def _table(self, piece: Piece, first: int) -> TapTable:
        """The table of the steps from the row `first` on."""
        model = self.predictor.model
        cascade = FilterCascade(model.bank, model.centre, piece.values[0])
        if first > 0:
            cascade.table(piece, slice(first + 1))
        return self.predictor.table(cascade, piece, slice(first, None))

    def _with_free_signals(self, table: TapTable) -> TapTable:
        """The table with the taps of the free signals added to its transient, which is projected out of residuals."""
        bank = self.predictor.model.bank
        # The fast taps come first. The last tap of a signal is its previous row, so that is rolled to the front.
        columns_by_signal = bank.columns_of(self.free_signals).reshape(-1, bank.width)
        fastest_first = np.roll(columns_by_signal, 1, axis=1).T.ravel()
        # Three quarters of the steps must remain as degrees of freedom.
        regressors = table.columns[fastest_first[: len(table.times) // 4]]
        regressors = regressors[regressors.any(axis=1)]
        if not len(regressors):
            return table
        # Each is scaled to a size of 1, so that none is lost in the round-off of another.
        scaled = regressors / np.abs(regressors).max(axis=1, keepdims=True)
        return replace(table, transient=np.vstack([table.transient, scaled]))
