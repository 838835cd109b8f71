"""The command, called in this process or as a process of its own."""

import io
import json
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from netrecon.cli import run

COMMAND = [sys.executable, "-m", "netrecon"]


class Call(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def call(*arguments):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        code = run([str(argument) for argument in arguments])
    return Call(code, *(stream.buffer.getvalue().decode(errors="replace") for stream in (out, err)))


def shell(script, **options):
    """Run a shell script in which "$@" is the command."""
    done = subprocess.run(["sh", "-c", script, "sh", *COMMAND], capture_output=True, text=True, timeout=120, **options)
    return Call(done.returncode, done.stdout, done.stderr)
