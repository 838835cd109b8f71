"""The sentences that tell an operator what is wrong and what to do about it."""

from collections.abc import Sequence

from netrecon.model.arrays import Floats
from netrecon.model.check import Alarm, Change, Trouble
from netrecon.model.trajectory import Trajectory
from netrecon.model.words import listed, to_digits
from netrecon.monitoring.signatures import Kind, Signatures

# The estimated size of a change is accurate to about this share.
_SIZE_ACCURACY = 0.25

_SENSOR_ADVICE = "Check that sensor's battery, cable and mounting."
ADVICE: dict[Trouble, str] = {
    "stopped": "Check the logger and its clock, and that it still writes to this file.",
    "vanished": _SENSOR_ADVICE,
    "stuck": _SENSOR_ADVICE,
    "jumped": _SENSOR_ADVICE,
    "drifted": "Compare that sensor with a second one. If it is right, make the baseline again for the room's new use.",
    "swapped": "Check the wiring of the two sensors, and the logger's channel names.",
    "link": "Look for a door, a valve or a damaged part there. If the change is meant, make a baseline from the log "
    "after it.",
    "energy": "Look for an open window, a change of the ventilation or of the building's use, or a fault of the plant, "
    "its meter or the outdoor sensor. If the change is meant, make a baseline from the log after it.",
    "input": "Check that heater or driver, and its supply.",
    "node": "Look for a new leak or source there, such as an open window or a failed heater, and check that "
    "node's sensor and its unit.",
}


def advice_for(alarm: Alarm, nodes: tuple[str, ...]) -> str:
    """What to do about an alarm. A node's faulty sensor can be excluded meanwhile, but the model needs every input."""
    advice = ADVICE[alarm.kind]
    if advice == _SENSOR_ADVICE and alarm.columns[0] in nodes and len(nodes) > 1:
        advice += " To check the rest meanwhile, leave that node out with --exclude."
    return advice


def change_alarm(
    signatures: Signatures, signature: int, change: float, log: Trajectory, relative_rms: Floats
) -> tuple[Alarm, Change | None]:
    """The alarm for a change of size δ along one signature, and the new weight if it is that of a link or a spring.

    Where no link can explain the change, the end with the larger `relative_rms` is named.
    """
    if signatures.is_negative_new_link(signature, change):
        worse_end = max(signatures.node[signature], key=lambda node: relative_rms[node])
        name = log.nodes[worse_end]
        return Alarm("node", (name,), f"{name} no longer follows its neighbours, and no single link explains it."), None
    if signatures.kind[signature] == Kind.INPUT:
        return _input_alarm(signatures, signature, change, log), None
    if signatures.kind[signature] == Kind.ANCHOR:
        return _anchor_alarm(signatures, signature, change, log)
    if signatures.hidden is not None and signatures.kind[signature] == Kind.HIDDEN:
        hidden_name = signatures.hidden.names[signatures.signal[signature, 0] - len(log.inputs)]
        old_weight = float(signatures.baseline_value[signature])
        return link_alarm(log.nodes[signatures.node[signature, 0]], hidden_name, old_weight, max(change, -old_weight))
    return _link_alarm(signatures, signature, change, log)


def jump_alarm(name: str, jump: float) -> Alarm:
    """The alarm for a sensor whose reading has made a lasting step."""
    return Alarm("jumped", (name,), f"The reading of {name} has jumped by about {_two_digits(jump)}, and stayed there.")


def stuck_alarm(name: str, duration: str, consequence: str = "") -> Alarm:
    """The alarm for a sensor that has given one value for too long."""
    return Alarm("stuck", (name,), f"{name} looks stuck: it did not move for at least {duration}{consequence}.")


def swap_alarm(first: str, second: str) -> Alarm:
    """The alarm for two sensors that have changed places."""
    return Alarm("swapped", (first, second), f"{first} and {second} look swapped: each follows the other's model.")


def drift_alarm(name: str, shift: float) -> Alarm:
    """The alarm for a sensor whose level has slowly moved by `shift`."""
    direction = "higher" if shift > 0 else "lower"
    size = _two_digits(abs(shift))
    message = f"{name} has drifted: it reads about {size} {direction} than the others and the model explain."
    return Alarm("drifted", (name,), message)


