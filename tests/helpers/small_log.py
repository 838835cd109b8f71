"""One small log that the tests of reading spell in many ways."""

import tempfile
from pathlib import Path

import numpy as np

from netrecon.reading import read

VALUES = np.array([[1.5, 20.25], [2.5, 19.75], [3.25, 21.5], [2.75, 22.125]])
ROWS = "0,1.5,20.25\n10,2.5,19.75\n20,3.25,21.5\n30,2.75,22.125\n"
CLEAN = "time,a,b\n" + ROWS
CELLS = [row.partition(",")[2] for row in ROWS.splitlines()]


def load(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)


def stamped(*stamps, header="time"):
    return f"{header},a,b\n" + "".join(f"{stamp},{cells}\n" for stamp, cells in zip(stamps, CELLS, strict=False))


def assert_is(log, times=(0, 10, 20, 30), values=VALUES, nodes=("a", "b")):
    assert log.nodes == nodes
    (only,) = log.runs
    np.testing.assert_array_equal(only.times, times)
    np.testing.assert_array_equal(only.values[:], values)
