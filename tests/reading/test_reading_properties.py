"""Any supported spelling reads back the same, and damaged bytes give a clear error."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import datetime, timedelta

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from netrecon import InputError
from netrecon.model.names import guard, printable, unguard
from netrecon.reading import read, read_network

NAMES = ["a", "Küche [°C]", "=1+1", "007", "x,y;z", 'the "hot" end', "T", "n 1", "#2", "-3"]
LAYOUTS = [None, "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d %b %Y %H:%M:%S", "%Y%m%d%H%M%S"]
TITLES = ["", "Rig 4, east hall\n\n", "# logger 7\n# firmware 1.2\n", "Serial,2029\nStarted,2025-03-13 23:00\n"]


def spelled(rng):
    """A random log as bytes, with its nodes, times and values."""

    def one_of(choices):
        return choices[rng.integers(len(choices))]

    nodes = tuple(map(str, rng.permutation(NAMES)[: rng.integers(1, 6)]))
    times = np.arange(rng.integers(3, 40)) * 600.0
    values = rng.normal(size=(len(times), len(nodes))) * 10.0 ** rng.integers(-8, 8)
    values[1:, 1:][rng.random(values[1:, 1:].shape) < 0.1] = np.nan
    layout, decimal, missing = one_of(LAYOUTS), one_of(".,"), one_of(["", "NaN", "null", "---"])
    start, place = datetime(2025, 3, 13, 23), one_of([0, len(nodes)])

    def row(time, cells):
        return [*cells[:place], time, *cells[place:]]

    rows = [
        row(
            (start + timedelta(seconds=time)).strftime(layout) if layout else str(time).replace(".", decimal),
            [missing if np.isnan(value) else repr(value).replace(".", decimal) for value in sample.tolist()],
        )
        for time, sample in zip(times.tolist(), values, strict=True)
    ][:: one_of([1, -1])]
    header = row(one_of(["time", "Timestamp", "Zeit"]), [guard(name) for name in nodes])
    rows.insert(rng.integers(1, len(rows)), one_of([header, [], [""] * len(header)]))
    text = io.StringIO(one_of(TITLES))
    text.seek(0, io.SEEK_END)
    quoting = one_of([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=one_of(",;\t|"), quoting=quoting, lineterminator="\n").writerows([header, *rows])
    data = text.getvalue().replace("\n", one_of(["\n", "\r\n", "\r"]))
    data = data.encode(one_of(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data, mtime=0) if rng.random() < 0.1 else data, nodes, times, values


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        start = rng.integers(len(data) + 1)
        filler = [b"", rng.bytes(rng.integers(1, 9)), b'"', b"\n", b",", b"9" * 30, b"\0"][rng.integers(7)]
        data[start : start + rng.choice([0, 1, 8, 200])] = filler
    return bytes(data)


SEEDS = range(150)


def test_any_spelling_reads_back_the_same(tmp_path):
    for seed in SEEDS:
        data, nodes, times, values = spelled(np.random.default_rng(seed))
        (path := tmp_path / f"{seed}.csv").write_bytes(data)
        log = read(path)
        assert (log.nodes, len(log.runs), log.warnings) == (nodes, 1, ()), seed
        np.testing.assert_array_equal(log.runs[0].times, times, str(seed))
        np.testing.assert_array_equal(log.runs[0].values, values, str(seed))


def hdf5_bytes():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file["time"], file["x"], file["nodes"] = np.arange(9.0), np.ones((9, 2)), np.bytes_(["a", "b"])
    return buffer.getvalue()


ORIGINALS = {
    "log": lambda rng: spelled(rng)[0],
    "long": lambda _: b"time,name,value\n" + b"".join(b"%d,s%d,%d.5\n" % (k // 3, k % 3, k) for k in range(30)),
    "edges": lambda _: b"source,target,weight,low,high,status\n" + b"a,b,1.5,1,2,determined\n" * 9,
    "matrix": lambda _: b"node,a,b,c\na,0,1.5,0\nb,1.5,0,2\nc,0,2,0\n",
    "hdf5": lambda _: hdf5_bytes(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ORIGINALS)
def test_damaged_bytes_give_an_input_error_or_a_sound_result(tmp_path, kind):
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        (path := tmp_path / f"{seed}.csv").write_bytes(damaged(ORIGINALS[kind](rng), rng))
        with suppress(InputError):
            log = read(path)
            assert len(set(log.nodes)) == len(log.nodes), seed
            for run in log.runs:
                assert run.values.shape == (len(run.times), len(log.nodes)), seed
                assert (np.diff(run.times) > 0).all() and not np.isinf(run.values).any(), seed
        with suppress(InputError):
            network = read_network(path)
            assert network.matrix.shape == (len(network.nodes),) * 2 and np.isfinite(network.matrix).all(), seed


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("'=+-@\t\r a1\x1b\u202e"))
def test_guarded_names_are_harmless_and_come_back(name):
    assert unguard(guard(name)) == name
    assert not guard(name).lstrip(" ").startswith(("=", "+", "-", "@"))
    assert printable(name).isprintable()