def node_alarm(name: str, relative_rms: float, *, is_only_node: bool) -> Alarm:
    """The alarm for a node whose large residuals have no other explanation."""
    followed = "the model" if is_only_node else "its neighbours"
    message = f"{name} no longer follows {followed}: its error is {_two_digits(relative_rms)} times the usual."
    return Alarm("node", (name,), message)


def hidden_node_alarm(hidden: Sequence[str], neighbours: Sequence[str]) -> Alarm:
    """The alarm for a fault around some hidden nodes that cannot be isolated."""
    message = (
        f"Something has changed around {listed(hidden)}, or at a neighbour: {listed(neighbours)}. "
        "The window does not tell which link or sensor it is."
    )
    return Alarm("node", (*neighbours, *hidden), message)


def _input_alarm(signatures: Signatures, signature: int, change: float, log: Trajectory) -> Alarm:
    """The alarm for an input whose gain is now 1 + δ times that of the baseline."""
    node_name = log.nodes[signatures.node[signature, 0]]
    input_name = log.inputs[signatures.signal[signature, 0] - len(log.nodes)]
    if _cancels(change, float(signatures.baseline_value[signature])) or change < -1:
        effect = "no effect"
    else:
        effect = f"about {_two_digits(100 * (1 + change))}% of its usual effect"
    return Alarm("input", (input_name, node_name), f"{input_name} has {effect} on {node_name}.")


def _anchor_alarm(signatures: Signatures, signature: int, change: float, log: Trajectory) -> tuple[Alarm, Change]:
    """The alarm for a spring to the ground or to a moving boundary."""
    mass = log.nodes[signatures.node[signature, 0]]
    signal = signatures.signal[signature, 0]
    support = "the ground" if signal < len(log.nodes) else log.inputs[signal - len(log.nodes)]
    old_weight = float(signatures.baseline_value[signature])
    weight = max(old_weight + change, 0)
    direction = "stiffer" if change > 0 else "weaker"
    message = f"The spring between {mass} and {support} is about {_percent_change(old_weight, weight)}% {direction}."
    return Alarm("link", (mass,), message), Change(support, mass, weight, old_weight)


def _link_alarm(signatures: Signatures, signature: int, change: float, log: Trajectory) -> tuple[Alarm, Change]:
    """The alarm for a change along the signature of a pair of nodes."""
    old_weight = float(signatures.baseline_value[signature])
    is_conductance = signatures.acts_on_difference[signature] or signatures.kind[signature] == Kind.FLOW
    if is_conductance and old_weight >= 0:
        change = max(change, -old_weight)

    ends = signatures.node[signature]
    signals = signatures.signal[signature]
    is_one_way = signals[0] == signals[1]  # both ends respond to the same source
    if is_one_way:
        return link_alarm(log.nodes[signals[0]], log.nodes[ends[0]], old_weight, change, is_one_way=True)
    return link_alarm(log.nodes[ends[0]], log.nodes[ends[1]], old_weight, change)


def link_alarm(
    first: str, second: str, old_weight: float, change: float, *, is_one_way: bool = False
) -> tuple[Alarm, Change]:
    """The alarm for a link between two nodes that is new, cut, stronger or weaker."""
    weight = old_weight + change
    link = f"from {first} to {second}" if is_one_way else f"between {first} and {second}"
    weights = f"its weight went from {_two_digits(old_weight)} to about {_two_digits(weight)}"
    if old_weight == 0:
        message = f"There is a new link {link}, with a weight of about {_two_digits(weight)}."
    elif _cancels(change, old_weight) or weight == 0:
        message = f"The link {link} looks cut: {weights}."
    else:
        direction = "stronger" if abs(weight) > abs(old_weight) else "weaker"
        message = f"The link {link} is about {_percent_change(old_weight, weight)}% {direction}: {weights}."
    return Alarm("link", (first, second), message), Change(first, second, weight, old_weight)


def _cancels(change: float, old_value: float) -> bool:
    """Whether the change takes a nonzero value to 0, within the accuracy of its estimate."""
    return abs(1 + change / old_value) < _SIZE_ACCURACY


def _percent_change(old_weight: float, weight: float) -> str:
    return _two_digits(100 * abs(weight / old_weight - 1))


def _two_digits(value: float) -> str:
    return to_digits(value, 2)
