"""The test for structural breaks, which are dates within a log at which some links change.

1. The sup-LM test (Andrews, 1993) takes the largest score statistic of any pair after any block of time. Its critical
   value allows for that search by Bonferroni's inequality. Most logs pass it, and need nothing more.
2. Stepwise regression chooses the terms that change at that date, and least squares refines the date.
3. A pair counts as changed if its step is also significant by the jackknife over the blocks.
4. Binary segmentation repeats this on both sides of a date. Each date is then tested again between its neighbours.

A change that is undone later hardly shows in step 1, so that step also tries each inner span of blocks. Dates are
counted in blocks. `block_equations` holds the algebra.

Steps 1 and 3 each have the level 0.1%. Step 1 takes the variance of each node's errors from the scatter among the
blocks, so slow noise raises its limit. Step 3 uses Student's t. In both, it is the excess of a change over its
tolerance that must be significant.

The test has these limits:

- Each pair is tested alone, so changes of many links at once do not add up to more evidence. It takes more data to show
  that a link has changed than that it exists.
- A change adds to the scatter among the blocks. So in a network of a few nodes, above all a directed one, even a clear
  change can be missed. On precise data the log is then a misfit.
- Each side of a date needs two blocks. With twenty, a change in the first or the last tenth of the log is dated at the
  edge of that tenth or is missed, and two changes must be about 15% of the log apart.
- The sums do not show the inside of a block, so a date is good only to a few percent of the log, even on exact data.
- Only the steps of pairs are reported. A new leak or gain of an input is not, and may make the log a misfit. A new
  capacity, or a sensor whose gain or offset jumps, can be reported as a change of the links at or near its node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from netrecon.fitting.block_equations import BlockEquations, Step, deviance_by_date, jackknifed_steps
from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.chances import FALSE_ALARM, SIGNIFICANCE, Z_95

# Each side of a break has this many blocks or more, so that the jackknife can leave one out.
_LEAST_SIDE = 2
# The dates that are tried within a block. With twenty blocks, they are half a percent of the log apart.
_DATES_PER_BLOCK = 10
# The likelihood ratio statistic of the true date is below x with the chance (1 − exp(−x/2))². This x gives 95%.
_DATE_LIMIT = float(-2 * np.log(1 - np.sqrt(1 - SIGNIFICANCE)))
# The sums do not show how the information is spread within a block, so the range of a date gets one more on each side.
_DATE_MARGIN = 1
# The window of a block reaches this far into the next, as in `TimeBlocks`.
_WINDOW_REACH = 0.25
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Break:
    """A change of some links. Its dates are shares of the log's length."""

    date: float
    earliest: float  # the change lies between this date and `latest`
    latest: float
    changed: Ints  # the keys of the pairs that have changed
    suspected: Ints  # the keys of the pairs whose step is significant at 5%, with no allowance for the search


def find_breaks(groups: Sequence[BlockEquations], tolerances: Floats) -> list[Break]:
    """The breaks in the order of time. The groups hold the equations of all nodes, on the same blocks of time.

    `tolerances` (nodes × nodes) has, at the key of each pair, the largest change that does not count.
    """
    blocks = len(groups[0].shares)
    search = _Search(groups, _Terms(groups, tolerances))
    dates = search.segmentation(range(blocks))
    breaks: list[Break] = []
    while len(breaks) < len(dates):
        number = len(breaks)
        neighbours = [-_DATE_MARGIN, *dates, blocks + _DATE_MARGIN]
        found = search.best_break(_between(neighbours[number], neighbours[number + 2]))
        if found is not None and len(found.changed):
            breaks.append(found)
        else:
            # Without this false date, the others are tested again on more blocks.
            del dates[number]
            breaks = []
    return [
        replace(each, date=each.date / blocks, earliest=each.earliest / blocks, latest=each.latest / blocks)
        for each in breaks
    ]


def _between(start: float, end: float) -> range:
    """The blocks that lie between two dates, and clear of both."""
    return range(round(start + _DATE_MARGIN), round(end - _DATE_MARGIN))


class _Terms:
    """All terms that may change, by their numbers. Only pairs are reported, and only they have a tolerance."""

    def __init__(self, groups: Sequence[BlockEquations], tolerances: Floats) -> None:
        self._of_coefficients = np.concatenate([group.terms.ravel() for group in groups])
        self.count = max(int(self._of_coefficients.max()) + 1, tolerances.size)
        self.tolerances = np.pad(tolerances.ravel(), (0, self.count - tolerances.size))
        self.is_pair: Mask = np.zeros(self.count, bool)
        self.is_pair[self._of_coefficients[self._of_coefficients < tolerances.size]] = True

    def pooled(self, values: Sequence[Floats]) -> Floats:
        """Each term's sum of a value of its coefficients, which is given as column × equation for each group."""
        flat = np.concatenate([each.ravel() for each in values])
        return np.asarray(np.bincount(self._of_coefficients, flat, self.count), float)

    def critical_value(self, tests_per_pair: int = 1) -> float:
        """The number of standard errors that noise exceeds in any of all pairs' tests with the chance `FALSE_ALARM`."""
        tests = max(int(self.is_pair.sum()), 1) * tests_per_pair
        return float(-ndtri(FALSE_ALARM / 2 / tests))


