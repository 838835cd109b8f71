"""Each container as its own library writes it, and the oddities of Parquet, JSON, NumPy and archives."""

import bz2
import gzip
import io
import json
import pickle
import subprocess
import sys
import tarfile
import zipfile
from datetime import timedelta, timezone
from decimal import Decimal

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat
from stored_log import DATED, FRAME, NAMES, STAMPS, TIMES, VALUES, assert_is

from netrecon import InputError, read
from netrecon.reading import limits


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


WRITERS = {
    "log.parquet": FRAME.to_parquet,
    "indexed.parquet": DATED.to_parquet,
    "groups.parquet": lambda path: FRAME.astype({"time": int}).to_parquet(path, row_group_size=7),
    "long.parquet": lambda path: FRAME.melt("time").astype({"variable": "category"}).to_parquet(path),
    "log.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "dated.jsonl.gz": lambda path: DATED.reset_index(names="ts").to_json(
        path, orient="records", lines=True, date_format="iso"
    ),
    "long.jsonl": lambda path: FRAME.melt("time").to_json(path, orient="records", lines=True),
    "records.json": lambda path: FRAME.to_json(path, orient="records", indent=2),
    "default.json": FRAME.to_json,
    "range.parquet": DATED.set_axis(pd.RangeIndex(0, 80, 2, name="time")).to_parquet,
    **{
        f"{orient}.json": lambda path, orient=orient: DATED.to_json(path, orient=orient, date_format="iso")
        for orient in ("index", "split", "table")
    },
    "dated.json": lambda path: DATED.to_json(path, date_format="iso", indent=1),
    "wrapped.json": lambda path: path.write_text(json.dumps({"rig": {"id": 7}, "feeds": FRAME.to_dict("records")})),
    "columns.json": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    "log.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "indexed.xlsx": FRAME.to_excel,
    "placed.xlsx": lambda path: DATED.to_excel(path, startrow=5, startcol=3),
    "log.npz": lambda path: np.savez_compressed(path, t=TIMES, x=VALUES, names=NAMES),
    "channels.npz": lambda path: np.savez(path, **DATED, time=STAMPS.to_numpy()),
    "records.npy": lambda path: np.save(path, DATED.reset_index(names="time").to_records(index=False)),
    "log.mat": lambda path: savemat(path, {"t": TIMES, "x": VALUES, "names": np.array(NAMES, object)}),
    "packed.mat": lambda path: savemat(path, {"rig": {**FRAME}}, do_compression=True, oned_as="column"),
    "version4.mat": lambda path: savemat(path, {name: FRAME[name].to_numpy() for name in FRAME}, format="4"),
    "log.zip": lambda path: zipped(path, {"data/log.csv": FRAME.to_csv(index=False), "__MACOSX/._log.csv": "x"}),
    "parquet.zip": lambda path: zipped(path, {"log.parquet": FRAME.to_parquet(), "README.txt": "About"}),
    **{
        f"level{level}.bz2": lambda path, level=level: path.write_bytes(
            bz2.compress(FRAME.to_csv(index=False).encode(), level)
        )
        for level in (1, 5, 9)
    },
    "fixed.h5": lambda path: DATED.to_hdf(path, key="log"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_container_gives_the_same_log(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert_is(log := read(tmp_path / name))
    assert log.warnings == ()


@pytest.mark.parametrize("name", ["log.parquet", "log.xlsx", "log.npz", "records.npy", "log.mat", "log.zip"])
def test_a_cut_file_is_called_damaged(name, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_a_csv_file_loads_no_library_of_another_format(tmp_path):
    FRAME.to_csv(tmp_path / "log.csv", index=False)
    code = "import sys, netrecon; netrecon.read('log.csv'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout.split()
    assert "pyarrow.csv" in loaded
    assert not {"netCDF4", "cftime", "python_calamine", "h5py", "pyarrow.parquet", "scipy.io"} & set(loaded)


def test_json_lines_may_be_nested_and_cut_and_gain_a_sensor(tmp_path):
    records = [{"time": t, "sensors": dict(zip(NAMES, row, strict=True))} for t, row in zip(TIMES, VALUES, strict=True)]
    del records[0]["sensors"]["low"]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, records)) + '\n{"time": 80, "sen')
    log = read(path)
    assert log.nodes == NAMES and np.isnan(log.runs[0].values[0, 2]) and "first line 41" in log.warnings[0]
    np.testing.assert_array_equal(log.runs[0].values[1:], VALUES[1:])


