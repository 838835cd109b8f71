"""Sentences on a result that the fit, the terminal, the figures and the page share."""

from collections.abc import Mapping
from typing import Any

from netrecon.model.digits import quantity

# The advice that comes with a unique verdict.
NOTHING_MORE = (
    "Nothing more is needed if every part has a sensor. A part without one can look like a link between its "
    "neighbours. The intervals do not cover errors in the calibration of the sensors."
)

# The flow from node j into node i through a link of the weight w, for each law. Any terminal can print ASCII.
_FLOWS = {
    "linear": "w (x_j - x_i)",
    "sine": "w sin(x_j - x_i), with x in radians",
    "root": "w sign(x_j - x_i) sqrt(|x_j - x_i|)",
    "radiation": "w (x_j^4 - x_i^4), with x in kelvins",
    "tanh": "w tanh((x_j - x_i) / s)",
    "learn": "w g(x_j - x_i), with the learned curve g",
    "function": "w g(x_i, x_j), with your function g",
}


def has_linear_links(report: Mapping[str, Any]) -> bool:
    """Whether the result has no law, or the linear one."""
    return report.get("law") in (None, "linear")


def law_in_words(report: Mapping[str, Any]) -> str:
    """The name and the equation of the law of a result that has one."""
    law = report["law"]
    if law not in _FLOWS:  # that of a later release
        return str(law)
    text = f"{law}: the flow from j into i is {_FLOWS[law]}"
    if law == "tanh" and report.get("law_width"):
        text += f", with s = {quantity(report['law_width'], report.get('units', {}).get('difference'))}"
    return text