@dataclass(frozen=True)
class _Search:
    """The search for breaks in ranges of blocks. It keeps the outcome for each range."""

    groups: Sequence[BlockEquations]
    terms: _Terms
    _lasting: dict[range, Break | None] = field(default_factory=dict)

    def segmentation(self, blocks: range) -> list[float]:
        """The dates of all likely breaks within these blocks, by binary segmentation."""
        if len(blocks) < 2 * _LEAST_SIDE:
            return []
        segment = self._segment(blocks)
        found = self._lasting[blocks] = segment.lasting_change()
        dates = segment.passing_change() if found is None else [found.date]
        if not dates:
            return []
        earlier = self.segmentation(_between(blocks.start - _DATE_MARGIN, dates[0]))
        later = self.segmentation(_between(dates[-1], blocks.stop + _DATE_MARGIN))
        return [*earlier, *dates, *later]

    def best_break(self, blocks: range) -> Break | None:
        """The likeliest break within these blocks, with its dates in blocks. The jackknife may confirm no pair."""
        if len(blocks) < 2 * _LEAST_SIDE:
            return None
        if blocks not in self._lasting:
            self._lasting[blocks] = self._segment(blocks).lasting_change()
        return self._lasting[blocks]

    def _segment(self, blocks: range) -> "_Segment":
        return _Segment([group.within(blocks) for group in self.groups], self.terms, blocks)


class _Selection(NamedTuple):
    """The terms that step at a date. The scores and information are column × equation, for each group."""

    groups: list[BlockEquations]  # without the blocks that hold the date
    blocks_before: int
    chosen: Ints
    scores: list[Floats]
    information: list[Floats]


