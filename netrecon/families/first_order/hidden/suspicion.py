"""What a sign of a hidden node means for a fit that has none: the links that fail, the suspects, and the advice."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from netrecon.families.first_order.fit.refine import Fit, refine
from netrecon.families.first_order.hidden.evidence import Evidence
from netrecon.families.first_order.hidden.explanation import advice_to_add_nodes
from netrecon.families.first_order.hidden.fit import HiddenFit, fits_with_hidden_nodes
from netrecon.families.first_order.hidden.low_rank_test import MOST_SUSPECTED, low_rank_test
from netrecon.families.first_order.hidden.options import MOST_MEASURED, options_against_hidden_nodes
from netrecon.families.first_order.hidden.rows import completed_log
from netrecon.families.first_order.hidden.scan_test import scan_test
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.rows.choice import first_order_rows
from netrecon.families.options import Options, takes_hidden_nodes
from netrecon.fitting.explanation import Explanation
from netrecon.fitting.model_tests import Failure
from netrecon.fitting.summary import Mapper
from netrecon.lyapunov.constraints import Space
from netrecon.model.arrays import Mask
from netrecon.model.phrasing import Phrasing
from netrecon.model.reasons import Reason
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed

# A trial takes seconds up to this many nodes, and this many values in the log.
_MOST_TRIAL_NODES = 150
_MOST_TRIAL_VALUES = 2**22


@dataclass(frozen=True)
class Suspicion:
    """The outcome of the tests for a hidden node, and of a trial with --hidden if one was made."""

    evidence: list[Evidence]
    tried: bool = False
    trial: HiddenFit | None = None  # the fit with the fewest hidden nodes that leaves only noise

    @classmethod
    def of(cls, fit: Fit) -> "Suspicion":
        """Run the tests on a fit."""
        return cls(low_rank_test(fit) + scan_test(fit))

    def __bool__(self) -> bool:
        return bool(self._significant or self.trial)

    @cached_property
    def _significant(self) -> list[Evidence]:
        return [each for each in self.evidence if each.significant]

    @property
    def suspects(self) -> Mask:
        """The measured nodes that seem to be linked to a hidden one. There must be a suspicion."""
        if self.trial is not None:
            return self.trial.neighbours
        for_any_matrix = [each for each in self._significant if each.for_any_matrix]
        strongest = max(self._significant, key=lambda each: each.strength)
        chosen = for_any_matrix or [strongest]
        return np.asarray(np.any([each.suspects for each in chosen], axis=0))

    def with_trial(
        self, log: Trajectory, options: Options, fit: Fit, mapper: Mapper, *, is_misfit: bool
    ) -> "Suspicion":
        """The suspicion after a trial of --hidden, where that option can be used, and the residual calls for it.

        The weights of a misfit can distort the pattern of a hidden node, so there any pattern calls for a trial.

        If the trial fails, two kinds of evidence are withdrawn, because they have likelier causes. A wrong matrix
        shows in the whole residual, and a faulty sensor at a single node.
        """
        is_poor_fit = is_misfit and any(each.strength > 1 for each in self.evidence)
        is_possible = takes_hidden_nodes(options.kind) and not options_against_hidden_nodes(options)
        is_small = len(log.nodes) <= _MOST_TRIAL_NODES and log.samples * len(log.nodes) <= _MOST_TRIAL_VALUES
        is_called_for = is_poor_fit or any(each.calls_for_trial for each in self.evidence)
        if not (is_called_for and is_possible and is_small):
            return self
        space = fit.problem.space
        if fit.builder.exact:
            fit = fit_without_step_rows(log, options, space, mapper)
        allowed = np.pad(space.allowed_pairs(), (0, MOST_SUSPECTED), constant_values=True)
        np.fill_diagonal(allowed, False)
        unexplained = np.sum(fit.residuals.shares**2)
        for trial in fits_with_hidden_nodes(completed_log(log, fit.builder, mapper), fit, allowed, start_factors=[1]):
            if trial.leaves_only_noise and not further_nodes(trial, fit):
                return replace(self, tried=True, trial=trial)
            # If three nodes can remove the whole misfit, the best one removes a third of it or more.
            remaining = np.sum(trial.residuals.shares**2)
            if not trial.estimate.converged or remaining > unexplained * (1 - 1 / MOST_SUSPECTED):
                break
            unexplained = remaining
        kept = [each for each in self.evidence if each.for_any_matrix and each.candidates.sum() > 1]
        return Suspicion(kept, tried=True)

    def applied_to(self, judgement: Judgement) -> Judgement:
        """The judgement without the unknowns that a hidden node could explain. No bound on other pairs holds."""
        finding = judgement.finding
        if not self or judgement.misfit is not None:
            return judgement
        if self.trial is None and not finding.determined.any():
            return judgement  # nothing is determined already, for another reason
        space = finding.estimate.space
        affected = np.any([self.suspects, *(each.candidates for each in self._significant)], axis=0)
        # A path through a hidden node links two of its neighbours, so a node between two suspects may be a third.
        if not space.separable:
            links = abs(finding.estimate.matrix).sign()
            affected = affected | (links @ affected.astype(float) >= 2)
        failing = affected[space.owners(finding.estimate.keys)].all(axis=0)
        low = np.where(failing, np.where(space.is_bounded(finding.estimate.keys), 0, -np.inf), finding.low)
        high = np.where(failing, np.inf, finding.high)
        return judgement.with_failure(Failure(Reason.HIDDEN_NODE, failing, unlisted=True, interval=(low, high)))

    def explanation(self, judgement: Judgement, log: Trajectory, options: Options, phrasing: Phrasing) -> Explanation:
        """The reason and the advice after a trial that has succeeded."""
        count = len(self.trial.evidence) if self.trial else 1
        if judgement.misfit is None:
            opening = Explanation.of_links(judgement, phrasing).reason
        else:
            opening = f"No {options.name} network of the measured nodes alone explains the data."
        suspects = self.names(log)
        subject = "A node without a sensor seems" if count == 1 else f"{count} nodes without a sensor seem"
        return Explanation(
            f"{opening} {subject} to be linked to {listed(suspects)}.",
            advice_to_add_nodes(count) + " A trial of that explains the data.",
            suspects=suspects,
        )

    def add_to(self, explanation: Explanation, judgement: Judgement, log: Trajectory, options: Options) -> None:
        """Put a suspicion that no trial has confirmed into an explanation, if the judgement rests on it.

        A misfit has many causes. There it is left out if a trial has failed.
        """
        is_cause = judgement.finding.log_failure is Reason.HIDDEN_NODE
        may_explain_misfit = bool(self) and judgement.misfit is not None and not self.tried
        if not (is_cause or may_explain_misfit):
            return
        explanation.suspects = self.names(log)
        explanation.reason += f" A node without a sensor, or a driver, seems to act on {listed(explanation.suspects)}."
        if judgement.misfit is not None and Priors.of(options).given():
            return  # the advice to drop the prior stands, as that needs no new log
        can_place_node = takes_hidden_nodes(options.kind) and not options_against_hidden_nodes(options)
        if can_place_node and not self.tried and len(log.nodes) <= MOST_MEASURED:
            explanation.advice = advice_to_add_nodes(1)
        else:
            explanation.advice = (
                f"Find out what acts on {listed(explanation.suspects)}, and repeat the log with a sensor on it. "
                "If it is a driver, name it as one (--input COLUMN)."
            )

    def names(self, log: Trajectory) -> list[str]:
        """The names of the suspects."""
        return [name for name, is_suspect in zip(log.nodes, self.suspects, strict=False) if is_suspect]


def further_nodes(fit: HiddenFit, plain: Fit) -> Suspicion:
    """The signs of more hidden nodes than a fit has. `plain` is the fit without any."""
    added = (0, len(fit.evidence))
    groups = [
        replace(each, suspects=np.pad(each.suspects, added), candidates=np.pad(each.candidates, added))
        for each in fit.groups_elsewhere(scan_test(plain))
    ]
    return Suspicion(low_rank_test(fit) + groups)


def fit_without_step_rows(log: Trajectory, options: Options, space: Space, mapper: Mapper) -> Fit:
    """The fit of the measured nodes alone, on rows that hidden nodes can be added to."""
    builder = first_order_rows(
        log, options.kind, discrete=False, noise=options.noise, hold=options.input_hold, mapper=mapper, step_rows=False
    )
    return refine(builder, space)
