"""A log as the columns of a regression on the taps of a filter bank (see `model.filter_bank`).

The state in which the unmeasured masses started is unknown. Its effect is a sum of decaying exponentials, one for each
time scale of the bank. These *transients* are projected out of the regression.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_array

from netrecon.fitting.grid import Piece
from netrecon.model.arrays import EPSILON, Floats, Ints, Mask
from netrecon.model.filter_bank import SETTLING_TIME_CONSTANTS, FilterBank
from netrecon.model.filters import fill_with_averages
from netrecon.solvers.linear_algebra import orthonormal_basis

# A dense product does this many operations in the time that a sparse one does one.
_SPARSE_SLOWDOWN = 12
# A transient decays no further than exp(−this), so that there are no subnormal numbers.
_LARGEST_DECAY = 100


@dataclass(frozen=True)
class TapTable:
    """The equations of successive steps within one block of time."""

    columns: Floats  # column × step, as `FilterBank` lays them out
    usable: Mask  # node × step: both ends of the step were measured
    transient: Floats  # time scale × step: the transients that have not yet decayed
    times: Floats  # at the end of each step
    run: int
    block: int
    extended: Floats  # the same memory as the columns, and then the slower tap of each signal, if that was asked for
    slower_transient: Floats  # (0 or 1) × step: the transient of the slower tap
    shift: Floats | None = None  # what was subtracted from each extended row, as each part of a log has its own mean

    @property
    def logged(self) -> Floats:
        """The columns as the log has them, with the shift added back."""
        if self.shift is None:
            return self.columns
        return self.columns + self.shift[: len(self.columns), None]

    @property
    def in_use(self) -> Floats:
        """A weight for each step: 1 if some node can use it, and otherwise 0."""
        return np.asarray(self.usable.any(0), float)

    @property
    def freedom(self) -> int:
        """The degrees of freedom: the steps in use, less one for each transient."""
        return max(int(self.in_use.sum()) - len(self.transient), 0)

    def without_transient(self, values: Floats, weights: Floats) -> Floats:
        """The values (… × step) times the weights of the steps, with the weighted transients projected out."""
        weighted: Floats = values * weights
        if len(self.transient) and weights.any():
            basis = self._transient_basis(weights)
            weighted -= weighted @ basis @ basis.T
        return weighted

    def without_longer_transient(self, rows: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """These rows of `extended` times the weights, with all transients projected out, the slower one included.

        It also returns their coordinates (row × (0 or 1)) along the direction that the slower transient adds. Once
        that one has decayed, which it does last, nothing is projected out.
        """
        weighted = self.extended[rows]
        weighted *= weights
        if not len(self.slower_transient) or not weights.any():
            return weighted, weighted[:, :0]
        usual_basis = self._transient_basis(weights)
        slower = (self.slower_transient * weights).T
        length = float(np.linalg.norm(slower))
        for _ in range(2):  # Gram–Schmidt with reorthogonalisation: twice is enough (Kahan)
            slower -= usual_basis @ (usual_basis.T @ slower)
        orthogonal_length = float(np.linalg.norm(slower))
        basis = usual_basis
        if orthogonal_length > EPSILON * length:
            basis = np.hstack([usual_basis, slower / orthogonal_length])
        coordinates = weighted @ basis
        # This is  weighted −= coordinates · basisᵀ,  which BLAS does without a copy of all rows.
        dgemm(-1.0, basis, coordinates.T, 1.0, weighted.T, overwrite_c=True)
        return weighted, coordinates[:, usual_basis.shape[1] :]

    def errors(self, coefficients: Floats) -> Floats:
        """The residual (node × step) of each node's change under the coefficients θ (node × regressor).

        The transients are projected out, and it is 0 where a step is not usable.
        """
        regressors = coefficients.shape[1]
        sparse_is_faster = _SPARSE_SLOWDOWN * np.count_nonzero(coefficients) < coefficients.size
        matrix = csr_array(coefficients) if sparse_is_faster else coefficients
        errors: Floats = self.columns[regressors:] - matrix @ self.columns[:regressors]
        if not len(self.transient):
            errors *= self.usable
            return errors
        if self.usable.all():
            return self.without_transient(errors, np.ones(len(self.times)))
        # Each node has its own usable steps, and so its own projection.
        by_node = zip(errors, self.usable, strict=True)
        return np.array([self.without_transient(error, usable.astype(float)) for error, usable in by_node])

    def _transient_basis(self, weights: Floats) -> Floats:
        """An orthonormal basis (step × direction) of the weighted transients, without the slower one."""
        if not len(self.transient):
            return np.zeros((len(weights), 0))
        return orthonormal_basis((self.transient * weights).T)


class FilterCascade:
    """The filters of all signals, which keep their state from one table to the next."""

    def __init__(self, taps: FilterBank, centre: Floats, first: Floats, *, extended: bool = False) -> None:
        """The filters start as if each signal had always had its `first` value. `centre` is subtracted from all values.

        With `extended`, each signal also gets the one slower tap of `taps.longer()`.
        """
        self._bank = taps
        self._centre = centre
        all_scales = np.array(taps.longer().scales if extended else taps.scales)
        self._usual_scales = all_scales[: len(taps.scales)]
        self._slower_scales = all_scales[len(taps.scales) :]  # one, or none
        self._state = taps.at_rest(first - centre)
        self._slower_state: Floats | None = first - centre if extended else None
        self._steps_done = 0

    def table(self, piece: Piece, rows: slice, block: int = 0) -> TapTable:
        """The table of the steps between these rows of the piece. The next call must start at the last of them."""
        bank = self._bank
        values = piece.values[rows] - self._centre
        steps = len(values) - 1
        transient = self._transients(steps, self._usual_scales)
        slower_transient = self._transients(steps, self._slower_scales)
        self._steps_done += steps

        usual_columns = bank.regressors + bank.nodes
        slower_columns = 0 if self._slower_state is None else bank.signals
        extended = np.empty((usual_columns + slower_columns, steps))
        taps = extended[: bank.constant_column].reshape(bank.signals, bank.width, -1)  # a view, which `along` fills
        _, self._state = bank.run(self._state, values[1:], taps)
        extended[bank.constant_column] = 1
        extended[bank.regressors : usual_columns] = np.diff(values[:, : bank.nodes], axis=0).T
        if self._slower_state is not None:
            self._slower_state = self._fill_slower_taps(extended[usual_columns:], taps, self._slower_state)

        measured = piece.measured[rows]
        usable = (measured[1:] & measured[:-1]).T
        return TapTable(
            columns=extended[:usual_columns],
            usable=usable,
            transient=transient,
            times=piece.times[rows][1:],
            run=piece.run,
            block=block,
            extended=extended,
            slower_transient=slower_transient,
        )

    def _fill_slower_taps(self, out: Floats, taps: Floats, start: Floats) -> Floats:
        """Fill `out` (signal × step) with the exponential average of the slowest usual tap. Return its next state."""
        slowest = -2  # the last tap is the previous sample, and the one before it is the slowest average
        decay = np.exp(-1 / self._slower_scales[0])
        out[:, 0] = start
        fill_with_averages(out[:, 1:], taps[:, slowest, 1:], decay, start)
        state: Floats = decay * out[:, -1] + (1 - decay) * self._state[slowest]
        return state

    def _transients(self, steps: int, scales: Floats) -> Floats:
        """exp(−step / τ) (time scale × step) for those time scales τ whose transient has not yet decayed."""
        scales = scales[self._steps_done < SETTLING_TIME_CONSTANTS * scales]
        transients: Floats = np.exp(-np.minimum(np.arange(steps) / scales[:, None], _LARGEST_DECAY))
        return transients
