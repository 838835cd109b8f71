"""The causes of an ambiguous verdict that read differently for masses on springs."""

from netrecon.families.first_order.advice.explanation import Explainer, explain_model_error, explain_too_coarse
from netrecon.families.first_order.advice.more_data import with_opening
from netrecon.families.first_order.advice.setting import Setting
from netrecon.families.first_order.judgement import Judgement
from netrecon.fitting.explanation import Explanation, to_log_longer
from netrecon.model.reasons import Cause


def _aliased(judgement: Judgement, setting: Setting) -> Explanation:
    """Blame aliasing, unless the log is simply too short. Twice the rate takes a mode from three samples to six."""
    explanation = explain_too_coarse(judgement, setting)
    if setting.too_short:
        explanation.advice = f"{to_log_longer(setting.duration, setting.phrasing)}."
    else:
        step = setting.phrasing.span(judgement.problem.sampling.step / 2)
        explanation.reason += " A mode has fewer than four samples to its period, and faster ones are aliased."
        explanation.advice = (
            f"Sample faster, at a step of {step} or less, with six samples or more to the period of the fastest mode. "
            "The log may be as long as this one."
        )
    return explanation


def _model_error(judgement: Judgement, setting: Setting) -> Explanation:
    """Name the node with the largest residual, and the usual causes on a mechanical rig."""
    if judgement.finding.log_failure is None:
        return explain_model_error(judgement, setting)
    worst_node = setting.nodes[int(judgement.residuals.levels.argmax())]
    cause = (
        f"More than noise is left over, most at {worst_node}, as with friction or a mass that is not measured. So "
        f"another {setting.phrasing.words.link} cannot be ruled out."
    )
    explanation = with_opening(judgement, setting, cause)
    explanation.advice = (
        f"Repeat the test with a sensor on every moving part near {worst_node}, and with swings that are twice as "
        "large, in which friction matters less."
    )
    return explanation


MECHANICAL_CAUSES: dict[Cause, Explainer] = {"too coarse": _aliased, "too short": _aliased, "model error": _model_error}
