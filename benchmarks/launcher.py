"""Run a command and print its cost as JSON: launcher.py SECONDS BYTES COMMAND...

A process starts with its parent's peak memory as its own, so the parent must be as small as this script.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import time


def launch(seconds: float, address_space: int, command: list[str]) -> dict[str, float | None]:
    """The exit code is None if the time ran out. An address space of 0 sets no limit."""
    if address_space and sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (address_space, address_space))
    start = time.perf_counter()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    # Unlike a wait with a timeout, an alarm does not poll, which would round the time up.
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child.pid, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, seconds)
    code = child.wait()
    time_left, _ = signal.setitimer(signal.ITIMER_REAL, 0)
    elapsed = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"code": code if time_left else None, "seconds": elapsed, "megabytes": peak / 1e6}


if __name__ == "__main__":
    print(json.dumps(launch(float(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])))
