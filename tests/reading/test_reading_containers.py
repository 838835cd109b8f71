"""Workbooks, Parquet, JSON, NumPy, MATLAB, NetCDF and archives, each as its own library writes it."""

import bz2
import gzip
import io
import json
import pickle
import subprocess
import sys
import tarfile
import zipfile
from datetime import datetime, time, timedelta, timezone

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from netrecon import InputError, read
from netrecon.reading import limits
from netrecon.reading.overview import overview

TIMES = np.arange(40) * 2.0
VALUES = np.random.default_rng(0).normal(20, 3, size=(40, 3)).round(3)
NAMES = ("top", "mid", "low")
FRAME = pd.DataFrame({"time": TIMES, **dict(zip(NAMES, VALUES.T, strict=True))})
START = datetime(2025, 1, 14, 12)
STAMPS = pd.DatetimeIndex([START + timedelta(seconds=second) for second in TIMES])
DATED = FRAME.drop(columns="time").set_index(STAMPS)


def assert_is(log, names=NAMES, runs=1):
    assert (set(log.nodes), len(log.runs)) == (set(names), runs)
    for number, run in enumerate(log.runs):
        np.testing.assert_allclose(run.times - run.times[0], TIMES, atol=1e-9)
        np.testing.assert_allclose(run.values[:][:, [log.nodes.index(name) for name in names]], VALUES + number)


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def sheet(clock=TIMES, shift=0, names=NAMES):
    return [["Time", *names], *([moment, *row] for moment, row in zip(clock, (VALUES + shift).tolist(), strict=True))]


def netcdf(path, form="NETCDF4", **clock):
    import netCDF4

    file = netCDF4.Dataset(path, "w", format=form)
    file.createDimension("time", None)
    file.createVariable("time", "f8", ("time",)).setncatts({"units": "seconds since 2024-01-01"} | clock)
    file["time"][:] = TIMES
    return file


def channels(file):
    for name, column in zip(NAMES, VALUES.T, strict=True):
        file.createVariable(name, "f8", ("time",))[:] = column


@pytest.fixture(autouse=True, scope="module")
def _filters_of_h5py_come_first():
    h5py.h5pl.size()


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
    "columns.json": lambda path: path.write_text(json.dumps(FRAME.to_dict("list"))),
    "log.xlsx": lambda path: FRAME.to_excel(path, index=False),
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


