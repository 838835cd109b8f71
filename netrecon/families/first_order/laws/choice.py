"""The laws that the user's --law leaves open, and the choice among them."""

from dataclasses import dataclass, replace

import numpy as np

from netrecon.families.first_order.laws.batches import LAG_STEPS
from netrecon.families.first_order.laws.fit import Form, LawFit
from netrecon.families.first_order.laws.iteration import fit_law
from netrecon.families.first_order.laws.law import NAMED_LAWS, Law, Linear, Radiation, Root, Sine, Tanh, UserLaw
from netrecon.families.first_order.laws.rounds import first_fit
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.term_fit import fit_terms
from netrecon.families.first_order.laws.units import check_domain, is_in_domain, laws_in_units
from netrecon.families.options import Options
from netrecon.fitting.residuals import noise_limit
from netrecon.lyapunov.constraints import Space
from netrecon.model.errors import InputError

# The observer's gains are kept high for the fit. The likelihood is also tried at these shares of them.
_GAIN_SHARES = 3.0 ** -np.arange(4)


@dataclass(frozen=True)
class Choice:
    """The chosen fit, and how much worse each law is."""

    fit: LawFit
    scores: dict[str, float]  # each law's Bayesian information criterion, less the lowest. Empty if only one was fitted
    margin: float = 0.0  # a difference of scores below this may be chance

    @property
    def rivals(self) -> list[str]:
        """The other laws that are not clearly worse."""
        name = self.fit.law.name
        return [other for other, score in self.scores.items() if other != name and score < self.margin]


def chosen_fit(sample: LogSample, options: Options, space: Space) -> Choice:
    """The choice among the laws that the options leave open."""
    return choice_among(_open_laws(sample, options, space), sample, space)


def choice_among(laws: list[Law], sample: LogSample, space: Space) -> Choice:
    """The best of these laws. If the inputs prove to act with a lag, that is made part of the model of each."""
    choice = _best_form(laws, sample, space)
    if _inputs_lag(choice.fit):
        return _best_form(laws, sample.with_input_lags(), space)
    return choice


def _inputs_lag(fit: LawFit) -> bool:
    """Whether the terms of the inputs' lags, which are the last of the shared ones, explain far more than noise."""
    count = len(LAG_STEPS) * len(fit.sample.log.inputs)
    if not count or not fit.estimate.edges.any():
        return False
    terms = fit.regression.others_outside.shape[1] - 1
    lags = fit_terms(fit.problem, fit.regression, fit.estimate, np.arange(terms - count, terms), np.zeros(count, bool))
    return bool(lags.chi_square > noise_limit(np.array(count)) and not fit.is_exact)


def _best_form(laws: list[Law], sample: LogSample, space: Space) -> Choice:
    """Fit each form of these laws, and take the best. The linear law is kept unless another is clearly better."""
    forms = [form for law in laws for form in _forms_of(law, space)]
    if len(forms) == 1:
        return Choice(fit_law(sample, forms[0], space), {})
    scores: dict[str, float] = {}
    kept: dict[str, LawFit] = {}  # only the best fit and the linear one, as each is large
    for form in forms:
        fit = fit_law(sample, form, space)
        score = _information_criterion(fit)
        if score <= min(scores.values(), default=np.inf):
            kept["best"] = fit
        if isinstance(form.law, Linear):
            kept["linear"] = fit
        scores[form.law.name] = min(score, scores.get(form.law.name, np.inf))
    lowest = min(scores.values())
    scores = {name: scores[name] - lowest for name in sorted(scores, key=scores.__getitem__)}
    # The deviance of a fit with p unknowns lies below that of the truth by a χ² with the standard deviation √(2p).
    unknowns = max(len(kept["best"].estimate.keys), 1)
    margin = space.critical_value() * float(np.sqrt(2 * unknowns))
    keeps_linear = scores.get(Linear.name, np.inf) < margin
    return Choice(kept["linear" if keeps_linear else "best"], scores, margin)


def candidate_laws(sample: LogSample, *, angles: bool) -> list[Law]:
    """The laws that --law auto tries: the linear one first, and each other in every unit that the log may have."""
    kinds = (Sine,) if angles else (Sine, Root, Radiation, Tanh)
    laws = [law for kind in kinds for law in laws_in_units(kind, sample) if is_in_domain(law, sample)]
    return [Linear(), *(_with_start(law, sample) for law in laws)]


def _open_laws(sample: LogSample, options: Options, space: Space) -> list[Law]:
    angles = options.quantity == "angle"
    if callable(options.law):
        return [_checked(UserLaw(function=options.law), sample)]
    if options.law == "auto":
        return candidate_laws(sample, angles=angles)
    if options.law == "learn" and not angles:
        starts = [Linear(), Root(), _with_start(Tanh(), sample)]
        start = min(starts, key=lambda law: first_fit(sample, Form(law), space).log_variance)
        return [sample.curve_like(start).nearest_to(start)]
    if options.law == "learn":
        sine = check_domain(Sine, sample)
        return [sample.curve_like(sine).nearest_to(sine)]
    return [_with_start(check_domain(NAMED_LAWS[str(options.law)], sample), sample)]


def _forms_of(law: Law, space: Space) -> list[Form]:
    """A leak is linear, as convection is, or follows a named law, as the drain of a tank does."""
    if space.kind.diagonal == "none" or not isinstance(law, Sine | Root | Radiation | Tanh):
        return [Form(law)]
    return [Form(law), Form(law, leaks_follow_law=True)]


def _with_start(law: Law, sample: LogSample) -> Law:
    """The law with a first value for its parameter. A tanh starts as wide as the differences are large."""
    if not isinstance(law, Tanh):
        return law
    width = float(np.sqrt(np.mean(sample.differences(law) ** 2))) or sample.spread
    return replace(law, parameters=np.log([width]))


def _checked(law: UserLaw, sample: LogSample) -> UserLaw:
    """The user's law, if it gives one finite flow for each pair of readings."""
    states = sample.head.in_order(sample.head.readings[:-1])
    demand = (
        "The law must take two NumPy arrays of one shape, the values at a link's own end and at its other end, and "
        "return a finite flow for each entry, as lambda own, other: np.sin(other - own) does."
    )
    try:
        flows = law.flow(states, np.roll(states, 1, axis=1))
    except (TypeError, ValueError) as error:
        raise InputError(f"{demand} This one failed: {error}") from error
    if flows.shape != states.shape or not np.isfinite(flows).all():
        raise InputError(f"{demand} The readings in this log run from {states.min():g} to {states.max():g}.")
    return law


def _information_criterion(fit: LawFit) -> float:
    """The deviance of the innovations in the first batch, each node's at its best gain, plus log m for each unknown."""
    head = fit.sample.head
    # No step is left out, so that all laws are scored on the same ones.
    observer = replace(fit.observer, system=fit.system_at(fit.estimate), step_tolerances=None)
    with np.errstate(all="ignore"):
        tracks = (replace(observer, gains=share * observer.gains).track(head) for share in _GAIN_SHARES)
        deviance = np.fmin.reduce([track.deviances(fit.sample.least_errors) for track in tracks]).sum()
    unknowns = np.count_nonzero(fit.estimate.values) + len(fit.law.parameters)
    return float(np.nan_to_num(deviance + unknowns * np.log(head.is_measured.sum()), nan=np.finfo(float).max))
