"""The guard of all commands against an output that would destroy an input, or another output."""

import os
import stat
from collections.abc import Iterable
from typing import TypeAlias

import click

# The device and the inode of a file, which all its links share. A file that does not exist yet has its resolved path.
_Identity: TypeAlias = tuple[int, int] | str
_STANDARD_INPUT = 0  # its file descriptor


def refuse_clashes(*, outputs: Iterable[str | None], inputs: Iterable[str | None]) -> None:
    """Raise a UsageError if an output is an input or another output, by any spelling or link.

    A result folder stands for itself and for the files of its result. None is an option that was not given, and `-` is
    standard input or output.
    """
    read = {_stored_identity(path): path for path in _with_result_files(inputs)}
    written: dict[_Identity, str] = {}
    for path in _with_result_files(outputs):
        identity = "-" if path == "-" else _stored_identity(path) or os.path.normcase(os.path.realpath(path))
        if identity in read:
            source = "the file on standard input" if read[identity] == "-" else read[identity]
            raise click.UsageError(f"Writing {path} would overwrite {source}, which this call reads. Write elsewhere.")
        if identity in written:
            raise click.UsageError(
                f"The outputs {written[identity]} and {path} are the same, so one would overwrite the other. "
                "Give each a name of its own."
            )
        written[identity] = path


def _with_result_files(paths: Iterable[str | None]) -> list[str]:
    """The paths that are given, and after each result folder its files."""
    found = []
    for path in filter(None, paths):
        found.append(path)
        folder = os.path.realpath(path)
        if path != "-" and os.path.isdir(folder):
            from netrecon.writing.folder import result_files

            found += [os.path.join(path, name) for name in result_files(folder)]
    return found


def _stored_identity(path: str) -> _Identity | None:
    """None unless the path is a file or a folder, as writing to a terminal or a pipe overwrites nothing."""
    try:
        # The writers resolve a path in this way, so `missing/../log.csv` is the log.
        status = os.stat(_STANDARD_INPUT if path == "-" else os.path.realpath(path))
    except OSError:
        return None
    is_stored = stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode)
    return (status.st_dev, status.st_ino) if is_stored else None
