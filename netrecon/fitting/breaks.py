"""The test for structural breaks: dates within a log at which some links change. docs/changes.md explains it.

1. The sup-LM test (Andrews, 1993) takes the largest score statistic of any pair after any block of time. Its critical
   value allows for that search by Bonferroni's inequality. Most logs pass it, and need nothing more.
2. Stepwise regression chooses the terms that change at that date, and least squares refines the date (Bai, 1997).
3. A pair counts as changed if its step is also significant by the jackknife over the blocks.
4. Binary segmentation repeats this on both sides of a date. Each date is then tested again between its neighbours.

Dates are counted in blocks. `block_equations` holds the algebra.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri, stdtrit

from netrecon.fitting.block_equations import BlockEquations, Step, jackknifed_steps, squares_by_date
from netrecon.model.arrays import Floats, Ints
from netrecon.model.chances import FALSE_ALARM, SIGNIFICANCE, Z_95

# Each side of a break has this many blocks or more, so that the jackknife can leave one out.
_LEAST_SIDE = 2
# The dates that are tried within a block. With twenty blocks, they are half a percent of the log apart.
_DATES_PER_BLOCK = 10
# The likelihood ratio statistic of a date exceeds x with the chance 1 − (1 − exp(−x/2))² (Hansen, 2000).
_DATE_LIMIT = float(-2 * np.log(1 - np.sqrt(1 - SIGNIFICANCE)))
# The sums do not show how the information is spread within a block, so the range of a date gets this many more blocks.
_DATE_MARGIN = 1
DEBUG = []


@dataclass(frozen=True)
class Break:
    """A change of some links. Its dates are shares of the log's length."""

    date: float
    earliest: float  # the change lies between this date and the next
    latest: float
    changed: Ints  # the keys of the pairs that have changed
    suspected: Ints  # the keys of the pairs whose step is significant at 5%, with no allowance for the search


def find_breaks(groups: Sequence[BlockEquations], tolerances: Floats) -> list[Break]:
    """The breaks in the order of time. The groups hold the equations of all nodes, on the same blocks of time.

    `tolerances` (nodes × nodes) has, at the key of each pair, the largest change that does not count.
    """
    blocks = len(groups[0].shares)
    search = _Search(groups, tolerances.ravel())
    dates = search.segmentation(range(blocks))
    while True:
        limits = [-_DATE_MARGIN, *dates, blocks + _DATE_MARGIN]
        found = [search.best_break(_between(*limits[number : number + 3 : 2])) for number in range(len(dates))]
        confirmed = [each for each in found if each is not None and len(each.changed)]
        if len(confirmed) == len(dates):
            break
        # Without a false date, its neighbours are tested on more blocks.
        del dates[next(number for number, each in enumerate(found) if each is None or not len(each.changed))]
    return [
        replace(each, date=each.date / blocks, earliest=each.earliest / blocks, latest=each.latest / blocks)
        for each in confirmed
    ]


def _between(start: float, end: float) -> range:
    """The blocks that lie between two dates, and clear of both."""
    return range(round(start + _DATE_MARGIN), round(end - _DATE_MARGIN))


@dataclass(frozen=True)
class _Search:
    """The search for breaks in ranges of blocks. It keeps the outcome for each range."""

    groups: Sequence[BlockEquations]
    tolerances: Floats
    _outcomes: dict[range, Break | None] = field(default_factory=dict)

    def segmentation(self, blocks: range) -> list[float]:
        """The dates of all likely breaks within these blocks, by binary segmentation."""
        found = self.best_break(blocks)
        if found is None:
            return []
        earlier = self.segmentation(_between(blocks.start - _DATE_MARGIN, found.date))
        later = self.segmentation(_between(found.date, blocks.stop + _DATE_MARGIN))
        return [*earlier, found.date, *later]

    def best_break(self, blocks: range) -> Break | None:
        """The likeliest break within these blocks, with its dates in blocks. The jackknife may confirm no pair."""
        if len(blocks) < 2 * _LEAST_SIDE:
            return None
        if blocks not in self._outcomes:
            segment = _Segment([group.within(blocks) for group in self.groups], self.tolerances, blocks)
            self._outcomes[blocks] = segment.best_break()
        return self._outcomes[blocks]