def test_json_keeps_quotes_in_names(tmp_path):
    names = ('2" pipe', '"mid"', "low's")
    FRAME.set_axis(["time", *names], axis=1).to_json(tmp_path / "log.json")
    assert_is(read(tmp_path / "log.json"), names)


@pytest.mark.parametrize(("text", "message"), [('{"a": {"0": 1, "1', "cut short"), ('{"a": 1}', "JSON is no list")])
def test_json_that_holds_no_log(text, message, tmp_path):
    (tmp_path / "log.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "log.json")


def test_parquet_keeps_two_columns_of_one_name(tmp_path):
    parquet.write_table(pa.table([TIMES, *VALUES.T], ["time", "a", "b", "a"]), tmp_path / "log.parquet")
    assert_is(read(tmp_path / "log.parquet"), ("a", "b", "a (2)"))


@pytest.mark.parametrize("code", ["-999.9", "-999.99", "-9999.9", "-9999.99"])
def test_a_decimal_missing_code_is_missing(code, tmp_path):
    column = pa.array([Decimal(code), *map(Decimal, map(str, VALUES[1:, 0]))], pa.decimal128(12, 3))
    parquet.write_table(pa.table({**FRAME, "top": column}), tmp_path / "log.parquet")
    np.testing.assert_array_equal(read(tmp_path / "log.parquet").runs[0].values[:, 0], [np.nan, *VALUES[1:, 0]])


def test_an_intact_file_is_not_called_damaged(tmp_path):
    content = bytearray(zipped(path := tmp_path / "log.zip", {"log.csv": FRAME.to_csv()}).read_bytes())
    content[content.rindex(b"PK\x01\x02") + 10] = 98  # a method of packing that Python lacks
    path.write_bytes(content)
    with pytest.raises(InputError, match="holds something that cannot be read"):
        read(path)


@pytest.mark.parametrize(
    "names", [("time1", "x1", "time2", "x2"), ("t_a", "x_a", "t_b", "x_b"), ("t", "x", "t2", "x2")]
)
def test_clocks_of_one_length_are_matched_by_name(names, tmp_path):
    np.savez(path := tmp_path / "log.npz", **dict(zip(names, [TIMES, VALUES, 1.2 * TIMES, VALUES + 1], strict=True)))
    assert [read(path, dataset=name).runs[0].times[1] for name in names[1::2]] == [2, 2.4]


def test_clocks_that_nothing_tells_apart_need_a_choice(tmp_path):
    np.savez(path := tmp_path / "log.npz", time_fast=TIMES, time_slow=1.2 * TIMES, x=VALUES)
    with pytest.raises(InputError, match=r"'/time_fast', '/time_slow' differ.*--time"):
        read(path)
    assert read(path, time="time_slow").runs[0].times[1] == 2.4
    np.savez(path, time_rig=TIMES, time_unix=TIMES * 1000 + 1.7e12, x=VALUES)
    assert_is(read(path), ("n0", "n1", "n2"))


def test_rising_temperatures_are_no_clocks(tmp_path):
    np.savez(path := tmp_path / "log.npz", time=TIMES, t1=TIMES / 3, t2=TIMES**2, q1=VALUES[:, 0], q2=VALUES[:, 1])
    assert read(path).nodes == ("q1", "q2", "t1", "t2")


def test_a_dimension_scale_is_the_clock(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({"time": 1.2 * TIMES, "time_rig": TIMES, "x": VALUES, "nodes": NAMES})
        file["time_rig"].make_scale()
        file["x"].dims[0].attach_scale(file["time_rig"])
    assert_is(read(tmp_path / "log.h5"))


def test_a_bare_array_has_its_clock_in_front_or_needs_a_step(tmp_path):
    np.save(tmp_path / "timed.npy", FRAME.to_numpy())
    assert_is(read(tmp_path / "timed.npy"), ("n0", "n1", "n2"))
    np.save(tmp_path / "runs.npy", np.stack([VALUES, VALUES + 1]))
    with pytest.raises(InputError, match="--step"):
        read(tmp_path / "runs.npy")
    assert_is(read(tmp_path / "runs.npy", step=2), ("n0", "n1", "n2"), runs=2)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "log.npz", t=TIMES, x=VALUES, notes=np.array([Trap()]))
    assert "never unpickled" in read(tmp_path / "log.npz").ignored["notes"]
    np.save(tmp_path / "log.npy", np.array([Trap()]))
    with pytest.raises(InputError, match="never unpickled"):
        read(tmp_path / "log.npy")
    assert not (tmp_path / "sprung").exists()


def test_runs_may_share_a_linked_clock_and_linked_data_count_once(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["a/time"], file["a/nodes"] = TIMES, NAMES
        file["b/time"], file["c/time"] = file["a/time"], h5py.SoftLink("/a/time")
        for number, run in enumerate("abc"):
            file[f"{run}/x"] = VALUES + number
        for name in ("b/nodes", "c/nodes", "view/nodes", "view/time", "view/x"):
            file[name] = file[f"a/{name.split('/')[1]}"]
        file["a/loop"] = file["a"]
    assert_is(read(tmp_path / "log.h5"), runs=3)


def test_what_is_left_out_of_an_hdf5_file_is_listed(tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update({**FRAME, "short": VALUES[:-1, 0], "other/table": np.ones((7, 2))})
    assert_is(log := read(tmp_path / "log.h5"))
    assert {"/short", "/other/table"} <= set(log.ignored) and "/short was left out" in log.warnings[0]


@pytest.mark.parametrize("mode", ["r", "a"])
def test_the_caller_may_hold_the_file_open(mode, tmp_path):
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file.update(FRAME)
    with h5py.File(tmp_path / "log.h5", mode) as file:
        assert_is(read(tmp_path / "log.h5"))
        assert file["time"][1] == 2


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC", timezone(timedelta(hours=-5, minutes=-30))])
@pytest.mark.parametrize("name", ["log.h5", "log.parquet"])
def test_a_frames_zone_is_that_of_the_window(name, zone, tmp_path):
    frame, path = DATED.tz_localize(zone), tmp_path / name
    frame.to_hdf(path, key="log") if name.endswith("h5") else frame.to_parquet(path)
    assert read(path, since="2025-01-14T12:01").samples == 10


def test_an_archive_of_several_logs_needs_a_choice(tmp_path):
    path = zipped(tmp_path / "logs.zip", {"a.csv": "time,x\n0,1\n", "b.csv": FRAME.to_csv(index=False)})
    with pytest.raises(InputError, match=r"'a.csv', 'b.csv'.*--dataset"):
        read(path)
    assert_is(log := read(path, dataset="b.csv"))
    assert "a.csv" in log.ignored


@pytest.mark.parametrize("name", ["log.gz", "log.zip", "log.npz", "log.mat"])
def test_an_archive_may_not_unpack_to_any_size(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "LEAST_UNPACKED", 2**16)
    text, zeros, path = b"0,0\n" * 2**20, np.zeros((2**18, 2)), tmp_path / name
    {
        "log.gz": lambda: path.write_bytes(gzip.compress(text)),
        "log.zip": lambda: zipped(path, {"log.csv": text}),
        "log.npz": lambda: np.savez_compressed(path, x=zeros),
        "log.mat": lambda: savemat(path, {"x": zeros}, do_compression=True),
    }[name]()
    with pytest.raises(InputError, match="unpacks to more than"):
        read(path, step=1)


def tar():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return content.getvalue()


SPICE = "Title: rc\nDate: today\nPlotname: Transient Analysis\n"
FOREIGN = {"SPICE": SPICE.encode(), "LTspice": SPICE.encode("utf-16-le"), "tar": tar(), "pickle": pickle.dumps(FRAME)}


@pytest.mark.parametrize("name", FOREIGN)
def test_another_format_is_named(name, tmp_path):
    (tmp_path / "log").write_bytes(FOREIGN[name])
    with pytest.raises(InputError, match=name):
        read(tmp_path / "log")
