import csv
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from calling import COMMAND, call

from netrecon import compare
from netrecon.cli.exits import exit_code
from netrecon.parallel.processes import Processes
from netrecon.parallel.workers import WorkerLost
from netrecon.writing.folder import claimed

SITES = ["site0.csv", "site1.csv", "site2.csv"]
EACH = ["--each", "--class", "laplacian", "-o", "out"]


@pytest.fixture(autouse=True)
def three_sites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, site in enumerate(SITES):
        call("simulate", "--graph", "tree", "--nodes", 6, "--seed", seed, "-o", site, "--truth", f"truth{seed}.csv")


def statuses():
    with open("out/summary.csv", newline="") as file:
        return {row["file"]: row["status"] for row in csv.DictReader(file)}


def sites_are_right():
    return all(compare(f"out/site{k}", f"truth{k}.csv").max_error < 1e-7 for k in range(3))


def until(condition):
    for _ in range(1200):
        if found := condition():
            return found
        time.sleep(0.05)
    raise TimeoutError


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_file_stops_no_other(jobs):
    Path("broken.csv").touch()
    done = call("reconstruct", "broken.csv", *SITES, *EACH, "--jobs", jobs, "--json")
    assert done.code == 2 and "broken.csv" in done.err
    assert [(entry["folder"], entry["code"]) for entry in done.json()["results"]] == [
        ("broken", 2),
        ("site0", 0),
        ("site1", 0),
        ("site2", 0),
    ]
    assert statuses() == {"broken.csv": "unusable"} | dict.fromkeys(SITES, "unique")
    assert sites_are_right() and not Path("out/broken").exists()


def test_a_held_site_is_reported_and_then_redone():
    with claimed("out/site1"):
        assert call("reconstruct", *SITES, *EACH).code == 75
    assert list(statuses().values()) == ["unique", "busy", "unique"]
    assert call("reconstruct", *SITES, *EACH, "--quiet") == (0, "", "") and sites_are_right()


def test_the_most_serious_code_wins():
    order = ["fault", "unwritten", "busy", "unusable", "misfit", "ambiguous", "unique"]
    assert [exit_code(reversed(order[k:])) for k in range(7)] == [70, 74, 75, 2, 4, 3, 0]
    assert [exit_code(order[k:], best_effort=True) for k in range(7)] == [70, 74, 75, 2, 0, 0, 0]


@pytest.mark.parametrize("other", ["old/site0.csv", "SITE0.h5", "site0.csv.gz", "-", "...csv", "summary.csv.gz.gz"])
def test_files_that_cannot_have_their_own_folder_are_refused_before_any_work(other):
    assert call("reconstruct", "site0.csv", other, *EACH).code == 2 and not Path("out").exists()


def test_a_users_summary_is_not_overwritten():
    Path("summary.csv").write_text("mine")
    assert call("reconstruct", *SITES, *EACH[:-1], ".").code == 2 and Path("summary.csv").read_text() == "mine"


def test_a_process_that_dies_takes_no_other_item_with_it():
    # The default action of SIGCHLD is to do nothing.
    results = dict(Processes(2).attempt(signal.raise_signal, [signal.SIGKILL, signal.SIGCHLD, signal.SIGCHLD]))
    assert isinstance(results.pop(0), WorkerLost) and results == {1: None, 2: None}


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_workers_end_with_their_parent(stop, code):
    os.mkfifo("slow.csv")
    command = [*COMMAND, "reconstruct", "slow.csv", *SITES, *EACH, "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as parent, open("slow.csv", "wb"):
        workers = psutil.Process(parent.pid).children()
        for process in [*workers, parent] if stop == signal.SIGINT else [parent]:
            process.send_signal(stop)
        # Every worker holds this pipe, so it ends only when all of them have.
        said = parent.communicate(timeout=60)[1]
    assert parent.returncode == code and len(workers) >= 2 and b"Traceback" not in said


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("netrecon.parallel.cluster.SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        refused = call("reconstruct", *SITES, *EACH, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert refused.code == 2 and "Cannot reach" in refused.err


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1", "foo://127.0.0.1:1", "127.0.0.1:port"])
def test_a_malformed_address_gets_no_client(monkeypatch, address):
    monkeypatch.delattr("distributed.Client")
    refused = call("reconstruct", *SITES, *EACH, "--scheduler", address)
    assert refused.code == 2 and "tcp://HOST:8786" in refused.err


def test_a_cluster_finishes_the_job_when_a_worker_is_killed(tmp_path, monkeypatch):
    from distributed import LocalCluster

    call("simulate", "--nodes", 8, "--runs", 3, "--seed", 5, "-o", "runs.csv", "--truth", "truth.csv")
    (tmp_path / "elsewhere").mkdir()
    # Whichever worker takes this site waits on it, and so is certain to be mid-job when it is killed.
    Path("site1.csv").rename("ready.csv")
    os.mkfifo("site1.csv")
    with ExitStack() as stack:
        loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback))
        on_cluster = ["--scheduler", cluster.scheduler_address]

        with monkeypatch.context() as patch:
            patch.setattr("netrecon.parallel.cluster.SECONDS_WITHOUT_WORKERS", 0)
            assert "no worker" in call("reconstruct", "site0.csv", *EACH, *on_cluster).err

        def start(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, **options))
            stack.callback(process.kill)
            return process

        worker = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        worker += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
        workers = [start(*worker, "--local-directory", ".", cwd="elsewhere") for _ in range(2)]
        until(lambda: len(cluster.scheduler.workers) == 2)
        job = start(*COMMAND, "reconstruct", *SITES, *EACH, *on_cluster, "--quiet", stderr=subprocess.PIPE)

        def at_site1():
            held = {process: [file.path for file in psutil.Process(process.pid).open_files()] for process in workers}
            return [process for process, paths in held.items() if any("out/site1/" in path for path in paths)]

        with open("site1.csv", "wb"):
            (victim,) = until(at_site1)
            Path("ready.csv").replace("site1.csv")
            victim.kill()
            victim.wait()
        assert (job.communicate(timeout=120)[1], job.returncode) == (b"", 0)
        assert statuses() == dict.fromkeys(SITES, "unique") and sites_are_right()

        executed = cluster.scheduler.n_tasks
        assert call("reconstruct", "runs.csv", "--class", "laplacian", "-o", "one", *on_cluster).code == 0
        assert cluster.scheduler.n_tasks >= executed + 3 and compare("one", "truth.csv").max_error < 1e-8
