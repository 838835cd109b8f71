"""Logs in Excel workbooks."""

from datetime import time

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900
from stored_log import NAMES, STAMPS, START, TIMES, VALUES, assert_is

from netrecon import InputError, read


def workbook(path, sheets, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        change(sheet)
    book.save(path)
    return path


def sheet(clock=TIMES, shift=0, names=NAMES):
    return [["Time", *names], *([moment, *row] for moment, row in zip(clock, (VALUES + shift).tolist(), strict=True))]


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


@pytest.mark.parametrize("place", ["XFD1048576", "XFD1", "A1048576", "C900000", "E70000"])
@pytest.mark.parametrize("value", [7, "stray", None])
def test_a_far_cell_is_left_out(place, value, tmp_path):
    def stray(sheet):
        sheet[place].value, sheet[place].number_format = value, "0.00"

    assert_is(log := read(workbook(tmp_path / "log.xlsx", {"Data": sheet(STAMPS)}, stray)))
    assert not log.warnings and any(name.startswith(f"{value} (") for name in log.ignored) == (value is not None)


def test_a_table_may_start_and_go_on_far_away(tmp_path):
    def spread(sheet):
        sheet["B5"] = "broken"
        sheet.move_range("A32:D41", rows=5000)
        sheet.move_range("A1:D5041", rows=2000, cols=700)

    log = read(workbook(tmp_path / "log.xlsx", {"Data": sheet()}, spread))
    assert (log.nodes, log.samples) == (NAMES, 40) and "line 2005" in log.warnings[0]


def test_merged_cells_are_filled_down(tmp_path):
    def merge(sheet):
        for cells in ("A1:A2", "B1:B2", "A3:A42", "A43:A82"):
            sheet.merge_cells(cells)

    rows = [["run", *sheet()[0]], [None, None, "°C", "°C", "°C"]]
    rows += [[run, *row] for run in (0, 1) for row in sheet(TIMES + 80 * run, shift=run)[1:]]
    assert_is(read(workbook(tmp_path / "log.xlsx", {"Data": rows}, merge)), runs=2)


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_hours_go_on_past_24(epoch, tmp_path):
    def as_hours(sheet):
        sheet.parent.epoch = epoch
        for cell in sheet["A"]:
            cell.number_format = "h:mm:ss"

    rows = [["Time", *NAMES], *([k / 4, *VALUES[k % 40]] for k in range(280))]
    (run,) = read(workbook(tmp_path / "log.xlsx", {"Data": rows}, as_hours)).runs
    np.testing.assert_array_equal(run.times, np.arange(280) * 6 * 3600)


def test_formulas_with_no_value_are_named(tmp_path):
    rows = [[*row, "=B2+1" if k else "sum"] for k, row in enumerate(sheet())]
    assert_is(log := read(workbook(tmp_path / "log.xlsx", {"Data": rows})))
    assert "40 formulas with no stored value, in column 'E'" in log.warnings[0]
    for rows in sheet([0, *["=A2+2"] * 39]), [["Time", "a", "b"], *([t, "=1", "=2"] for t in TIMES)]:
        with pytest.raises(InputError, match="no stored value"):
            read(workbook(tmp_path / "log.xlsx", {"Data": rows}))