@dataclass(frozen=True)
class _Segment:
    """The test for one change within a range of blocks. Its private methods count dates from the first of them."""

    groups: list[BlockEquations]
    terms: _Terms
    blocks: range

    def lasting_change(self) -> Break | None:
        """Steps 1 to 3. None if no term changes."""
        span = self._sup_lm([(0, end) for end in self._inner_edges])
        if span is None:
            return None
        date: float = span[1]
        # The first choice of terms is made at the edge of a block, and the second at the date that the first gives.
        for _ in range(2):
            selection = self._stepwise(date)
            if not len(selection.chosen):
                return None
            date, earliest, latest = self._dated(selection.chosen)

        scores = self.terms.pooled(selection.scores)
        statistics = _beyond_tolerance(scores, self.terms.pooled(selection.information), self.terms.tolerances)
        return Break(
            date=self.blocks.start + date,
            earliest=self.blocks.start + earliest - _DATE_MARGIN,
            latest=self.blocks.start + latest + _DATE_MARGIN,
            changed=self._confirmed(selection),
            suspected=np.flatnonzero(self.terms.is_pair & (statistics > Z_95)),
        )

    def passing_change(self) -> list[float]:
        """The two dates of a change that is undone later, or an empty list."""
        edges = self._inner_edges
        span = self._sup_lm([(start, end) for start in edges for end in edges if end - start > _LEAST_SIDE])
        return [self.blocks.start + edge for edge in span or ()]

    @property
    def _inner_edges(self) -> range:
        """The edges between blocks that have enough blocks on both sides."""
        return range(_LEAST_SIDE, len(self.blocks) - _LEAST_SIDE + 1)

    @cached_property
    def _cumulative_sums(self) -> tuple[Floats, Floats]:
        """Each pair's score and information in the first 0, 1, 2, … blocks (both (block + 1) × pair)."""
        scores, information = zip(*(group.block_scores() for group in self.groups), strict=True)
        is_pair = self.terms.is_pair
        sums = np.zeros((2, len(self.blocks) + 1, is_pair.sum()))
        for block in range(len(self.blocks)):
            sums[0, block + 1] = sums[0, block] + self.terms.pooled([each[block] for each in scores])[is_pair]
            sums[1, block + 1] = sums[1, block] + self.terms.pooled([each[block] for each in information])[is_pair]
        return sums[0], sums[1]

    def _sup_lm(self, spans: list[tuple[int, int]]) -> tuple[int, int] | None:
        """The span of blocks in which some pair differs most from the other blocks, if that is significant.

        A span that holds a part s of a pair's information h has a score of the variance h s (1 − s), as in a Brownian
        bridge. The other regressors can only lower that. Lasting and passing changes each get half of the level.
        """
        scores, information = self._cumulative_sums
        whole = np.maximum(information[-1], _TINY)
        least_part = 1 / len(self.blocks)  # the information in less than a block is not known well
        tolerances = self.terms.tolerances[self.terms.is_pair]
        largest = []
        for start, end in spans:
            part = np.clip((information[end] - information[start]) / whole, least_part, 1 - least_part)
            statistics = _beyond_tolerance(scores[end] - scores[start], whole * part * (1 - part), tolerances)
            largest.append(statistics.max(initial=0))
        if not spans or max(largest) < self.terms.critical_value(2 * len(spans)):
            return None
        return spans[int(np.argmax(largest))]

    def _stepwise(self, date: float) -> _Selection:
        """Choose the terms that step at this date. The blocks that hold the date follow neither side, and are left out.

        Each round drops the weakest chosen term if it is not significant, and otherwise adds the strongest other one.
        No term enters twice. Terms other than pairs compete too, so that a new offset or gain is not put on a link.
        """
        blocks_before = max(int(date - _WINDOW_REACH), _LEAST_SIDE)
        first_after = min(int(np.ceil(date + _WINDOW_REACH)), len(self.blocks) - _LEAST_SIDE)
        clear_blocks = [*range(blocks_before), *range(first_after, len(self.blocks))]
        groups = [group.within(clear_blocks) for group in self.groups]
        steps = [Step(group, blocks_before) for group in groups]
        scores: list[Floats] = [np.zeros(group.terms.shape) for group in groups]
        information: list[Floats] = [np.zeros(group.terms.shape) for group in groups]
        is_chosen = np.zeros(self.terms.count, bool)
        has_entered = np.zeros(self.terms.count, bool)
        moved = np.ones(self.terms.count, bool)  # the terms whose equations must be fitted again
        while moved.any():
            for group, step, group_scores, group_information in zip(groups, steps, scores, information, strict=True):
                for equation in np.flatnonzero(moved[group.terms].any(0)).tolist():
                    columns = np.flatnonzero(is_chosen[group.terms[:, equation]])
                    group_scores[:, equation], group_information[:, equation] = step.scores(equation, columns)
            moved = self._next_move(self.terms.pooled(scores), self.terms.pooled(information), is_chosen, has_entered)
            is_chosen ^= moved
            has_entered |= moved
        return _Selection(groups, blocks_before, np.flatnonzero(is_chosen), scores, information)

    def _next_move(self, scores: Floats, information: Floats, is_chosen: Mask, has_entered: Mask) -> Mask:
        """Marks the one term that leaves or enters next, or none."""
        critical_value = self.terms.critical_value()
        strengths = np.abs(scores) / np.sqrt(information + _TINY)
        may_leave = is_chosen & (strengths < critical_value)
        may_enter = ~has_entered & (_beyond_tolerance(scores, information, self.terms.tolerances) > critical_value)
        moved = np.zeros(self.terms.count, bool)
        if may_leave.any():
            moved[np.where(may_leave, strengths, np.inf).argmin()] = True
        elif may_enter.any():
            moved[np.where(may_enter, strengths, 0).argmax()] = True
        return moved

    def _dated(self, chosen: Ints) -> tuple[float, float, float]:
        """The date at which steps in these terms fit best, and the two ends of its 95% confidence set."""
        count = (len(self.blocks) - 2 * _LEAST_SIDE) * _DATES_PER_BLOCK + 1
        dates = _LEAST_SIDE + np.arange(count) / _DATES_PER_BLOCK
        deviances = [deviance_by_date(group, dates, _columns_of(group, chosen)) for group in self.groups]
        deviance = np.sum(deviances, axis=0)
        plausible = dates[deviance <= deviance.min() + _DATE_LIMIT]
        return float(dates[deviance.argmin()]), float(plausible[0]), float(plausible[-1])

    def _confirmed(self, selection: _Selection) -> Ints:
        """The chosen pairs whose steps are significant by the jackknife too, which assumes nothing within a block."""
        chosen = selection.chosen
        blocks = len(selection.groups[0].shares)
        pooled_information = self.terms.pooled(selection.information)
        refits = np.zeros((blocks, len(chosen)))
        for group, information in zip(selection.groups, selection.information, strict=True):
            equations, columns = np.nonzero(np.isin(group.terms, chosen).T)
            if not len(equations):
                continue
            # The two ends of a pair are weighted by their information.
            terms = group.terms[columns, equations]
            weights = information[columns, equations] / pooled_information[terms]
            steps = jackknifed_steps(group, selection.blocks_before, _columns_of(group, chosen))
            refits += (steps * weights) @ (terms[:, None] == chosen)
        errors = np.sqrt((blocks - 1) * refits.var(0) / self.groups[0].overlap)
        sizes = np.abs(self.terms.pooled(selection.scores)[chosen]) / pooled_information[chosen]
        critical_value = -stdtrit(blocks - 2, FALSE_ALARM / 2)
        significant = sizes - self.terms.tolerances[chosen] > critical_value * errors
        confirmed: Ints = chosen[self.terms.is_pair[chosen] & significant]
        return confirmed


def _beyond_tolerance(scores: Floats, information: Floats, tolerances: Floats) -> Floats:
    """By how many standard errors each step exceeds its tolerance. A step is its score over its information."""
    statistics: Floats = (np.abs(scores) - tolerances * information) / np.sqrt(information + _TINY)
    return statistics


def _columns_of(group: BlockEquations, terms: Ints) -> dict[int, Ints]:
    """For each equation of the group that has any of these terms, their columns."""
    is_among = np.isin(group.terms, terms)
    return {equation: np.flatnonzero(is_among[:, equation]) for equation in np.flatnonzero(is_among.any(0)).tolist()}