class _Segment:
    """The test for one break within a range of blocks. Its dates count from the first of them."""

    def __init__(self, groups: list[BlockEquations], tolerances: Floats, blocks: range) -> None:
        self._groups = groups
        self._blocks = blocks
        self._terms = np.concatenate([group.terms.ravel() for group in groups])
        term_count = max(self._terms.max() + 1, len(tolerances))
        self._tolerances = np.pad(tolerances, (0, term_count - len(tolerances)))
        self._is_pair = np.zeros(term_count, bool)
        self._is_pair[self._terms[self._terms < len(tolerances)]] = True
        self._pair_count = max(int(self._is_pair.sum()), 1)
        self._critical_value = float(-ndtri(FALSE_ALARM / 2 / self._pair_count))

    def best_break(self) -> Break | None:
        """Steps 1 to 3. None if no pair passes the first."""
        first_date = self._sup_lm_date()
        if first_date is None:
            return None
        chosen, _, _ = self._stepwise(first_date)
        if not len(chosen):
            return None
        date, _, _ = self._dated(chosen)
        chosen, scores, information = self._stepwise(date)
        if not len(chosen):
            return None
        date, earliest, latest = self._dated(chosen)

        suspected = self._is_pair & (self._statistics(self._pooled(scores), self._pooled(information)) > Z_95)
        start = self._blocks.start
        return Break(
            date=start + date,
            earliest=start + earliest - _DATE_MARGIN,
            latest=start + latest + _DATE_MARGIN,
            changed=self._confirmed(date, chosen, scores, information),
            suspected=np.flatnonzero(suspected),
        )

    def _pooled(self, values: Sequence[Floats]) -> Floats:
        """The sum for each term of a value of each coefficient, given as column × equation for each group."""
        flat = np.concatenate([each.ravel() for each in values])
        return np.asarray(np.bincount(self._terms, flat, len(self._tolerances)), float)

    def _statistics(self, scores: Floats, information: Floats) -> Floats:
        """By how many standard errors the step of each term exceeds its tolerance."""
        excess = np.abs(scores) - self._tolerances * information
        statistics: Floats = excess / np.sqrt(information + np.finfo(float).tiny)
        return statistics

    def _sup_lm_date(self) -> int | None:
        """The end of the block after which some pair has the largest statistic, if that is significant."""
        scores, information = zip(*(group.cumulative_scores() for group in self._groups), strict=True)
        dates = range(_LEAST_SIDE, len(self._blocks) - _LEAST_SIDE + 1)
        largest = []
        for date in dates:
            pooled_scores = self._pooled([each[date - 1] for each in scores])
            pooled_information = self._pooled([each[date - 1] for each in information])
            largest.append(self._statistics(pooled_scores, pooled_information)[self._is_pair].max(initial=0))
        DEBUG.append(("sup", self._blocks, round(max(largest), 1)))
        if max(largest) < -ndtri(FALSE_ALARM / 2 / self._pair_count / len(dates)):
            return None
        return dates[int(np.argmax(largest))]

    def _stepwise(self, date: float) -> tuple[Ints, list[Floats], list[Floats]]:
        """The terms that step at this date, and the scores and the information of all coefficients given those.

        Each round drops the weakest chosen term if it is not significant, and otherwise adds the strongest other one.
        No term enters twice. Terms other than pairs compete too, so that a new offset or gain is not put on a link.
        """
        steps = [Step(group, date) for group in self._groups]
        scores = [np.zeros(group.terms.shape) for group in self._groups]
        information = [np.zeros(group.terms.shape) for group in self._groups]
        is_chosen = np.zeros(len(self._tolerances), bool)
        has_entered = np.zeros(len(self._tolerances), bool)
        moved_term = None
        while True:
            for number, group in enumerate(self._groups):
                is_stale = (
                    np.ones(len(group.factors), bool) if moved_term is None else (group.terms == moved_term).any(0)
                )
                for equation in np.flatnonzero(is_stale).tolist():
                    columns = np.flatnonzero(is_chosen[group.terms[:, equation]])
                    scores[number][:, equation], information[number][:, equation] = steps[number].scores(
                        equation, columns
                    )
            pooled_scores = self._pooled(scores)
            pooled_information = self._pooled(information)
            strengths = np.abs(pooled_scores) / np.sqrt(pooled_information + np.finfo(float).tiny)
            may_leave = is_chosen & (strengths < self._critical_value)
            may_enter = ~has_entered & (self._statistics(pooled_scores, pooled_information) > self._critical_value)
            if may_leave.any():
                moved_term = np.where(may_leave, strengths, np.inf).argmin()
            elif may_enter.any():
                moved_term = np.where(may_enter, strengths, 0).argmax()
            else:
                return np.flatnonzero(is_chosen), scores, information
            is_chosen[moved_term] = not is_chosen[moved_term]
            has_entered[moved_term] = True

    def _dated(self, chosen: Ints) -> tuple[float, float, float]:
        """The date at which steps in these terms fit best, and the two ends of its 95% confidence set."""
        count = (len(self._blocks) - 2 * _LEAST_SIDE) * _DATES_PER_BLOCK + 1
        dates = _LEAST_SIDE + np.arange(count) / _DATES_PER_BLOCK
        squares = sum(squares_by_date(group, dates, _columns_of(group, chosen)) for group in self._groups)
        plausible = dates[squares <= np.min(squares) + _DATE_LIMIT]
        return float(dates[np.argmin(squares)]), float(plausible[0]), float(plausible[-1])

    def _confirmed(self, date: float, chosen: Ints, scores: list[Floats], information: list[Floats]) -> Ints:
        """The chosen pairs whose steps are significant by the jackknife too, which assumes nothing within a block."""
        blocks = len(self._blocks)
        pooled_information = self._pooled(information)
        refits = np.zeros((blocks, len(chosen)))
        for group, group_information in zip(self._groups, information, strict=True):
            columns_by_equation = _columns_of(group, chosen)
            if not columns_by_equation:
                continue
            equations, columns = np.nonzero(np.isin(group.terms, chosen).T)
            terms = group.terms[columns, equations]
            weights = group_information[columns, equations] / pooled_information[terms]
            refits += (jackknifed_steps(group, date, columns_by_equation) * weights) @ (terms[:, None] == chosen)
        errors = np.sqrt((blocks - 1) * refits.var(0) / self._groups[0].overlap)
        excess = np.abs(self._pooled(scores)[chosen]) / pooled_information[chosen] - self._tolerances[chosen]
        critical_value = -stdtrit(blocks - 2, FALSE_ALARM / 2)
        DEBUG.append(
            (
                "jack",
                self._blocks,
                date,
                [
                    (int(t), round(e * i**0.5, 1), round(e / s, 1))
                    for t, e, s, i in zip(
                        chosen.tolist(), excess.tolist(), errors.tolist(), pooled_information[chosen].tolist()
                    )
                    if self._is_pair[t]
                ],
                len(chosen),
            )
        )
        return chosen[self._is_pair[chosen] & (excess > critical_value * errors)]


def _columns_of(group: BlockEquations, terms: Ints) -> dict[int, Ints]:
    """For each equation of the group that has any of these terms, their columns."""
    is_among = np.isin(group.terms, terms)
    return {equation: np.flatnonzero(is_among[:, equation]) for equation in np.flatnonzero(is_among.any(0)).tolist()}
