"""The sums over a stretch's residuals from which the tests on the model are computed.

For each signature p, the residuals e are regressed on p at both ends, by weighted least squares:

    δ = score / information,    score = Σ_ends pᵀe / σ²,    information = Σ_ends pᵀp / σ²,

where σ² is the variance of that end's residuals. The mean over the stretch is first removed from p and e, because the
weather moves it from day to day. The sums of several stretches can be added.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from netrecon.fitting.tap_tables import TapTable
from netrecon.model.arrays import EPSILON, RIDGE, Floats, Ints, Mask
from netrecon.model.filter_bank import FilterBank
from netrecon.monitoring.nonlinear import NonlinearTable
from netrecon.monitoring.predictor import Predictor
from netrecon.monitoring.signatures import Kind, Signatures

_TINY = np.finfo(float).tiny


class ResidualSums(NamedTuple):
    """The sums of one or more stretches, with a row for each."""

    score: Floats  # stretch × signature
    information: Floats  # stretch × signature
    excitation: Floats  # stretch × signature: pᵀp over both ends, without the mean of p
    signature_squares: Floats  # stretch × signature × end: pᵀp, with the mean of p
    squares: Floats  # stretch × node: eᵀe
    fluctuation_squares: Floats  # stretch × node: eᵀe without what a constant and the node's own past explain
    round_off: Floats  # stretch × node: the eᵀe that round-off alone could give, with noise through any nonlinear links
    counts: Floats  # stretch × node: the usable steps

    @classmethod
    def of(
        cls,
        signatures: Signatures,
        predictor: Predictor,
        tables: Iterable[tuple[TapTable, Floats]],
        matrices: list[csr_array],
    ) -> "ResidualSums":
        """The sums of one stretch, from a table for each of its pieces.

        Each table comes with its residuals (node × step), which are 0 at unusable steps. `matrices` are those of
        `Signatures.matrices`.
        """
        parts = [_table_sums(signatures, predictor, matrices, table, residuals) for table, residuals in tables]
        return cls._make(np.sum(field, axis=0, keepdims=True) for field in zip(*parts, strict=True))

    @classmethod
    def joined(cls, parts: Iterable["ResidualSums"]) -> "ResidualSums":
        """The rows of all parts, one after the other."""
        return cls._make(np.concatenate(field) for field in zip(*parts, strict=True))

    def selected(self, stretches: Mask) -> "ResidualSums":
        """The rows of these stretches."""
        return ResidualSums._make(field[stretches] for field in self)

    def rms_of(self, squares: Floats) -> Floats:
        """The root mean square at each node, from a sum of squares over the steps of all stretches."""
        rms: Floats = np.sqrt(squares / np.maximum(self.counts.sum(axis=0), 1))
        return rms

    @property
    def rms(self) -> Floats:
        """The root mean square of each node's residuals, over all stretches."""
        return self.rms_of(self.squares.sum(axis=0))

    @property
    def steps(self) -> Floats:
        """The usable steps of each stretch, at the node that has the most."""
        steps: Floats = self.counts.max(axis=1)
        return steps


