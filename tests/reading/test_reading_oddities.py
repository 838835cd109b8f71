"""Wrapped channels, periods, calendars, the limits of JSON, and floor plans."""

import json
import struct
import zlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from PIL import Image, ImageOps
from pyarrow import parquet
from small_log import VALUES, assert_is, load

from netrecon import InputError, read
from netrecon.reading.clock.window import period_of
from netrecon.reading.networks.positions import read_plan

NOISE = np.random.default_rng(0).standard_normal(600)
WAVE = np.sin(0.2 * np.arange(600)) + 0.02 * NOISE


def lines(values, width):
    return "".join("".join(f"{value:15.6E}" for value in row) + "\n" for row in values.reshape(-1, width))


@pytest.mark.parametrize(
    "content, name",
    [
        ("RECORD\nshake table\nIN UNITS OF G\nNPTS=  600, DT=   .0100 SEC\n" + lines(NOISE, 5), "PEER"),
        ("RECORD\nshake table\nIN UNITS OF G\n  600   0.0100    NPTS, DT\n" + lines(NOISE, 5), "PEER"),
        ("    -1\n    58\nroof\nNONE\n" + lines(NOISE, 6) + "    -1\n", "UFF"),
        ("    -1\r\n   151\r\nmodel\r\n    -1\r\n", "UFF"),
        ("    -1\n    58b     1     2          11        2400\n\0\0\x80?", "UFF"),
        (lines(WAVE, 8), "wrapped over 8 values a line"),
        ("channel 1, uncorrected\n" + lines(WAVE, 3), "wrapped over 3 values a line"),
    ],
    ids=range(7),
)
def test_a_wrapped_channel_is_refused_by_name(content, name):
    with pytest.raises(InputError, match=name):
        load(content, step=0.01)


def test_nodes_that_move_together_and_a_column_that_starts_with_minus_one_are_read():
    together = WAVE[:, None] + 0.001 * np.random.default_rng(1).standard_normal((600, 5))
    assert len(load(lines(together, 5), step=1).nodes) == 5
    assert load("    -1\n    58\n    57\n    40\n", step=1).samples == 4


@pytest.mark.parametrize("frequency, step", [("h", 3600), ("10min", 600), ("D", 86400), ("W", 604800)])
def test_a_period_index_is_a_clock(frequency, step, tmp_path):
    periods = pd.period_range("2025-01-06", periods=4, freq=frequency)
    pd.DataFrame(VALUES, periods, ["a", "b"]).to_parquet(tmp_path / "log.parquet")
    log = read(tmp_path / "log.parquet")
    assert_is(log, step * np.arange(4))
    assert period_of(log)["start"] == pd.Timestamp("2025-01-06").timestamp()


def test_periods_of_an_earlier_pandas_are_read(tmp_path):
    stored = {"index_columns": ["when"], "columns": [{"field_name": "when", "numpy_type": "period[10T]"}]}
    table = pa.table({"a": VALUES[:, 0], "b": VALUES[:, 1], "when": 29_000_000 + 10 * np.arange(4)})
    parquet.write_table(table.replace_schema_metadata({"pandas": json.dumps(stored)}), tmp_path / "log.parquet")
    assert_is(read(tmp_path / "log.parquet"), 600 * np.arange(4))


@pytest.mark.parametrize("calendar", ["utc", "UTC", "tai"])
def test_the_calendars_of_atomic_time_have_the_usual_dates(calendar, tmp_path):
    from scipy.io import netcdf_file

    with netcdf_file(tmp_path / "log.nc", "w") as file:
        file.createDimension("time", 4)
        for name, values in {"a": VALUES[:, 0], "b": VALUES[:, 1], "time": [0, 10, 20, 30]}.items():
            variable = file.createVariable(name, "d", ("time",))
            variable[:] = values
        variable.units = "seconds since 2025-01-06"
        variable.calendar = calendar
    log = read(tmp_path / "log.nc")
    assert_is(log)
    assert (period_of(log)["start"], log.warnings) == (pd.Timestamp("2025-01-06").timestamp(), ())


@pytest.mark.parametrize("depth", [31, 600, 100_000])
@pytest.mark.parametrize("opening, closing", [('{"a":', "}"), ("[", "]")])
@pytest.mark.parametrize("before", ["", '{"time": 0, "a": 1}\n{"time": 1, "a": 2}\n'], ids=["document", "lines"])
def test_deeply_nested_json_is_refused(before, opening, closing, depth):
    with pytest.raises(InputError, match="limit of 30 levels"):
        load(before + opening * depth + "1" + closing * depth + "\n")


@pytest.mark.parametrize("line", ['{{"time": {0}, "key{0}": 1.5}}\n', "time={0} key{0}=1.5\n"])
def test_a_new_name_in_each_line_is_refused(line):
    with pytest.raises(InputError, match="limit of 100 cells for each value"):
        load("".join(map(line.format, range(5000))))


def test_many_sensors_may_each_have_lines_of_their_own():
    log = load("".join(f'{{"time": {k}, "s{k % 50}": {k % 7}.5}}\n' for k in range(1000)))
    assert len(log.nodes) == 50


def test_a_plan_is_turned_as_its_exif_tag_says(tmp_path):
    """Orientation 6 is a quarter turn clockwise, so the stored left half is shown at the top."""
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.repeat(np.uint8([[0, 255]] * 16), 16, axis=1)).save(tmp_path / "plan.jpg", exif=exif)
    picture, size = read_plan(tmp_path / "plan.jpg")
    assert size == (16, 32)
    assert picture[[4, 28], 8, 0] == pytest.approx([0, 255], abs=5)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_each_orientation_agrees_with_pillow(orientation, tmp_path):
    exif = Image.Exif()
    exif[0x0112] = orientation
    Image.fromarray(np.arange(6, dtype=np.uint8).reshape(2, 3)).save(tmp_path / "plan.png", exif=exif)
    with Image.open(tmp_path / "plan.png") as stored:
        np.testing.assert_array_equal(read_plan(tmp_path / "plan.png")[0][..., 0], ImageOps.exif_transpose(stored))


def test_sixteen_bits_keep_their_greys(tmp_path):
    Image.fromarray(np.uint16([[0, 0x4040, 0xFFFF]])).save(tmp_path / "plan.png")
    assert read_plan(tmp_path / "plan.png")[0][0, :, 0].tolist() == [0, 0x40, 0xFF]


@pytest.mark.parametrize("mode", ["P", "1"])
def test_thin_walls_survive_the_shrinking_of_a_picture_with_a_palette(mode, tmp_path):
    paper = np.full((8, 6400), 255, np.uint8)
    paper[:, 100::101] = 0
    Image.fromarray(paper).convert(mode).save(tmp_path / "plan.png")
    is_dark = read_plan(tmp_path / "plan.png")[0][0, :, 0] < 240
    assert np.count_nonzero(is_dark[1:] & ~is_dark[:-1]) == 63


@pytest.mark.parametrize("side", [9000, 13_000, 20_000])
def test_a_huge_plan_is_refused_by_its_header(side, tmp_path):
    path = tmp_path / "plan.png"
    Image.new("1", (1, 1)).save(path)
    png = path.read_bytes()
    header = b"IHDR" + struct.pack(">2I", side, side) + png[24:29]
    path.write_bytes(png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])
    with pytest.raises(InputError, match="limit of 80 million pixels"):
        read_plan(path)
