"""The steps from a log to its analysis under --law."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from netrecon.families.analysis import Analysis
from netrecon.families.first_order.absolute_scale import scale_by_powers
from netrecon.families.first_order.analysis import analyse_first_order, power_rows, with_heat_loss
from netrecon.families.first_order.judgement import Judgement
from netrecon.families.first_order.laws.choice import Choice, chosen_fit
from netrecon.families.first_order.laws.curves import Curve
from netrecon.families.first_order.laws.dynamics import LawModel
from netrecon.families.first_order.laws.explanation import explain, sentence_on_choice
from netrecon.families.first_order.laws.figures import curve_of, preview_of
from netrecon.families.first_order.laws.fit import LawFit
from netrecon.families.first_order.laws.judge import drivers_with_errors, judge_with_priors
from netrecon.families.first_order.laws.law import Linear, Tanh
from netrecon.families.first_order.laws.observer import Observer
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.units import unit_warnings
from netrecon.families.first_order.priors.given import Priors
from netrecon.families.first_order.space import space_of
from netrecon.families.options import Options
from netrecon.families.units import phrasing_of
from netrecon.fitting.excerpts import excerpt_of
from netrecon.fitting.summary import Mapper
from netrecon.model.arrays import Mask
from netrecon.model.baseline import Record
from netrecon.model.result import LawCurve
from netrecon.model.trajectory import Trajectory

_INPUTS_LAG = (
    "The inputs act with a lag, or the sensors lag. The weights allow for that, and the gains are the steady ones. The "
    "model for predict, check and export has no lag."
)


def analyse_with_law(log: Trajectory, options: Options, allowed: Mask | None, mapper: Mapper) -> Analysis:
    """Fit and judge a log. If --law auto chooses the linear law, the fit for linear links takes over."""
    sample = LogSample.of(log, options)
    choice = chosen_fit(sample, options, space_of(options.kind, len(log.nodes), allowed))
    if isinstance(choice.fit.law, Linear):
        analysis = analyse_first_order(log, options, allowed, mapper)
    else:
        analysis = _analysis_of(choice.fit, options)
    return _with_choice(analysis, choice) if options.law == "auto" else analysis


def _analysis_of(fit: LawFit, options: Options) -> Analysis:
    sample = fit.sample
    log = sample.log
    judgement = judge_with_priors(fit, Priors.of(options))
    estimate = judgement.finding.estimate
    drivers = drivers_with_errors(fit, judgement)
    observer = fit.observer_at(estimate)
    system = observer.system
    preview = preview_of(sample, observer, judgement.residuals.explained)

    curve = None
    flow_unit = 1.0
    if isinstance(system.law, Curve):
        curve = curve_of(sample, system)
        flow_unit = float(np.abs(curve.flow).max())
        curve = LawCurve(curve.difference, curve.flow / flow_unit)
        system = replace(system, law=replace(system.law, parameters=system.law.parameters / flow_unit))
    judgement = _rescaled(judgement, flow_unit, fit.columns.leak_unit)

    powers = power_rows(log, options)
    scale = scale_by_powers(judgement.finding, drivers, powers)
    model = LawModel.of(
        system,
        capacity=estimate.capacity * scale.factor,
        ramps=observer.ramps,
        driven=fit.is_driven,
        observer_gains=fit.observer.gains,
    )
    shows_lags = sample.head.has_input_lags and judgement.misfit is None  # a wrong law can pass for a lag
    rows = fit.problem.rows
    residuals = judgement.residuals
    analysis = Analysis(
        assessment=judgement,
        explanation=explain(judgement, system.law, log, options, phrasing_of(log, options, scale, system.law.name)),
        drivers=drivers,
        scale=scale,
        loss=None,
        record=Record(excerpt_of(log), model),
        preview=preview,
        head=sample.excerpt,
        left_out=sample.summary.left_out,
        gramian=sample.summary.whole_gramian,
        strengths=rows.signal_to_noise,
        rank=int((rows.signal_to_noise > 1).sum()),
        noise=float(np.sqrt(np.median((1 - fit.likeliest_gains) * rows.mean_variances()))),
        fit=residuals.explained,
        residual=residuals.unexplained_share,
        law=system.law.name,
        curve=curve,
        warnings=unit_warnings(system.law, sample) + ((_INPUTS_LAG,) if shows_lags else ()),
        details=_details(fit, observer, options),
    )
    if options.power:
        analysis = with_heat_loss(analysis, log, options, powered_nodes=list(powers.values()))
        # The power that a degree takes depends on the temperatures, so the sum of the leaks is no heat loss.
        analysis = replace(analysis, scale_details={**analysis.scale_details, "heat_loss": None})
    return analysis


def _rescaled(judgement: Judgement, flow_unit: float, leak_unit: float) -> Judgement:
    """The judgement with all weights multiplied by the first factor, and all leaks by the second."""
    finding = judgement.finding
    estimate = finding.estimate
    is_leak = np.isin(estimate.keys, estimate.space.diagonal_keys())
    factors = np.select([finding.pairs, is_leak], [flow_unit, leak_unit], 1.0)
    scaling = diags_array(factors, format="csc", shape=(len(factors), len(factors)))
    finding = replace(
        finding,
        estimate=replace(estimate, values=estimate.values * factors),
        low=finding.low * factors,
        high=finding.high * factors,
        resolution=finding.resolution and finding.resolution * flow_unit,
        covariance=finding.covariance and finding.covariance.propagated(scaling),
    )
    problem = replace(judgement.problem, slowest_rate=judgement.problem.slowest_rate * flow_unit)
    return replace(judgement, finding=finding, problem=problem)


def _details(fit: LawFit, observer: Observer, options: Options) -> dict[str, Any]:
    """The entries of the report on the log and the law."""
    system = observer.system
    holds = np.where(observer.ramps, "linear", "step").tolist()
    details: dict[str, Any] = {
        "regime": "driven" if fit.is_driven else "exact" if fit.is_exact else "noisy",
        "input_hold": dict(zip(fit.sample.log.inputs, holds, strict=True)),
        "changes": [],
    }
    if isinstance(system.law, Tanh):
        details["law_width"] = system.law.width
    if options.kind.diagonal != "none":
        details["leak_law"] = system.law.name if system.leaks_follow_law else Linear.name
    return details


def _with_choice(analysis: Analysis, choice: Choice) -> Analysis:
    """Add what --law auto chose, and how clearly."""
    sentence = sentence_on_choice(choice, is_misfit=analysis.assessment.misfit is not None)
    reason = f"{analysis.explanation.reason} {sentence}"
    return replace(
        analysis,
        law=choice.fit.law.name,
        explanation=replace(analysis.explanation, reason=reason),
        details=analysis.details | {"law_scores": choice.scores, "law_is_clear": not choice.rivals},
    )
