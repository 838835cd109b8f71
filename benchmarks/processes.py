"""The time and peak memory of a Python process, under limits."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Cost:
    code: int | None  # None if it was stopped at the time limit
    seconds: float
    megabytes: float
    errors: str

    @property
    def failure(self) -> str:
        """What to show in place of a result."""
        if self.code is None:
            return "out of time"
        # How Python, C++ and Rust say it.
        if re.search("MemoryError|bad_alloc|memory allocation", self.errors):
            return "out of memory"
        return f"failed with exit code {self.code}"


def run_python(*arguments: object, seconds: float, address_space: int = 0, one_thread: bool = False) -> Cost:
    launcher = [sys.executable, "-I", HERE / "launcher.py", seconds, address_space]
    done = subprocess.run(
        [str(word) for word in (*launcher, sys.executable, *arguments)],
        cwd=HERE.parent,
        env=os.environ | (ONE_THREAD if one_thread else {}),
        capture_output=True,
        text=True,
        check=True,
    )
    cost = Cost(**json.loads(done.stdout), errors=done.stderr)
    if cost.code:
        print(*cost.errors.splitlines()[-1:], file=sys.stderr)
    return cost
