"""Linear equations that are summed over each block of time, and the algebra of a step in their coefficients.

Some nodes share the m whitened rows  y = Z θ + e,  where θ has a column for each of those nodes. Block b contributes
y_b and Z_b to the rows. Its *share* is K_b = Z_b Z⁺, and its residual is r_b = y_b − K_b y. The shares add up to the
identity, and the residuals to 0.

Let a coefficient with the regressor c (m rows) be larger by δ before some date, and let a_b be the part of block b that
lies before that date. A fit of constant coefficients absorbs some of that step. With K = Σ K_b and A = Σ a_b K_b,

    E r_b = D_b c δ,    where    D_b = a_b K_b − K_b K⁻¹ A.

So δ follows from the moment condition  cᵀ Σ a_b (r_b − D_b c δ) = 0.  The covariance of r_b is about σ² K_b.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.model.arrays import EPSILON, Floats, Ints
from netrecon.solvers.linear_algebra import scaled_pseudoinverse

# The weight of the whole log in the fit to a part of it. It fixes what that part does not excite, such as the gain of
# an input that rests there, and is too small to affect the rest.
_WEIGHT_OF_WHOLE_LOG = np.sqrt(EPSILON)


@dataclass(frozen=True, kw_only=True)
class BlockEquations:
    """The sums of the equations of some nodes, and the coefficients in them that may change.

    A *term* is what changes. It is a pair of nodes, with a coefficient at each end that it acts on, or a single other
    coefficient. With n nodes, a pair has its key as its number, and the other terms are numbered from n² on.
    """

    shares: Floats  # block × row × row
    residuals: Floats  # block × row × equation
    columns: Floats  # row × column: the regressors
    terms: Ints  # column × equation: the term that each coefficient belongs to
    factors: Floats  # of each equation: the change of a coefficient for a unit change of its term
    # Column × equation: the multiple of its own column that an equation subtracts from each, as in x_j − x_i.
    # The own column of equation i is column i.
    own_multiples: Floats | None = None
    overlap: float = 1.0  # the sum of the squared weights that a sample has in the blocks

    def within(self, blocks: Sequence[int]) -> "BlockEquations":
        """The equations of these blocks, with the residuals of a fit to them alone."""
        if len(blocks) == len(self.shares):
            return self
        part = replace(self, shares=self.shares[blocks])
        residuals = self.residuals[blocks]
        residuals = residuals - part.shares @ np.linalg.solve(part.total, residuals.sum(0))
        return replace(part, residuals=residuals)

    @cached_property
    def total(self) -> Floats:
        """K (row × row), with a ridge."""
        total: Floats = self.shares.sum(0) + _WEIGHT_OF_WHOLE_LOG * np.eye(self.shares.shape[1])
        return total

    def regressors(self, equation: int) -> Floats:
        """Row × column: what each coefficient of this equation multiplies."""
        if self.own_multiples is None:
            return self.columns
        return self.columns - np.outer(self.columns[:, equation], self.own_multiples[:, equation])

    def variances(self, residuals: Floats) -> Floats:
        """σ² of each equation, from the scatter of its residuals (block × row × equation) among the blocks."""
        freedom = abs(np.trace(self.total)) * (1 - 1 / len(self.shares)) * self.overlap
        variances: Floats = np.einsum("bre,bre->e", residuals, residuals) / freedom
        return np.maximum(variances, np.finfo(float).tiny ** 0.25)  # its inverse is squared, and must not overflow

    def block_scores(self) -> tuple[Floats, Floats]:
        """What each block adds to the score of each term, and to its information (both block × column × equation).

        They are cᵀ r_b / σ² and cᵀ K_b c / σ², for a unit change of the term.
        """
        scores = self.columns.T @ self.residuals
        products = self.columns.T @ (self.shares @ self.columns)
        information = products.diagonal(axis1=1, axis2=2)[:, :, None]
        if self.own_multiples is not None:
            multiples = self.own_multiples
            count = len(self.factors)
            own_information = information[:, None, :count, 0]
            mixed = products[:, :, :count] + products[:, :count].transpose(0, 2, 1)
            information = information + multiples * (multiples * own_information - mixed)
            scores -= multiples * scores.diagonal(axis1=1, axis2=2)[:, None]
        variances = self.variances(self.residuals)
        return scores * (self.factors / variances), np.abs(information) * (self.factors**2 / variances)


class Step:
    """A step in the coefficients of some equations, after so many blocks."""

    def __init__(self, equations: BlockEquations, blocks_before: int) -> None:
        self._equations = equations
        self._is_before = np.arange(len(equations.shares)) < blocks_before  # a_b
        early = equations.shares[:blocks_before].sum(0)  # A
        self._absorbed = np.linalg.solve(equations.total, early)  # K⁻¹ A
        self._jacobian = early - early @ self._absorbed  # Σ a_b D_b
        self._moments = equations.residuals[:blocks_before].sum(0)  # Σ a_b r_b

        # The moments are (I − P) times the errors before the date, less P times those after it, for P = A K⁻¹.
        projection = np.linalg.solve(equations.total.T, early.T)  # Pᵀ
        from_before = _absolute_root(early) @ (np.eye(len(early)) - projection)
        from_after = _absolute_root(equations.total - early) @ projection
        self._root = np.linalg.qr(np.vstack([from_before, from_after]), mode="r")

    def scores(self, equation: int, chosen: Ints) -> tuple[Floats, Floats]:
        """For each column, the score of its term and the variance of that score, given steps in the other `chosen`.

        Their ratio estimates the step. For a chosen column this gives the Wald test, and for another the score test.
        """
        equations = self._equations
        regressors = equations.regressors(equation)
        stepping = regressors[:, chosen]
        inverse = _scaled_inverse(stepping.T @ self._jacobian @ stepping)
        steps = inverse @ stepping.T @ self._moments[:, equation]
        effect = stepping @ steps
        scores = regressors.T @ (self._moments[:, equation] - self._jacobian @ effect)

        roots = self._root @ regressors
        chosen_roots = roots[:, chosen]
        independent_roots = roots - chosen_roots @ (scaled_pseudoinverse(chosen_roots) @ roots)
        # A column that the chosen ones explain to half the digits is left with round-off.
        information = (independent_roots**2).sum(0) + np.sqrt(EPSILON) * (roots**2).sum(0)
        information[chosen] = 1 / np.maximum(((chosen_roots @ inverse.T) ** 2).sum(0), np.finfo(float).tiny ** 0.25)
        scores[chosen] = steps * information[chosen]

        explained = self._is_before[:, None] * (equations.shares @ effect) - equations.shares @ (
            self._absorbed @ effect
        )
        residuals = equations.residuals[:, :, equation] - explained
        variance = equations.variances(residuals[:, :, None])[0]
        factor = equations.factors[equation]
        return scores * factor / variance, information * factor**2 / variance


def jackknifed_steps(equations: BlockEquations, blocks_before: int, chosen: dict[int, Ints]) -> Floats:
    """The steps of the terms without each block in turn (block × coefficient).

    `chosen` maps an equation to its stepping columns, and gives the order of the coefficients.
    """
    owners = np.repeat(list(chosen), [len(columns) for columns in chosen.values()])
    stepping = np.hstack([equations.regressors(equation)[:, columns] for equation, columns in chosen.items()])
    residuals = equations.residuals[:, :, owners]
    steps = np.zeros((len(residuals), len(owners)))
    for block, kept in enumerate(1 - np.eye(len(residuals))):
        before = kept * (np.arange(len(kept)) < blocks_before)
        early = np.tensordot(before, equations.shares, 1)
        projected = np.linalg.solve((equations.total - equations.shares[block]).T, early.T @ stepping)  # Pᵀ c
        moments = stepping * np.tensordot(before, residuals, 1) - projected * np.tensordot(kept, residuals, 1)
        left_factors = (stepping - projected).T @ early
        for equation in chosen:
            own = owners == equation
            steps[block, own] = _scaled_inverse(left_factors[own] @ stepping[:, own]) @ moments[:, own].sum(0)
    unit_steps: Floats = steps / equations.factors[owners]
    return unit_steps


def deviance_by_date(equations: BlockEquations, dates: Floats, chosen: dict[int, Ints]) -> Floats:
    """For each date, −2 times the log-likelihood of a step there, up to a constant. The dates are counted in blocks.

    The blocks' scores cᵀ r_b are regressed on cᵀ D_b c. Each equation adds  d log(residual sum of squares),  where d is
    its degrees of freedom.
    """
    count = len(equations.shares)
    inverse = np.linalg.inv(equations.total)
    deviance = np.zeros(len(dates))
    for equation, columns in chosen.items():
        stepping = equations.regressors(equation)[:, columns]
        responses = equations.shares @ stepping  # block × row × coefficient
        whitener = scaled_pseudoinverse(_absolute_root(stepping.T @ equations.total @ stepping)).T
        information = np.einsum("rc,brc->b", stepping @ whitener.T, responses @ whitener.T)
        before = _parts_before(dates, np.abs(information))
        absorbed = inverse @ np.tensordot(before, responses, 1)  # date × row × coefficient
        own_effects = before[:, :, None, None] * (stepping.T @ responses)
        design = own_effects - (stepping.T @ equations.shares) @ absorbed[:, None]  # cᵀ D_b c, for each date and block
        scores = equations.residuals[:, :, equation] @ stepping

        design = (whitener @ design).reshape(len(dates), -1, len(columns))
        target = (scores @ whitener.T).ravel()
        basis, _ = np.linalg.qr(design)
        left_over = np.maximum(target @ target - ((target @ basis) ** 2).sum(1), EPSILON * (target @ target))
        freedom = (count - 2) * len(columns)
        deviance += freedom * np.log(left_over + np.finfo(float).tiny)
    return deviance


def _parts_before(dates: Floats, information: Floats) -> Floats:
    """a_b (date × block): the part of each block's information that lies before each date.

    The ends of a link differ more once it is cut. So the time on each side counts with that side's mean information.
    """
    early = np.clip(dates[:, None] - np.arange(len(information)), 0, 1)
    late = 1 - early
    early_information = early * (early @ information / early.sum(1))[:, None]
    late_information = late * (late @ information / late.sum(1))[:, None]
    parts: Floats = early_information / (early_information + late_information + np.finfo(float).tiny)
    return parts


def _scaled_inverse(matrix: Floats) -> Floats:
    """The pseudo-inverse of a square matrix, computed with a unit diagonal so that the columns' units do not matter."""
    lengths = np.sqrt(np.abs(matrix.diagonal()) + np.finfo(float).tiny ** 0.5)
    scales = np.outer(lengths, lengths)
    inverse: Floats = np.linalg.pinv(matrix / scales, rcond=np.sqrt(EPSILON)) / scales
    return inverse


def _absolute_root(matrix: Floats) -> Floats:
    """R with RᵀR equal to the symmetric part of the matrix, once its eigenvalues are made positive.

    Noise can make those of a share negative. The matrix is scaled to a unit diagonal first.
    """
    lengths = np.sqrt(np.abs(matrix.diagonal()) + np.finfo(float).tiny ** 0.5)
    eigenvalues, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(lengths, lengths))
    root: Floats = np.sqrt(np.abs(eigenvalues))[:, None] * vectors.T * lengths
    return root
