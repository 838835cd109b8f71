"""The hardware and the versions behind a table."""

import os
import platform
import re
from importlib.metadata import version
from pathlib import Path

from benchmarks.page import paragraph
from netrecon.model.words import counted


def provenance(command: str, packages: tuple[str, ...]) -> str:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    versions = ", ".join(f"{name} {version(name)}" for name in ("netrecon", "numpy", "scipy", *packages))
    return paragraph(
        f"Measured by `{command}` on {_processor()}, {counted(os.cpu_count() or 1, 'core')}, {memory / 1e9:.0f} GB, "
        f"{platform.system()}, with Python {platform.python_version()}, {versions}."
    )


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"^model name\s*: (.+)", listing.read_text(), re.MULTILINE) if listing.exists() else None
    return named[1] if named else platform.processor() or platform.machine()
