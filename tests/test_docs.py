import io
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import get_args

import click
import pandas as pd
import pytest
from calling import call

from netrecon import compare, reconstruct
from netrecon.cli import COMMANDS, exits, netrecon
from netrecon.model.reasons import REASON_NAMED, Cause
from netrecon.synthetic.graphs import FAMILIES
from netrecon.writing.folder import ALWAYS, SOMETIMES

ROOT = Path(__file__).parent.parent
MANUAL = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
SECTIONS = dict(re.findall(r"^## ([^\n]+)\n(.*?)(?=^## |\Z)", MANUAL, re.MULTILINE | re.DOTALL))
HEATERS = "".join(f" --power heater_{room} {room}" for room in ("kitchen", "hall", "living", "bedroom"))


def example(language, page="docs/tutorials/nightly.md"):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)[0]


def as_cron_would(script, home, shell="sh"):
    environment = {"HOME": str(home), "PATH": "/usr/bin:/bin"}
    return subprocess.run([shell, "-c", script], cwd=home, env=environment, capture_output=True, text=True)


@pytest.fixture
def home(tmp_path):
    """A home folder with netrecon installed where the page says."""
    (tmp_path / "netrecon/.venv").mkdir(parents=True)
    (tmp_path / "netrecon/.venv/bin").symlink_to(Path(sys.executable).parent)
    return tmp_path


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_command_and_option(name):
    text = SECTIONS[name] + SECTIONS["Every command"]
    text += "".join(
        SECTIONS[shared] for shared in ("Model options", "Reading options") if shared.lower() in " ".join(text.split())
    )
    command = netrecon.get_command(click.Context(netrecon), name)
    flags = {flag for option in command.params if isinstance(option, click.Option) for flag in option.opts}
    assert flags - set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)) == set()


def test_the_manual_has_every_file_code_and_family():
    codes = [*exits.CODES.values(), exits.PAST_LIMIT, exits.INTERRUPTED, exits.PIPE_CLOSED]
    assert [code for code in codes if f"| {code} |" not in SECTIONS["Exit codes"]] == []
    assert [name for name in (*ALWAYS, *SOMETIMES) if f"`{name}`" not in SECTIONS["The result folder"]] == []
    assert [family for family in FAMILIES if f"`{family}`" not in SECTIONS["simulate"]] == []


def test_the_manual_has_every_cause_and_reason():
    assert [cause for cause in get_args(Cause) if f"`{cause}`" not in SECTIONS["Why a verdict is ambiguous"]] == []
    assert [label for label in REASON_NAMED if f"`{label}`" not in SECTIONS["Why an edge is undetermined"]] == []


@pytest.mark.parametrize(
    "page", [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "benchmarks/README.md"], ids=lambda page: page.name
)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_crontab_is_silent_until_a_link_changes_or_the_logger_stops(home):
    *settings, line = example("crontab").splitlines()
    assert "%" not in line  # cron would end the command there
    script = "".join(f"export {setting}\n" for setting in settings) + line.split(maxsplit=5)[5]
    rig, plan = home / "rig", (ROOT / "sample_data/house_plan.csv").read_text()
    rig.mkdir()

    def log(plan, days, hours_old=0):
        """The same seed gives the same rooms and weather, so a longer log continues a shorter one."""
        (home / "plan.csv").write_text(plan)
        options = ["--class", "thermal", "--switched-inputs", 4, "--samples", 30 * 144, "--noise", 0.02, "-o", "-"]
        frame = pd.read_csv(io.StringIO(call("simulate", "--graph", home / "plan.csv", *options).out))[: days * 144]
        newest = pd.Timestamp.now("UTC").floor("s") - pd.Timedelta(hours=hours_old)
        frame["time"] = newest + pd.to_timedelta(frame.time - frame.time.max(), "s")
        frame.to_csv(rig / "log.csv", index=False)

    log(plan, 28)
    baseline = as_cron_would(example("sh"), home)
    assert baseline.returncode == 0, baseline.stderr
    log(plan, 30)
    quiet = as_cron_would(script, home)
    assert (quiet.returncode, quiet.stdout, quiet.stderr) == (0, "", "")
    log(plan.replace("kitchen,hall,35", "kitchen,hall,90"), 30)
    alarm = as_cron_would(script, home)
    assert alarm.returncode == 5 and re.search(r"between kitchen and hall is about \d+% stronger", alarm.stderr)
    assert (rig / "tonight.png").exists()
    log(plan, 30, hours_old=5)
    assert "The log has stopped" in as_cron_would(script, home).stderr


def test_the_pipeline_runs_as_written(home):
    done = as_cron_would(f'PATH="$HOME/netrecon/.venv/bin:$PATH"\n{example("bash", "docs/reference.md")}', home, "bash")
    assert (done.returncode, done.stderr) == (0, "") and '"f1": 1.0' in done.stdout


@pytest.mark.parametrize(
    ("log", "options", "error"),
    [
        ("sensors.h5", "--class laplacian", 1e-7),
        ("small.csv", "--class laplacian", 1e-7),
        ("house.csv", "--class thermal --input outdoor --input sun" + HEATERS, 0.1),
        ("heated.csv", "--class rc --input u0 --input u1", 0.05),
        ("carts.csv", "--class mechanical --force u0 cart1", 0.01),
        ("oscillators.csv", "--class laplacian --law auto", 0.02),
    ],
)
def test_the_sample_data_give_their_truth(tmp_path, log, options, error):
    path = ROOT / "sample_data" / log
    assert call("reconstruct", path, *options.split(), "-o", tmp_path).code == 0
    found = compare(tmp_path, path.with_name(f"{path.stem}_truth.csv"))
    assert found.f1 == 1 and found.relative_error < error


@pytest.mark.parametrize("number", range(4))
def test_the_python_examples_run_as_written(number, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(encoding="utf-8"), re.DOTALL)[number]
    names = {}
    exec(code, names)
    assert names["result"].verdict == "unique"


@pytest.mark.parametrize(
    ("page", "codes"),
    [
        ("README.md", [0, 0]),
        ("docs/tutorials/paper.md", [0, 0, 3, 0, 0, 0, 0]),
        ("docs/tutorials/home.md", [0, 3, 0, 0]),
        ("docs/tutorials/rig.md", [0, 0, 0]),
        ("docs/tutorials/nightly.md", [0, 0, 0, 0, 5, 0]),
    ],
)
def test_the_tutorials_run_and_print_as_written(page, codes, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    text = (ROOT / page).read_text(encoding="utf-8").replace("\\\n", "")
    calls = [call(*shlex.split(line)) for line in re.findall(r"^    netrecon (.*)$", text, re.MULTILINE)]
    assert [done.code for done in calls] == codes
    for shown in re.findall(r"```text\n(.*?)```", text, re.DOTALL):
        # The last digits may differ between machines, and round-off altogether.
        number = r" *\d+\.?\d*(?:e-\d+)? *"
        printed = {re.sub(number, " ", done.out): done.out for done in calls}[re.sub(number, " ", shown)]
        numbers = [[float(found) for found in re.findall(number, each)] for each in (printed, shown)]
        assert numbers[0] == pytest.approx(numbers[1], rel=0.05, abs=1e-9)


@pytest.mark.parametrize(("log", "kind"), [("small.csv", "laplacian"), ("heated.csv", "thermal")])
def test_the_manual_has_every_key_of_the_report(log, kind):
    report = reconstruct(ROOT / "sample_data" / log, kind).report()
    assert [key for key in report if f"`{key}`" not in SECTIONS["The result folder"]] == []
