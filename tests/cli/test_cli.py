import hashlib
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from calling import COMMAND, call, shell
from made_results import chain, result_of

from netrecon import __version__
from netrecon.cli import COMMANDS
from netrecon.writing.folder import claimed

RECONSTRUCT = ["reconstruct", "run.csv", "--class", "laplacian", "-o", "out"]
IN_SHELL = '"$@" ' + " ".join(RECONSTRUCT)


@pytest.fixture(autouse=True)
def a_run_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert call("simulate", "--graph", "path", "--nodes", 5, "-o", "run.csv", "--truth", "truth.csv").code == 0


@pytest.fixture
def answer_with(monkeypatch):
    """Put a result, or an exception, in the place of the numerics."""

    def plant(answer):
        def reconstruct(*_, **__):
            if isinstance(answer, BaseException):
                raise answer
            return replace(answer, _details={"units": {}}, _options={"power": {}, "local": {}, "plant": {}})

        monkeypatch.setattr("netrecon.jobs.reconstruct.reconstruct", reconstruct)

    return plant


def test_a_simulated_network_comes_back():
    done = call(*RECONSTRUCT, "--json")
    assert done.code == 0 and done.out == Path("out/report.json").read_text()
    report, checksum = done.json(), hashlib.sha256(Path("run.csv").read_bytes()).hexdigest()
    assert (report["verdict"], report["edges"], report["version"]) == ("unique", 4, __version__)
    assert report["sources"] == [{"path": "run.csv", "sha256": checksum}]
    assert call("compare", "out", "truth.csv", "--max-error", 1e-8, "--fail-on-change").code == 0


def test_solvable_from_data_and_from_a_plan():
    call("simulate", "--graph", "star", "--unweighted", "--x0", "1,0,3,1", "-o", "star.csv", "--truth", "truth.csv")
    plan = ["--network", "truth.csv", "--x0", "1,0,3,1"]
    for given in (["star.csv"], plan):
        answer = call("solvable", *given, "--class", "-L", "--json")
        assert (answer.code, answer.json()["rank"], answer.json()["observable"]) == (0, 3, False)
        assert call("solvable", *given, "--class", "Q").code == 3
    assert call("solvable", *plan, "--x0", "0,5,1,-2", "--class", "Q").code == 0


@pytest.mark.parametrize(("verdict", "code"), [("unique", 0), ("ambiguous", 3), ("misfit", 4)])
def test_the_verdict_sets_the_code_and_quiet_speaks_only_of_failure(answer_with, verdict, code):
    answer_with(result_of(chain(1), verdict=verdict, advice=("Log more.",), warnings=("A gap.",)))
    plain, quiet = call(*RECONSTRUCT), call("--quiet", *RECONSTRUCT)
    assert plain.code == code and plain.err == "Warning: A gap.\n"
    assert plain.out.startswith(f"{verdict.capitalize()}: Made by hand.\n") and "Next: Log more." in plain.out
    assert quiet == (code, "", plain.err + plain.out if code else "")
    assert call(*RECONSTRUCT, "--quiet", "--best-effort") == (0, "", "")
    assert call(*RECONSTRUCT, "--quiet", "--json").json()["verdict"] == verdict


def test_names_print_as_text(answer_with):
    names = ("[/red]", ":smile: $x", "\x1b[2J")
    answer_with(result_of(chain(1, 1), nodes=names, ranges={(0, 1): (0, 2), (1, 2): (0, 2)}, reason=" ".join(names)))
    printed = call(*RECONSTRUCT).out
    assert "\x1b" not in printed
    assert [printed.count(name) for name in ("[/red]", ":smile: $x", r"\x1b[2J")] == [2, 3, 2]


@pytest.mark.parametrize(
    ("error", "code", "said"),
    [(MemoryError(), 2, "memory"), (ZeroDivisionError("oops"), 70, "--debug"), (KeyboardInterrupt(), 130, "")],
)
def test_failures_have_their_codes_and_leave_nothing(answer_with, error, code, said):
    answer_with(error)
    failed = call(*RECONSTRUCT)
    assert failed.code == code and said in failed.err and "Traceback" not in failed.err
    assert not Path("out").exists()