@pytest.mark.parametrize("clock", [list(STAMPS), [time(9, int(s) // 60, int(s) % 60) for s in TIMES], STAMPS - START])
def test_the_table_is_found_among_sheets_titles_and_notes(clock, tmp_path):
    rows = [["Rig 7"], [], *sheet(clock)]
    rows[3] += [None, "Gain", 2.5]
    rows[4] += [None, "Offset", 0.1]
    summary = [["Time", "mean"], [0, 20.1], [40, 20.3], [80, 20.2]]
    log = read(workbook(tmp_path / "log.xlsx", {"About": [["A rig"]], "Summary": summary, "Data": rows}))
    assert_is(log)
    assert {"sheet Summary", "Gain (column 6)"} <= set(log.ignored)


def test_sheets_are_runs_or_need_a_choice(tmp_path):
    assert_is(read(workbook(tmp_path / "runs.xlsx", {"one": sheet(), "two": sheet(shift=1)})), runs=2)
    path = workbook(tmp_path / "rigs.xlsx", {"one": sheet(names="abc"), "two": sheet()})
    with pytest.raises(InputError, match=r"'one', 'two'.*--dataset"):
        read(path)
    assert_is(read(path, dataset="two"))
    assert read(path, join=True).nodes == (*"abc", *NAMES)


def test_a_sheet_with_a_far_cell_is_refused_before_it_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="past the limit"):
        read(tmp_path / "far.xlsx")


def test_json_lines_may_be_nested_and_cut_and_gain_a_sensor(tmp_path):
    records = [{"time": t, "sensors": dict(zip(NAMES, row, strict=True))} for t, row in zip(TIMES, VALUES, strict=True)]
    del records[0]["sensors"]["low"]
    (path := tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, records)) + '\n{"time": 80, "sen')
    log = read(path)
    assert log.nodes == NAMES and np.isnan(log.runs[0].values[0, 2]) and "first line 41" in log.warnings[0]
    np.testing.assert_array_equal(log.runs[0].values[1:], VALUES[1:])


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


@pytest.mark.parametrize(("axes", "named"), [((0, 1, 2), False), ((1, 2, 0), False), ((2, 1, 0), True)])
def test_matlabs_three_dimensions(axes, named, tmp_path):
    runs = np.stack([VALUES + run for run in range(5)]).transpose(axes)
    savemat(tmp_path / "log.mat", {"t": TIMES, "x": runs} | ({"names": np.array(NAMES)} if named else {}))
    assert_is(log := read(tmp_path / "log.mat"), NAMES if named else ("n0", "n1", "n2"), runs=5)
    assert any("5 runs of 3 nodes" in warning for warning in log.warnings) != named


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


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_of_every_form(form, tmp_path):
    with netcdf(path := tmp_path / "log.nc", form) as file:
        channels(file)
    assert_is(read(path))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_netcdf_values_are_decoded(tmp_path):
    with netcdf(tmp_path / "log.nc", "NETCDF4_CLASSIC") as file:
        file.createVariable("short", "f4", ("time",))[:37] = VALUES[:37, 0]
        counts = file.createVariable("unsigned", "i1", ("time",))
        counts[:] = np.arange(150, 190).astype(np.uint8).view(np.int8)
        counts.setncatts({"_Unsigned": "true", "scale_factor": 0.5})
    values = read(tmp_path / "log.nc").runs[0].values
    np.testing.assert_allclose(values, np.c_[np.append(VALUES[:37, 0], [np.nan] * 3), np.arange(150, 190) / 2], 1e-6)


@pytest.mark.parametrize(
    ("clock", "step", "start"),
    [
        ({"units": "millisecond since 2024-01-01"}, 0.002, "2024-01-01T00:00:00"),
        ({"units": "nanoseconds since 2024-01-01"}, 2e-9, "2024-01-01T00:00:00"),
        ({"units": "hr since 2024-1-1 6:00 +02:00"}, 7200, "2024-01-01T04:00:00"),
        ({"units": "months since 2024-01-01", "calendar": "360_day"}, 60 * 86400, "2024-01-01T00:00:00"),
        ({"units": "days since 0001-01-01", "calendar": "noleap"}, 2 * 86400, "0"),
    ],
)
def test_netcdf_clocks(clock, step, start, tmp_path):
    with netcdf(tmp_path / "log.nc", **clock) as file:
        channels(file)
    seen = overview(read(tmp_path / "log.nc"))
    assert (seen["step"], seen["spans"][0]["start"]) == (pytest.approx(step), start)


@pytest.mark.parametrize("kind", ["letters", "strings", "numbers"])
def test_netcdf_stations_keep_their_names(kind, tmp_path):
    with netcdf(tmp_path / "log.nc") as file:
        file.createDimension("station", 3)
        file.createDimension("letter", 5)
        file.createVariable("T", "f8", ("station", "time"))[:] = VALUES.T
        file.createVariable("lat", "f8", ("station",))[:] = [1, 2, 3]
        if kind == "letters":
            file.createVariable("site", "S1", ("station", "letter"))[:] = np.array(NAMES, "S5").view("S1").reshape(3, 5)
        elif kind == "strings":
            file.createVariable("site", str, ("station",))[:] = np.array(NAMES, object)
        else:
            file.createVariable("station", "f4", ("station",))[:] = [0.5, 10, 20]
    assert_is(read(tmp_path / "log.nc"), ("0.5", "10", "20") if kind == "numbers" else NAMES)


def test_netcdf_channels_may_have_a_slower_clock(tmp_path):
    with netcdf(tmp_path / "log.nc") as file:
        channels(file)
        file.createDimension("time_met", 14)
        file.createVariable("time_met", "f8", ("time_met",)).units = "minutes since 2024-01-01"
        file["time_met"][:] = np.arange(14) / 10
        file.createVariable("air", "f8", ("time_met",))[:] = np.arange(14) * 3
    assert_is(log := read(tmp_path / "log.nc", inputs=["air"]))
    np.testing.assert_allclose(log.runs[0].values[:, 3], TIMES / 2)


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
