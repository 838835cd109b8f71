"""A short run of the fuzzer, and the inputs that it has found faults with."""

import json
import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from calling import call
from fuzzing import KINDS, home, is_read, matlab_files
from scipy.io import savemat
from small_log import CLEAN, load

from netrecon import InputError, read


@pytest.mark.parametrize("kind", KINDS)
def test_a_damaged_file_is_read_or_refused(kind, tmp_path):
    """Both must occur, or the damage would be too slight or too heavy to test anything."""
    count = 8 if kind == "report" else 25
    outcomes = {is_read(kind, seed, tmp_path) for seed in range(count)}
    assert outcomes == {True, False}


def test_a_wrong_type_in_a_mat_file_does_not_reach_scipy(tmp_path):
    doubles = struct.pack("<2I", 9, 96)
    (tmp_path / "log.mat").write_bytes(matlab_files()[1].replace(doubles, struct.pack("<2I", 14, 96), 1))
    with pytest.raises(InputError, match=r"damaged.*the type 14"):
        read(tmp_path / "log.mat")


@pytest.mark.parametrize("packed", [False, True])
def test_deeply_nested_cells_are_refused(packed, tmp_path):
    value = np.arange(3.0)
    for _ in range(31):
        value = np.fromiter([value], object)
    savemat(tmp_path / "log.mat", {"x": value}, do_compression=packed)
    with pytest.raises(InputError, match="limit of 30 levels"):
        read(tmp_path / "log.mat")


def test_an_overlong_cell_is_cut_and_is_no_number():
    log = load(CLEAN.replace("a", "a" * 5000, 1).replace("19.75", "0." + "1" * 2000 + "x"))
    assert log.nodes[0] == "a" * 1000 + "..."
    assert np.isnan(log.runs[0].values[:][1, 1])


def test_a_wide_header_above_many_short_rows_is_refused():
    wide = "".join(",".join([str(row)] * 2000) + "\n" for row in range(60))
    header = ",".join(["time", *(f"n{k}" for k in range(1999))]) + "\n"
    with pytest.raises(InputError, match="limit of 100 cells for each value"):
        load(header + wide + "1,1\n" * 10_000)


@pytest.mark.parametrize(
    "command, key, edit",
    [
        ("export", "samples", lambda report: report.update(samples="many")),
        ("export", "options", lambda report: report["options"]["inputs"].pop()),
        ("export", "options", lambda report: report["options"].update(outdoor="garden")),
        ("report", "advice", lambda report: report.pop("advice")),
        ("report", "forecast", lambda report: report["forecast"].update(horizon=1)),
    ],
)
def test_an_edited_report_is_refused_by_its_entry(command, key, edit, tmp_path):
    folder = shutil.copytree(Path(home().name, "out"), tmp_path / "out")
    report = json.loads((folder / "report.json").read_text())
    edit(report)
    (folder / "report.json").write_text(json.dumps(report))
    done = call(command, folder, "-o", tmp_path / ("page.html" if command == "report" else "model.npz"))
    assert done.code == 2
    assert f"the entry '{key}' of report.json" in done.err
