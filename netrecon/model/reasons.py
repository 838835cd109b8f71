"""The tests that an edge must pass to be determined, in the order in which a failed one is named."""

from collections.abc import Mapping
from enum import IntFlag, auto
from functools import reduce
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from netrecon.model.arrays import Ints, Mask


class Reason(IntFlag):
    """One bit for each test, so that an integer holds a set of failed tests. `FAILURES` says what each means."""

    TOO_SHORT = auto()
    MISFIT = auto()
    NO_CONVERGENCE = auto()
    WORK_LIMIT = auto()
    TOO_COARSE = auto()
    CHANGED = auto()
    HIDDEN_NODE = auto()
    COMPUTED_COLUMN = auto()
    SHARED_HEATING = auto()
    NOT_IDENTIFIABLE = auto()
    SWITCHED = auto()
    FEEDBACK = auto()
    COMMON_CAUSE = auto()
    SENSOR_NOISE = auto()
    NOT_SIGNIFICANT = auto()
    FAINT = auto()
    DELAY = auto()
    MODEL_ERROR = auto()
    UNKNOWN_SCALE = auto()

    @property
    def label(self) -> str:
        """The name that results show, such as "too short"."""
        return str(self.name).lower().replace("_", " ")


REASON_NAMED = {reason.label: int(reason) for reason in Reason}
Cause: TypeAlias = Literal[
    "other networks fit", "too noisy", "too coarse", "too short", "model error", "work limit", "no convergence"
]


class ReasonText(NamedTuple):
    """What users are told of a failed test."""

    cause: Cause | None  # of the ambiguous verdict, if no earlier test fails
    meaning: str  # why the edge is undetermined, as a template for `Vocabulary.filled`


FAILURES = {
    Reason.TOO_SHORT: ReasonText("too short", "the log is too short for this class"),
    Reason.MISFIT: ReasonText(None, "no network of the class explains the data"),
    Reason.NO_CONVERGENCE: ReasonText("no convergence", "the search for the best fit did not converge"),
    Reason.WORK_LIMIT: ReasonText("work limit", "too many pairs are in doubt to settle them all"),
    Reason.TOO_COARSE: ReasonText("too coarse", "too much happens between two samples"),
    Reason.CHANGED: ReasonText("model error", "the network changed during the log"),
    Reason.HIDDEN_NODE: ReasonText("model error", "the {link} could be a path through a {node} that has no sensor"),
    Reason.COMPUTED_COLUMN: ReasonText(
        "other networks fit", "the {link} could be due to a column that is computed from others"
    ),
    Reason.SHARED_HEATING: ReasonText(
        "other networks fit", "one plant or one switch heats several {nodes} at once, so they move together"
    ),
    Reason.NOT_IDENTIFIABLE: ReasonText("other networks fit", "other weights give the same data"),
    Reason.SWITCHED: ReasonText(
        "other networks fit", "a logged switch changes the {link}, and its value is only a mean over both states"
    ),
    Reason.FEEDBACK: ReasonText(
        "other networks fit",
        "the heaters follow the temperatures, as under thermostats, which hides the flow between the {nodes}",
    ),
    Reason.COMMON_CAUSE: ReasonText(
        "other networks fit", "the {readings} rise and fall together, for a cause that is not logged or not linear"
    ),
    Reason.SENSOR_NOISE: ReasonText("too noisy", "the {link} could be due to the noise of other sensors"),
    Reason.NOT_SIGNIFICANT: ReasonText("too noisy", "the {link} could be due to chance"),
    Reason.FAINT: ReasonText(
        "other networks fit", "the {link} is so weak that it could be an indirect path, past a third {node}"
    ),
    Reason.DELAY: ReasonText("model error", "the {link} could be due to a sensor that responds late"),
    Reason.MODEL_ERROR: ReasonText("model error", "the {link} could be due to an effect that the model leaves out"),
    Reason.UNKNOWN_SCALE: ReasonText("too noisy", "the capacities that scale the weight are not known"),
}


def failures(tests: Mapping[Reason, Mask | bool]) -> Ints:
    """For each unknown, the bit mask of the tests that it fails. It is determined if that is 0.

    `tests` marks the unknowns that fail each test. A single bool stands for all unknowns.
    """
    bits = [np.where(failed, int(test), 0) for test, failed in tests.items()]
    return np.asarray(reduce(np.bitwise_or, bits), int)


def first_failed(failed: Ints) -> Ints:
    """The first failed test of each bit mask, which is its lowest set bit. 0 if none has failed."""
    return failed & -failed


def labels(failed: Ints) -> list[str]:
    """The label of the first failed test of each bit mask. It is empty if none has failed."""
    label_of_bit = {bit: label for label, bit in REASON_NAMED.items()}
    label_of_bit[0] = ""
    return [label_of_bit[bit] for bit in first_failed(failed).tolist()]