def test_debug_shows_the_traceback(answer_with):
    answer_with(ZeroDivisionError())
    assert "Traceback" in call(*RECONSTRUCT, "--debug").err and "Traceback" in call("--debug", *RECONSTRUCT).err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("", "Usage"),
        ("rebuild", "No such command"),
        ("reconstruct run.csv -o out", "--class rc"),
        ("reconstruct run.csv --class heat -o out", "Choose one of"),
        ("reconstruct absent.csv --class L -o out", "absent.csv"),
        ("reconstruct run.csv --class L -o out --noise nan", "finite"),
        ("reconstruct run.csv --class L -o - --json", "name a folder"),
        ("reconstruct run.csv --class L -o out --jobs 2 --scheduler x", "Choose one"),
        ("solvable --class L", "Give either"),
        ("solvable run.csv --class L --x0 1,2", "--network"),
        ("solvable --network truth.csv --class L", "needs --x0"),
        ("simulate --x0 1;2 -o out", "commas"),
        ("compare - -", "Only one side"),
    ],
)
def test_wrong_calls_exit_2_with_the_way_out(arguments, said):
    refused = call(*arguments.split())
    assert (refused.code, refused.out) == (2, "") and said in refused.err
    assert not Path("out").exists()


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_every_help_has_examples(command):
    shown = call(*command.split(), "-h")
    assert shown.code == 0 and f"netrecon {command}" in shown.out.partition("Examples:")[2]


def test_version():
    assert call("--version") == (0, f"netrecon {__version__}\n", "")


def test_a_held_folder_exits_75():
    with claimed("out"):
        assert call(*RECONSTRUCT).code == 75
    assert call(*RECONSTRUCT).code == 0


def test_a_full_disk_exits_74_and_keeps_the_earlier_result():
    call(*RECONSTRUCT)
    before = Path("out/report.json").read_bytes()
    # Python would leave bytecode that is cut short, and fail on it from then on.
    failed = shell(f"ulimit -f 4; PYTHONDONTWRITEBYTECODE=1 {IN_SHELL} --graphml")
    assert failed.code == 74 and failed.err.startswith("Error: Cannot write") and failed.err.count("\n") == 1
    assert Path("out/report.json").read_bytes() == before and call("compare", "out", "truth.csv").code == 0


@pytest.mark.parametrize("arguments", ["--help", "simulate --nodes 3 -o -", "compare truth.csv truth.csv"])
def test_a_closed_pipe_exits_141_in_silence(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, *arguments.split()], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", ["--help", "--version", "compare truth.csv truth.csv --json"])
def test_a_full_standard_output_exits_74(arguments):
    failed = shell(f'"$@" {arguments} > /dev/full')
    assert failed.code == 74 and "standard output" in failed.err and "Exception" not in failed.err


def test_ctrl_c_exits_130_in_silence():
    os.mkfifo("slow.csv")
    arguments = ["reconstruct", "slow.csv", "--class", "L", "-o", "out"]
    # Opening the pipe returns only once the command has opened it too.
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE) as process, open("slow.csv", "wb"):
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), process.stderr.read()) == (130, b"")
    assert not Path("out").exists()


def test_an_ascii_locale_loses_no_message():
    failed = shell('PYTHONIOENCODING=ascii "$@" compare Küche.csv truth.csv')
    assert failed.code == 2 and r"K\xfcche.csv" in failed.err


def test_bars_and_colour_appear_on_a_terminal():
    screen, terminal = pty.openpty()
    environment = {name: value for name, value in os.environ.items() if name != "NO_COLOR"} | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen([*COMMAND, *RECONSTRUCT], stdout=terminal, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert process.returncode == 0 and b"Writing the results" in shown and b"\x1b[1;32mUnique:" in shown


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [
        (["--help"], {"numpy", "rich", "scipy"}),
        ([*RECONSTRUCT, "--quiet"], {"cvxpy", "distributed", "matplotlib", "networkx", "pandas", "rich"}),
    ],
)
def test_heavy_libraries_are_not_loaded_for_nothing(arguments, unwanted):
    script = "import json, sys, netrecon.cli as c; print(); print(json.dumps([c.run(sys.argv[1:]), *sys.modules]))"
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    code, *loaded = json.loads(done.stdout.splitlines()[-1])
    assert code == 0 and not unwanted & set(loaded)


def test_wildcards_that_the_shell_left_are_expanded(tmp_path):
    for seed in range(2):
        call("simulate", "--nodes", 3, "--seed", seed, "-o", tmp_path / f"site[{seed}].csv")
    assert call("inspect", tmp_path / "site*.csv", "--json").json()["runs"] == 2
    assert call("inspect", tmp_path / "site[1].csv", "--json").json()["runs"] == 1


def test_the_help_has_headings_and_whole_sentences():
    page = call("reconstruct", "--help").out
    places = [
        page.index(word) for word in ("--class", "Model options:", "--tree ", "Reading options:", "--since", "--json")
    ]
    assert places[1:] == sorted(places[1:]) and "..." not in call("--help").out.partition("Commands:")[2]
