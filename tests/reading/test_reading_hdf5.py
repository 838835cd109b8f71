"""Logs in HDF5, as h5py, NetCDF4, MATLAB and pandas lay them out."""

import gzip

import h5py
import numpy as np
import pytest

from netrecon import InputError
from netrecon.reading import read

TIMES = np.arange(5) * 10.0
VALUES = np.random.default_rng(0).normal(size=(5, 2))
CLEAN = {"time": TIMES, "x": VALUES, "nodes": ["a", "b"]}


@pytest.fixture
def save(tmp_path):
    def save(datasets, attributes=None, **options):
        with h5py.File(tmp_path / "log.h5", "w", **options) as file:
            for name, content in datasets.items():
                file[name] = content
            for name, pairs in (attributes or {}).items():
                file[name].attrs.update(pairs)
        return tmp_path / "log.h5"

    return save


def assert_is(log, nodes=("a", "b"), values=VALUES, runs=1):
    assert (log.nodes, len(log.runs)) == (nodes, runs)
    for run in log.runs:
        np.testing.assert_array_equal(run.times, TIMES)
        np.testing.assert_array_equal(run.values, values)


LAYOUTS = {
    "clean": (CLEAN, None),
    "turned": ({"rig/t": TIMES, "rig/states": VALUES.T}, {"rig/states": {"columns": ["a", "b"]}}),
    "channels": ({"time": TIMES, "data/a": VALUES[:, 0], "data/b": VALUES[:, 1], "gain": 2.0}, None),
    "channel groups": (
        {f"{n}/{k}": v for j, n in enumerate("ab") for k, v in [("t", TIMES), ("v", VALUES[:, j])]},
        None,
    ),
    "compound": ({"log": np.rec.fromarrays([np.arange(5), TIMES, *VALUES.T], names="index,time,a,b")}, None),
    "time in the matrix": ({"data": np.c_[TIMES, VALUES]}, {"data": {"names": ["time", "a", "b"]}}),
    "stored rate": ({"x": VALUES.T, "nodes": ["a", "b"]}, {"/": {"sample_rate": 0.1}}),
    "text stamps": (CLEAN | {"time": [f"2025-03-13 10:00:{s}0" for s in range(5)]}, None),
    "epoch ns": (CLEAN | {"time": 1741908600123456789 + np.arange(5) * 10**10}, None),
    "with the truth beside it": (CLEAN | {"truth": np.eye(2)}, None),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts_read_the_same(save, name):
    assert_is(read(save(*LAYOUTS[name])))


def test_one_node_and_one_row(save):
    assert_is(read(save(CLEAN | {"x": VALUES[:, :1], "nodes": ["a"]})), ("a",), VALUES[:, :1])
    log = read(save(CLEAN | {"x": VALUES[:1], "time": TIMES[:1]}))
    assert (log.nodes, log.samples) == (("a", "b"), 1)


@pytest.mark.parametrize("name", ["time", "nodes"])
def test_lengths_that_do_not_fit_are_named(save, name):
    with pytest.raises(InputError, match=f"/{name} has the shape"):
        read(save(CLEAN | {name: np.arange(7)}), step=1)


def test_a_mismatch_between_groups_is_named(save):
    runs = {"one": CLEAN, "two": CLEAN | {"nodes": ["a", "c"]}}
    with pytest.raises(InputError, match=r"two/x\) lacks 'b'"):
        read(save({f"{run}/{name}": content for run in runs for name, content in runs[run].items()}))


def test_packed(save):
    path = save(CLEAN)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_is(read(path))


def test_groups_are_runs_in_natural_order(save):
    path = save({f"run{k}/{name}": content for k in (10, 2) for name, content in (CLEAN | {"x": VALUES + k}).items()})
    assert [run.values[0, 0] for run in read(path).runs] == [VALUES[0, 0] + 2, VALUES[0, 0] + 10]
    assert_is(read(path, dataset="run2"), values=VALUES + 2)


def test_three_dimensions_are_runs(save):
    assert_is(read(save(CLEAN | {"x": np.stack([VALUES] * 3)})), runs=3)


def test_a_column_of_the_matrix_splits_runs(save):
    rows = np.concatenate([np.c_[np.full(5, run), TIMES + 50 * run, VALUES] for run in range(2)])
    log = read(save({"data": rows}, {"data": {"names": ["run", "time", "a", "b"]}}))
    assert (log.nodes, [len(run.times) for run in log.runs]) == (("a", "b"), [5, 5])


def test_several_matrices_need_a_choice(save):
    path = save({"t": TIMES, "flow": VALUES + 1, "level": VALUES})
    with pytest.raises(InputError, match=r"'/flow', '/level'.*--dataset"):
        read(path)
    assert_is(read(path, dataset="level"), ("n0", "n1"))


def test_matlab(save):
    path = save({"t": TIMES[None], "y": VALUES.T}, userblock_size=512)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert_is(read(path), ("n0", "n1"))


def test_netcdf_conventions(save):
    path = save(
        {"when": TIMES / 60, "a": np.int16([2, 4, -1, 8, 10]), "b": VALUES[:, 1], "qc_a": np.int32([0, 0, 1, 0, 0])},
        {
            "when": {"units": "minutes since 2020-1-1 06:00:00"},
            "a": {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 10},
        },
    )
    assert_is(read(path), values=np.c_[[11, 12, np.nan, 14, 15], VALUES[:, 1]])
    assert read(path, since="2020-01-01 06:00:30").samples == 2


def test_pandas_fixed_format(save):
    datasets = {
        "axis0": np.bytes_(["a", "note", "b"]),
        "axis1": np.int64(TIMES * 1e6) + 10**15,
        "block0_items": np.bytes_(["b", "a"]),
        "block0_values": VALUES[:, ::-1],
        "block1_items": np.bytes_(["note"]),
        "block1_values": np.uint8([128, 4, 78, 46]),
    }
    log = read(
        save({f"df/{k}": v for k, v in datasets.items()}, {"df/axis1": {"kind": "datetime64[us]", "name": "N."}})
    )
    assert_is(log)
    assert "never unpickled" in log.ignored["note"]


def test_nothing_outside_the_file_is_read(save, tmp_path):
    other = save(CLEAN).rename(tmp_path / "other.h5")
    path = save({"time": TIMES, "x": h5py.ExternalLink(other, "x"), "rig": h5py.ExternalLink(other, "/")})
    for dataset in (None, "x", "rig/x"):
        with pytest.raises(InputError, match="links are not followed"):
            read(path, dataset=dataset)
    with h5py.File(save({"time": TIMES}), "a") as file:
        file.create_dataset("x", (5, 2), float, external=[(other, 0, 80)])
    with pytest.raises(InputError, match="other files"):
        read(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": (10**12, 10)}, "past the limit"),
        ({"shape": (10**8, 10)}, "nearly none of it was written"),
        ({"shape": (9, 2), "compression": 39999, "allow_unknown_filter": True}, "h5repack"),
    ],
)
def test_unreadable_datasets_are_refused_before_reading(save, options, message):
    with h5py.File(path := save({}), "a") as file:
        file.create_dataset("x", dtype=float, chunks=True, **options)
    with pytest.raises(InputError, match=message):
        read(path, step=1)
