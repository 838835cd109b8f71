"""What the commands that draw have in common."""

import logging
from pathlib import Path

import click

FORMATS = ("png", "svg", "pdf")


def image_format_of(path: str) -> str:
    """Call this before matplotlib is imported."""
    # Under cron there is often no home folder, and matplotlib would log a note on its cache at every import.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    image_format = Path(path).suffix.lower().removeprefix(".")
    if image_format not in FORMATS:
        raise click.UsageError(f"Cannot tell the format of {path!r}. End its name in .png, .svg or .pdf.")
    return image_format
