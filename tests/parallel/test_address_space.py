import sys
from pathlib import Path

import pytest
from calling import shell

from netrecon import InputError
from netrecon.jobs.failures import diagnose
from netrecon.parallel.address_space import Limit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")

HOUSE = Path(__file__).parents[2] / "sample_data/house.csv"
# A BLAS that is refused its buffer spins, and the limit on processor time ends it.
RECONSTRUCT = f'ulimit -t 60; "$@" reconstruct "{HOUSE}" --class thermal --input outdoor --input sun -o out --json'


@pytest.mark.parametrize("limit", ["-v 600000", "-d 400000"])
def test_the_sample_house_fits_in_little_address_space(limit, tmp_path):
    done = shell(f"ulimit {limit}; {RECONSTRUCT} --best-effort", cwd=tmp_path)
    assert done.code == 0 and done.json()["nodes"] == 8, done.err


@pytest.mark.parametrize("limit", ["-v 100000", "-v 400000", "-d 100000"])
def test_too_low_a_limit_is_named_and_help_still_works(limit, tmp_path):
    refused = shell(f"ulimit {limit}; {RECONSTRUCT}", cwd=tmp_path)
    assert refused.code == 2 and f"ulimit {limit[:2]}" in refused.err and "Raise the limit" in refused.err
    assert shell(f'ulimit {limit}; "$@" reconstruct --help').code == 0


@pytest.mark.parametrize(
    "error",
    [MemoryError(), ImportError("a.so: failed to map segment from shared object"), RuntimeError("std::bad_alloc")],
)
def test_running_out_later_blames_the_limit_and_not_the_file_or_the_program(error, monkeypatch):
    monkeypatch.setattr("netrecon.jobs.failures.tightest_limit", lambda: Limit("-v", 500_000, 480_000))
    behind = InputError("This file is damaged.")
    behind.__cause__ = error
    for failure, message in map(diagnose, (error, behind)):
        assert failure == "unusable" and "`ulimit -v` allows this process 500,000 kB" in message
    assert diagnose(ImportError("No module named 'a'"))[0] == "fault"
