"""Logs in MAT-files. What version 5 can hold is also written as version 7.3 does."""

import struct
from dataclasses import dataclass

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from stored_log import FRAME, NAMES, TIMES, VALUES, assert_is

from netrecon import InputError, read

NUMBERED = ("n0", "n1", "n2")
POINTER = np.uint32([0xDD000000, 2, 1, 1, 1, 1])


@dataclass
class Object:
    kind: str


def save_5(path, variables):
    """Lists are cells, and tuples arrays of structures."""

    def converted(value):
        if isinstance(value, dict):
            return {name: converted(part) for name, part in value.items() if not isinstance(part, Object)}
        if isinstance(value, tuple):
            return np.array([tuple(converted(one).values()) for one in value], [(name, object) for name in value[0]])
        return np.fromiter(map(converted, value), object) if isinstance(value, list) else value

    def element(kind, data):
        return struct.pack("<2I", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<2I", kind, 0)) + b"".join(parts))

    savemat(path, converted(variables), oned_as="column")
    pointer = matrix(13, element(5, struct.pack("<2i", 6, 1)), element(1, b""), element(6, POINTER.tobytes()))
    with open(path, "ab") as file:
        for name, value in variables.items():
            if isinstance(value, Object):
                file.write(matrix(17, *(element(1, text.encode()) for text in (name, "MCOS", value.kind)), pointer))


def save_7_3(path, variables):
    def links(values):
        return np.array([[put(parts.create_group(str(len(parts))), "a", one).ref] for one in values], h5py.ref_dtype)

    def put(group, name, value):
        marks = {}
        if isinstance(value, dict | tuple):
            kind, inner = "struct", group.create_group(name)
            for key in value if isinstance(value, dict) else value[0]:
                if isinstance(value, dict):
                    put(inner, key, value[key])
                else:
                    inner[key] = links(one[key] for one in value)
        elif isinstance(value, Object):
            kind, group[name], marks = value.kind, POINTER[None], {"MATLAB_object_decode": 3}
        elif not len(value):
            kind, group[name], marks = "double", np.uint64([0, 0]), {"MATLAB_empty": 1}
        elif isinstance(value, list):
            kind, group[name] = "cell", links(value)
        elif isinstance(value, str):
            kind, group[name] = "char", np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        elif value.dtype == bool:
            kind, group[name] = "logical", np.uint8(np.atleast_2d(value.T))
        elif value.dtype == complex:
            kind, group[name] = "double", np.rec.fromarrays([value.real, value.imag], names="real,imag")[None]
        else:
            kind, group[name] = "double", np.atleast_2d(value.T)
        group[name].attrs.update(marks, MATLAB_class=np.bytes_(kind))
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        parts = file.create_group("#refs#")
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[save_5, save_7_3])
def save(request, tmp_path):
    def save(**variables):
        request.param(tmp_path / "log.mat", variables)
        return tmp_path / "log.mat"

    return save


COLUMNS = {name: FRAME[name].to_numpy() for name in FRAME}
SIGNALS = tuple({"values": COLUMNS[name], "label": name} for name in NAMES)
LAYOUTS = {
    "beside a function": {"t": TIMES, "x": VALUES, "names": list(NAMES), "rhs": Object("function_handle")},
    "beside other lists": {"t": TIMES, "x": VALUES, "colors": ["r", "g", "b"], "rooms": list(NAMES)},
    "beside other types": COLUMNS | {"ok": TIMES % 3 > 0, "spectrum": TIMES * 1j, "nothing": np.empty(0)},
    "beside a mask": COLUMNS | {"high": VALUES > 20},
    "a scope": {"scope": {"time": TIMES, "signals": SIGNALS}},
    "a scope with no time": {"tout": TIMES, "yout": {"time": np.empty(0), "signals": SIGNALS}},
    "a wide signal": {"out": {"time": TIMES, "signals": {"values": VALUES, "label": "top, mid, low"}}},
    "a signal of matrices": {"out": {"time": TIMES, "signals": {"values": VALUES.T[:, None], "label": "top,mid,low"}}},
    "a structure each": {one["label"]: {"time": TIMES, "signals": one | {"label": ""}} for one in SIGNALS},
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_read_the_same(save, name):
    assert_is(log := read(save(**LAYOUTS[name])))
    assert log.warnings == ()


CLOCKS = [TIMES, 1.2 * TIMES, 1.5 * TIMES[:30]]
RUNS = [VALUES, VALUES + 1, VALUES[:30] + 2]


@pytest.mark.parametrize(
    "variables",
    [
        {"time": CLOCKS, "x": RUNS},
        {"t": CLOCKS, "y": RUNS},
        {"t": CLOCKS} | {name: [run[:, k] for run in RUNS] for k, name in enumerate("abc")},
        {"runs": tuple({"t": clock, "x": run} for clock, run in zip(CLOCKS, RUNS, strict=True))},
    ],
)
def test_each_run_keeps_its_clock(save, variables):
    for run, clock, values in zip(read(save(**variables)).runs, CLOCKS, RUNS, strict=True):
        np.testing.assert_array_equal(np.c_[run.times, run.values], np.c_[clock, values])


@pytest.mark.parametrize("step", [None, 2])
@pytest.mark.parametrize("beside", [{}, {"gains": np.array([3.0, 1, 2])}])
def test_an_object_is_refused_by_its_class(save, beside, step):
    with pytest.raises(InputError, match=r"/log is a MATLAB object of the class timetable.*class string"):
        read(save(log=Object("timetable"), title=Object("string"), **beside), step=step)


def test_an_object_beside_a_log_is_named(save):
    assert_is(log := read(save(t=TIMES, x=VALUES, more=Object("timeseries"))), NUMBERED)
    assert "timeseries" in log.warnings[0]


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result(layout, tmp_path):
    places = {"Time": (0, 1), "wall.port.T": (2, 2), "top": (2, 2), "mid": (2, 3), "minus_low": (2, 4)}
    places |= {"low": (2, -4), "der(top)": (2, 5), "G": (1, 2)}
    letters = np.array([list(name.ljust(12)) for name in places])
    matrices = {
        "name": letters,
        "dataInfo": np.int32([[*place, 0, -1] for place in places.values()]),
        "data_1": np.array([[0, 45.0], [78, 45]]),
        "data_2": np.c_[TIMES, VALUES * [1, 1, -1], np.gradient(VALUES[:, 0])],
    }
    matrices = {name: matrix.T if layout == "binTrans" else matrix for name, matrix in matrices.items()}
    matrices["name"] = ["".join(row) for row in matrices["name"]]
    savemat(path := tmp_path / "result.mat", {"Aclass": ["Atrajectory", "1.1", "", layout]} | matrices, format="4")
    log = read(path)
    assert log.nodes == ("top", "mid", "minus_low") and log.ignored["wall.port.T"] == "an alias of top"
    assert_is(read(path, columns=["*.T", "mid", "low"]), ("wall.port.T", "mid", "low"))


@pytest.mark.parametrize(("axes", "named"), [((0, 1, 2), False), ((1, 2, 0), False), ((2, 1, 0), True)])
def test_matlabs_three_dimensions(axes, named, tmp_path):
    runs = np.stack([VALUES + run for run in range(5)]).transpose(axes)
    savemat(tmp_path / "log.mat", {"t": TIMES, "x": runs} | ({"names": np.array(NAMES)} if named else {}))
    assert_is(log := read(tmp_path / "log.mat"), NAMES if named else ("n0", "n1", "n2"), runs=5)
    assert any("5 runs of 3 nodes" in warning for warning in log.warnings) != named
