"""A seeded fuzzer for our parsers: whatever a file holds, the call must not end as a fault of ours.

The tests try a few inputs of each kind. For a longer run, from the root of the checkout and with a cap on memory:

    (ulimit -v 4000000; python tests/helpers/fuzzing.py 1000 [KIND ...])
    (ulimit -v 4000000; python tests/helpers/fuzzing.py 100 --size 2000000 [KIND ...])

The second repeats a piece of each file up to that many bytes, to find work that grows faster than the input.
"""

import argparse
import copy
import faulthandler
import io
import json
import random
import re
import shutil
import signal
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
import pandas as pd
from PIL import Image
from scipy.io import netcdf_file, savemat

import netrecon
from netrecon.jobs.export import export
from netrecon.jobs.failures import diagnose
from netrecon.jobs.report import report
from netrecon.reading.networks.positions import read_plan, read_positions
from netrecon.reading.networks.reader import read_network
from netrecon.reading.overview import overview

WORDS = """
0 1 9 -1 00 1e308 -1e308 1e999 1e-320 nan inf 9223372036854775808 1,5 1.5. 1700000000 20250230 0000-00-00
a e E T Z time date value sensor run node source weight since null true on °C [s] (ms) kWh PM Jan UTC
24:00 99:99:99 +99:99 2025-01-06 31/12/99 1.1.1 -> // ``` sep= {} [] {"a": a=1 a: <c <f> </c> ² ٣ ½ ß
"""
PIECES = [*WORDS.split(), *" \t\n\r\0,;|\"'#%:=.-+/\\()[]{}<>_*\xa0\u2028\ufeff", "9" * 30, "9" * 5000]
JSON_VALUES = [None, True, 0, -1, 1.5, 1e308, float("nan"), 10**400, "", "x", "n0", "\ud800", [], [1], ["x"], [[]], {}]
JSON_VALUES += [{"x": 1}, {"x": "x"}, {"x": ["x"]}, [{}]]
TOKEN = re.compile(rb"\d+|[A-Za-z]+|.", re.DOTALL)
ROWS = [(k, 20 + k * k % 7 / 4, 3 - k * 5 % 9 / 8) for k in range(12)]
FRAME = pd.DataFrame(ROWS, columns=["time", "a", "b"])