def _table_sums(
    signatures: Signatures, predictor: Predictor, matrices: list[csr_array], table: TapTable, residuals: Floats
) -> ResidualSums:
    """The sums of one table, without the axis of the stretches.

    A link whose stored heat changes also changes how each end depends on its own past. So for such a signature, the
    node's own past is projected out of p and e, and not just the mean.
    """
    bank = predictor.model.bank
    nodes, steps = residuals.shape
    node_taps = table.columns[: bank.constant_column].reshape(-1, bank.width, steps)[:nodes]
    counts = table.usable.sum(axis=1).astype(float)
    with_storage = np.column_stack([signatures.kind == Kind.SCALED_WITH_STORAGE] * 2)
    has_transient = len(table.transient) > 0
    settled_columns = table.without_transient(table.columns, table.in_use) if has_transient else table.columns
    # The taps of hidden nodes start at a guess, so their transient is no part of what a change would leave.
    sized_columns = settled_columns if bank.of_hidden_nodes else table.columns

    bases = _own_past_bases(bank, table, node_taps)
    means = residuals.sum(axis=1) / np.maximum(counts, 1)
    centred = residuals - table.usable * means[:, None]
    fluctuations = residuals - (residuals[:, None] @ bases.mT @ bases)[:, 0]
    fluctuation_squares = _row_squares(fluctuations)

    # These are signature × end. They are filled node by node, so that the values of p stay in the processor's cache.
    signature_squares = np.empty(signatures.node.shape)
    excitation = np.empty(signatures.node.shape)
    products = np.empty(signatures.node.shape)
    for node, (matrix, basis) in enumerate(zip(matrices, bases, strict=True)):
        ends = np.nonzero(signatures.node == node)
        unusable = np.flatnonzero(~table.usable[node])
        values = _zeroed_at(matrix @ sized_columns, unusable)
        signature_squares[ends] = _row_squares(values)
        if has_transient:
            values = _zeroed_at(matrix @ settled_columns, unusable)
        totals = values @ table.usable[node, :, None].astype(float)
        values -= totals / max(counts[node], 1)
        values = _zeroed_at(values, unusable)
        node_products = values @ centred[node]
        if isinstance(table, NonlinearTable):
            node_products -= matrix @ table.noise_products
        stores_heat = np.flatnonzero(with_storage[ends])
        with_own_past = values[stores_heat]
        without_own_past = with_own_past - with_own_past @ basis.T @ basis
        values[stores_heat] = without_own_past
        node_products[stores_heat] = without_own_past @ fluctuations[node]
        products[ends] = node_products
        excitation[ends] = _row_squares(values)

    # Each end is weighted by what its own regression leaves in this stretch, so that a disturbed night counts for less.
    unexplained = np.where(with_storage, fluctuation_squares[signatures.node], _row_squares(centred)[signatures.node])
    unexplained -= products**2 / np.maximum(excitation, _TINY)
    own_past_terms = np.where(with_storage, bank.width - 1, 0)
    degrees_of_freedom = counts[signatures.node] - 2 - len(table.transient) - own_past_terms
    # Solving for the exact step keeps about half of the digits, at worst.
    round_off = EPSILON * (node_taps[:, 1] ** 2).sum(axis=1) + _TINY**0.5
    if isinstance(table, NonlinearTable):
        round_off += table.noise_squares
    # An unusually still night counts for no more than a usual one. Its residuals are sensor noise, which is in p too.
    least_unexplained = round_off + predictor.variance * counts
    inverse_variance = np.maximum(degrees_of_freedom, 0) / np.maximum(unexplained, least_unexplained[signatures.node])
    return ResidualSums(
        score=(products * inverse_variance).sum(axis=1),
        information=(excitation * inverse_variance).sum(axis=1),
        excitation=excitation.sum(axis=1),
        signature_squares=signature_squares,
        squares=_row_squares(residuals),
        fluctuation_squares=fluctuation_squares,
        round_off=round_off,
        counts=counts,
    )


def _own_past_bases(bank: FilterBank, table: TapTable, node_taps: Floats) -> Floats:
    """For each node, an orthonormal basis (node × row × step) of a constant, the transient and the node's own past.

    The own past is every tap but the first, which holds the end of the step. Only free kernels use any of it.
    """
    own_past = node_taps[:, 1:] if bank.has_free_kernels else node_taps[:, :0]
    shared = np.vstack([np.ones(node_taps.shape[2]), table.transient])
    shared_by_node = np.broadcast_to(shared, (len(node_taps), *shared.shape))
    rows = np.concatenate([shared_by_node, own_past], axis=1)
    if not table.usable.all():
        rows = rows * table.usable[:, None]
    return _orthonormal(rows)


def _orthonormal(rows: Floats) -> Floats:
    """An orthonormal basis of the rows of each matrix (… × row × step), from the eigenvectors of its Gram matrix.

    With the rows A scaled to length 1 and A Aᵀ = V Λ Vᵀ, the basis is Λ^-½ Vᵀ A. A direction that the Gram matrix
    cannot resolve gives a row of 0.
    """
    gram = rows @ rows.mT
    lengths = np.sqrt(np.einsum("...ii->...i", gram))[..., None]
    lengths[lengths == 0] = 1
    eigenvalues, eigenvectors = np.linalg.eigh(gram / lengths / lengths.mT)
    inverse_roots = np.where(eigenvalues > RIDGE, 1, 0) / np.sqrt(np.maximum(eigenvalues, RIDGE))
    transform = eigenvectors * inverse_roots[..., None, :] / lengths
    return np.asarray(transform.mT @ rows)


def _row_squares(rows: Floats) -> Floats:
    squares: Floats = np.vecdot(rows, rows)
    return squares


def _zeroed_at(rows: Floats, steps: Ints) -> Floats:
    """The same array (row × step), set to 0 at these steps in place."""
    rows[:, steps] = 0
    return rows
