"""Patterns that choose columns."""

import numpy as np
import pandas as pd
import pytest

from netrecon import InputError, read
from netrecon.reading.globs import filled

NAMES = ["den [°C]", "loft [°C]", "den [%]", "fan C", "T1", "T2", "T3"]
FRAME = pd.DataFrame(np.random.default_rng(0).random((30, 7)), columns=NAMES).assign(time=np.arange(30.0))


@pytest.mark.parametrize("source", [FRAME, FRAME.melt("time"), read(FRAME)], ids=["wide", "long", "trajectory"])
@pytest.mark.parametrize(
    ("pattern", "found"), [("* [°C]", NAMES[:2]), ("den [%]", ["den [%]"]), ("T[12]", ["T1", "T2"]), ("T[!12]", ["T3"])]
)
def test_brackets_stand_for_themselves_or_else_are_a_set(source, pattern, found):
    assert list(read(source, columns=pattern).nodes) == found
    assert list(read(source, exclude=pattern).nodes) == [name for name in NAMES if name not in found]


@pytest.mark.parametrize("source", [FRAME, FRAME.melt("time")], ids=["wide", "long"])
def test_a_driver_is_found_without_its_unit_unless_that_leaves_two(source):
    assert read(source, inputs=["loft"]).inputs == ("loft [°C]",)
    with pytest.raises(InputError, match=r"Did you mean 'den \[°C\]', 'den \[%\]'"):
        read(source, inputs=["den"])


@pytest.mark.parametrize(
    ("pattern", "name", "node"),
    [("heater_*", "heater_den [W]", "den"), ("heater_* [W]", "heater_den [W]", "den"), ("P *", "P den (A)", "den (A)")],
)
def test_a_star_does_not_hand_the_unit_of_a_heater_to_its_room(pattern, name, node):
    assert filled(pattern, name, "*") == node