def mutated(content, rng, size=0):
    """A few tokens are replaced, added, dropped or copied. With a `size`, one piece is repeated to fill that."""
    tokens = TOKEN.findall(content)
    for _ in range(rng.choice([0, 0, 1] if size else [1, 1, 2, 3, 8])):
        at = int(len(tokens) * rng.random() ** 2)  # headers come first, and matter most
        other = rng.randrange(len(tokens) + 1)
        new = rng.choice([[rng.choice(PIECES).encode()]] * 3 + [[], tokens[other : other + rng.randrange(30)]])
        tokens[at : at + rng.choice([0, 1, 1, 1, 2, 20])] = new
    if size:
        at = int(len(tokens) * rng.random() ** 2)
        own = b"".join(tokens[at : at + rng.choice([1, 1, 2, 4, 12, 40])])
        piece = rng.choice([own, "".join(rng.choices(PIECES[:-1], k=rng.choice([1, 1, 2]))).encode()]) or b" "
        tokens.insert(at, piece * (size // len(piece)) + rng.choice([b"", b"!"]))
    return b"".join(tokens)


def flipped(content, rng, size=0):
    """A binary file with a few bytes overwritten, so that its offsets still hold."""
    data = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        data[rng.randrange(len(data))] = rng.choice([0, 1, 127, 255, rng.randrange(256)])
    return bytes(data)


def restructured(content, rng, size=0):
    """Valid JSON, with one value replaced or dropped."""
    document = json.loads(content)
    parent = document
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not (isinstance(parent[key], dict | list) and parent[key] and rng.random() < 0.8):
            break
        parent = parent[key]
    parent[key] = copy.deepcopy(rng.choice(JSON_VALUES))
    if rng.random() < 0.15:
        del parent[key]
    return json.dumps(document).encode()


def lines(header, row):
    return (header + "".join(row.format(*cells) + "\n" for cells in ROWS)).encode()


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def text_logs():
    return [
        lines("time,a,b\n", "{},{},{}"),
        lines('# rig 4\nSample rate: 100 Hz\nt [ms];"a (°C)";b\n;°C;W\n', '{};"{}";{} W'),
        lines("col 1: time\ncol 2: a\ncol 3: b\n", "  {}   {}  {}"),
        lines("run\ttime\ta\tdoor\n", "x\t{}\t{}\ton"),
        lines("time,sensor,value\n", "2025-01-06 00:{0:02}:00,a,{1}\n2025-01-06 00:{0:02}:00,b,{2}"),
        lines("", "time={} a={}°C b: {}"),
        lines("", "[12:00:{:02}.250] -> {}, {}"),
    ]


def stamped_logs():
    rows = [
        "2025-03-30T01:{:02}:00.5+01:00",
        "{:02}/01/2025 3:04 PM",
        "Mon Jan 6 10:{:02}:00 CET 2025",
        "1 days 00:{:02}",
    ]
    rows += ["17000000{:02}123", "2025010600{:02}", "45663.{:02}"]
    logs = [lines("time,a,b\n", row + ",{},{}") for row in rows]
    logs.append(lines("date,time,a,b\n", "06.01.25,23:{:02},{},{}"))
    return [*logs, lines("year,month,day,hour,a,b\n", "2025,1,6,{},{},{}")]


def json_documents():
    layouts = ["records", "split", "index", "columns", "table"]
    return [FRAME.to_json(orient=layout).encode() for layout in layouts]


def json_logs():
    return [*json_documents(), lines("", '{{"time": {}, "room": {{"a": {}, "b": [{}, 1]}}}}')]


def networks():
    return [
        b"node,a,b,c\na,-1,1,0\nb,1,-3,2\nc,0,2,-2\n",
        b"-1 1 0\n1 -3 2\n0 2 -2\n",
        b"source,target,weight,low,high,status,reason\na,b,1,0.5,2,determined,\nb,c,2,0,,undetermined,misfit\n",
        b"# plan\nfrom;to\na;b\nb;c\n",
    ]


@cache
def workbook_parts():
    book = openpyxl.Workbook()
    for row in [("time", "a", "b"), *ROWS]:
        book.active.append(row)
    book.active["C4"] = "=B4+1"
    book.active["AZ400"] = "note"
    book.active.merge_cells("B6:B7")
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def read_log(content, folder, rng):
    (folder / "log").write_bytes(content)
    options = rng.choice([{}, {}, {}, {"step": 1}, {"last": "1h"}, {"time_format": "%d/%m/%Y %I:%M %p"}])
    overview(netrecon.read(folder / "log", **options))


def read_workbook(content, folder, rng):
    part = "xl/workbook.xml" if b"<sheets" in content else "xl/worksheets/sheet1.xml"
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in (workbook_parts() | {part: content}).items():
            archive.writestr(name, data)
    read_log(file.getvalue(), folder, rng)


def read_cf_time(content, folder, rng):
    with netcdf_file(folder / "log.nc", "w") as file:
        file.createDimension("time", len(FRAME))
        for name in ("a", "b", "time"):
            variable = file.createVariable(name, "d", ("time",))
            variable[:] = FRAME[name] * rng.choice([1, 1, 1, -1, 1e12, 1e300])
        variable.units, _, variable.calendar = (content or b" ").partition(b"|")
    overview(netrecon.read(folder / "log.nc"))


def matlab_files():
    columns = {name: FRAME[name].to_numpy(float) for name in FRAME}
    signals = {"time": columns["time"], "signals": {"values": FRAME[["a", "b"]].to_numpy(), "label": "a, b"}}
    return [
        written(lambda file: savemat(file, columns, format="4")),
        written(lambda file: savemat(file, columns | {"names": np.array(["a", "b"], object)})),
        written(lambda file: savemat(file, {"out": signals})),
    ]


def pictures():
    exif = Image.Exif()
    exif.update({0x0112: 6, 0x010F: "camera", 0x011A: 72.0})
    grey = Image.linear_gradient("L").resize((8, 6))
    kinds = [("P", "PNG"), ("I;16", "PNG"), ("RGB", "JPEG")]
    return [written(lambda file, kind=kind: grey.convert(kind[0]).save(file, kind[1], exif=exif)) for kind in kinds]


def reader_of(read):
    def use(content, folder, rng):
        (folder / "file").write_bytes(content)
        read(str(folder / "file"))

    return use


@cache
def home():
    """A small home under thermostats, whose report has every kind of entry."""
    made = netrecon.simulate("path", 2, "thermal", thermostats="on-off", setback=3, noise=0.02, duration="14d")
    (run,) = made.trajectory.runs
    log = pd.DataFrame(run.values[:], columns=made.nodes + made.trajectory.inputs).assign(time=run.times)
    options = {"power": made.power, "set_point": made.set_point, "outdoor": "outdoor", "inputs": ["sun"]}
    kept = tempfile.TemporaryDirectory()
    log.to_csv(Path(kept.name, "log.csv"), index=False)
    plan = log.drop(columns=[*made.nodes, *made.power])[1:145]
    plan.assign(time=plan.time + run.times[-1]).to_csv(Path(kept.name, "plan.csv"), index=False)
    netrecon.reconstruct(Path(kept.name, "log.csv"), "thermal", **options).save(Path(kept.name, "out"))
    return kept


def use_report(content, folder, rng):
    log = Path(home().name, "log.csv")
    result = str(shutil.copytree(Path(home().name, "out"), folder / "out", dirs_exist_ok=True))
    Path(result, "report.json").write_bytes(content)
    uses = [
        lambda: netrecon.compare(result, result),
        lambda: netrecon.simulate(result, network_class="rc", switched_inputs=1, samples=5, duration="1d"),
        lambda: export(result, str(folder / "model.cir")),
        lambda: netrecon.check(result, log, last="1d"),
        lambda: netrecon.predict(result, log, start=13 * 86400),
        lambda: netrecon.predict(result, [log, Path(home().name, "plan.csv")]),
        lambda: report(result, None, None, None),
    ]
    rng.choice(uses)()


class Kind(NamedTuple):
    samples: Callable  # gives the sound files
    damage: Callable
    use: Callable


KINDS = {
    "text": Kind(text_logs, mutated, read_log),
    "stamps": Kind(stamped_logs, mutated, read_log),
    "json": Kind(json_logs, mutated, read_log),
    "json-layout": Kind(json_documents, restructured, read_log),
    "sheet": Kind(
        lambda: [workbook_parts()[f"xl/{part}.xml"] for part in ("workbook", *["worksheets/sheet1"] * 3)],
        mutated,
        read_workbook,
    ),
    "cf-time": Kind(
        lambda: [b"hours since 2025-01-10 06:30:00.5 +01:00|standard", b"months since 0001-1-1|360_day"],
        mutated,
        read_cf_time,
    ),
    "matlab": Kind(matlab_files, flipped, read_log),
    "network": Kind(networks, mutated, reader_of(read_network)),
    "positions": Kind(
        lambda: [b'node,x,y\na,1,2\n"b",3.5,4\n', b"x;y;node\n1,5;2;a\n3;4;b\n"],
        mutated,
        reader_of(lambda path: read_positions(path, ["a", "b"])),
    ),
    "plan": Kind(pictures, flipped, reader_of(read_plan)),
    "report": Kind(lambda: [Path(home().name, "out/report.json").read_bytes()], restructured, use_report),
}


@cache
def samples_of(kind):
    return KINDS[kind].samples()


def is_read(kind, seed, folder, size=0):
    """Whether one damaged file is read, and not refused. Any other end is a fault, and is raised."""
    rng = random.Random(f"{kind} {seed}")
    content = KINDS[kind].damage(rng.choice(samples_of(kind)), rng, size)
    try:
        with warnings.catch_warnings(action="ignore"):
            KINDS[kind].use(content, folder, rng)
    except Exception as error:
        if diagnose(error)[0] == "fault":
            raise
        return False
    return True


class TooSlow(BaseException):
    """It is no `Exception`, so that no reader takes it for damage."""


def interrupt(*_):
    raise TooSlow


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("count", type=int)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--size", type=int, default=0)
    parser.add_argument("--seconds", type=int, default=10, help="after which an input counts as too slow")
    given = parser.parse_intermixed_args()
    faulthandler.enable()
    signal.signal(signal.SIGALRM, interrupt)
    found = set()
    for kind in given.kinds:
        read = 0
        for seed in range(given.first, given.first + given.count):
            with tempfile.TemporaryDirectory() as folder:
                signal.alarm(given.seconds)
                try:
                    read += is_read(kind, seed, Path(folder), given.size)
                except (Exception, TooSlow) as error:
                    frames = traceback.extract_tb(error.__traceback__)
                    ours = [f"{Path(at.filename).name}:{at.lineno}" for at in frames if "/netrecon/" in at.filename]
                    if (place := (type(error), *ours[-1:])) not in found:
                        print(kind, seed, *ours[-3:], f"{error!r:.150}", flush=True)
                    found.add(place)
                signal.alarm(0)
        print(f"{kind}: {read} of {given.count} were read", flush=True)
    return len(found) > 0


if __name__ == "__main__":
    raise SystemExit(main())
