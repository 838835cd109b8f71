"""Writes the result folder.

Every file is first written to a staging folder inside it, the report last. Only then do they move into place,
again the report last. So a failure leaves the earlier result as it was. A kill during the moves leaves whole
files, whose mismatch the report's checksums reveal. The next run completes those moves.
"""

import dataclasses
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from netrecon.model.errors import InputError
from netrecon.model.progress import advance
from netrecon.model.result import Reconstruction
from netrecon.writing import tables
from netrecon.writing.hdf5 import write_result
from netrecon.writing.lock import LOCK, locked
from netrecon.writing.text import csv_line, json_text
from netrecon.writing.whole import durable_file, replace, write_errors

REPORT = "report.json"
PAIRS = "pairs.csv"
SCHEDULE = "schedule.csv"
CURVE = "law.csv"
STAGING = ".netrecon.staging"
ALWAYS = ("matrix.csv", "edges.csv", "nodes.csv", "result.h5", REPORT)
SOMETIMES = (PAIRS, SCHEDULE, CURVE, "inputs.csv", "modes.csv", "alternative.csv", "network.graphml")
# The files that are the user's unless they match their checksums, and what a warning calls ours if it is left out.
_EDITABLE = {SCHEDULE: "the one that the advice names", CURVE: "the learned curve"}


@dataclasses.dataclass(frozen=True)
class ResultFolder:
    """A result folder whose lock this process holds."""

    path: Path

    def write(self, result: Reconstruction, *, graphml: bool = False) -> dict[str, Any]:
        """Replace the folder's result, and return the new report."""
        writers = _writers(result, graphml)
        staging = self.path / STAGING
        with write_errors(f"the results to {self.path}"):
            users_own = _users_own(self.path)
            if PAIRS in users_own:
                writers.pop(PAIRS, None)
            for name in _EDITABLE:
                if name in writers and name in users_own:
                    del writers[name]
                    result = dataclasses.replace(result, warnings=(*result.warnings, _not_written(name)))
            _refuse_to_overwrite(self.path, writers)
            staging.mkdir()
            try:
                checksums = {}
                for done, (name, write) in enumerate(writers.items()):
                    advance("Writing the results", done / len(writers))
                    with durable_file(staging / name) as file:
                        write(file)
                    checksums[name] = _checksum(staging / name)
                report = result.report() | {"files": checksums}
                with durable_file(staging / REPORT) as file:
                    file.write(json_text(report).encode())
            finally:
                _settle(self.path)
        return report


@contextmanager
def claimed(folder: str | os.PathLike[str]) -> Iterator[ResultFolder]:
    """Lock a result folder and check that it can be written. Do this before the fit, so that a conflict fails early."""
    with locked(folder) as path:
        with write_errors(f"the results to {path}"):
            _settle(path)
            _refuse_to_overwrite(path, ALWAYS)
        yield ResultFolder(path)


def write_folder(result: Reconstruction, folder: str | os.PathLike[str], *, graphml: bool = False) -> None:
    """Lock the folder, and write the result into it."""
    with claimed(folder) as held:
        held.write(result, graphml=graphml)


def result_files(folder: str) -> list[str]:
    """The names of the files that make up the folder's result, which a new result would replace or remove."""
    path = Path(folder)
    try:
        names = (_from_a_result(path) - _users_own(path)) | {LOCK}
    except OSError:
        return []  # whoever reads or writes the folder reports that
    return sorted(name for name in names if os.path.lexists(path / name))


def _writers(result: Reconstruction, graphml: bool) -> dict[str, Callable[[IO[bytes]], None]]:
    writers: dict[str, Callable[[IO[bytes]], None]] = {
        "matrix.csv": lambda file: tables.write_matrix(file, result.nodes, result.matrix),
        "edges.csv": lambda file: tables.write_edges(file, result),
        "nodes.csv": lambda file: tables.write_nodes(file, result),
        "result.h5": lambda file: write_result(file, result),
    }
    if (pairs := result._pairs) is not None:
        writers[PAIRS] = lambda file: tables.write_pairs(file, result.nodes, pairs())
    if (gains := result._gains) is not None:
        writers["inputs.csv"] = lambda file: tables.write_gains(file, result, gains)
    if (modes := result._modes) is not None:
        writers["modes.csv"] = lambda file: tables.write_modes(file, result.nodes, modes)
    if (schedule := result._schedule) is not None:
        writers[SCHEDULE] = lambda file: tables.write_schedule(file, schedule)
    if (curve := result._curve) is not None:
        writers[CURVE] = lambda file: tables.write_curve(file, curve)
    if (alternative := result.alternative) is not None:
        writers["alternative.csv"] = lambda file: tables.write_matrix(file, result.nodes, alternative)
    if graphml:
        from netrecon.writing.graph import write_graphml

        writers["network.graphml"] = lambda file: write_graphml(file, result)
    return writers


def _not_written(name: str) -> str:
    return (
        f"The folder holds a {name} of your own, which was left alone. For {_EDITABLE[name]}, move that "
        "file or choose another folder, and run again."
    )


def _settle(folder: Path) -> None:
    """Move a staged result into place if its report is complete, and drop it otherwise."""
    staging = folder / STAGING
    if fresh := _listed(staging):
        stale = _listed(folder) - fresh - _users_own(folder)
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        for name in (*sorted(fresh), REPORT):
            if (staging / name).exists():
                replace(staging / name, folder / name)
    if staging.exists():
        shutil.rmtree(staging)


def _listed(folder: Path) -> set[str]:
    """The files that the folder's report lists, apart from names that netrecon never writes."""
    return set(_checksums(folder)) & {*ALWAYS, *SOMETIMES} - {REPORT}


def _checksums(folder: Path) -> dict[str, Any]:
    """The checksums in the folder's report, by the name of each file. There are none if it cannot be read."""
    try:
        files = json.loads((folder / REPORT).read_bytes())["files"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}
    return files if isinstance(files, dict) else {}


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _users_own(folder: Path) -> set[str]:
    """Which of pairs.csv, schedule.csv and law.csv are the user's. Earlier releases left these names alone."""
    names = {name for name in _EDITABLE if _written_by_user(folder, name)}
    if (folder / PAIRS).exists() and not starts_with(folder / PAIRS, csv_line(tables.PAIRS_HEADER)):
        names.add(PAIRS)
    return names


def _written_by_user(folder: Path, name: str) -> bool:
    """Whether the folder has a file of this name that the user wrote or edited."""
    path = folder / name
    if not os.path.lexists(path):
        return False
    try:
        return not path.is_file() or _checksum(path) != _checksums(folder).get(name)
    except OSError:
        return True


def _from_a_result(folder: Path) -> set[str]:
    """The names under which the folder may hold files of an earlier result."""
    if listed := _listed(folder):
        return {*listed, *ALWAYS}
    if starts_with(folder / "edges.csv", csv_line(tables.EDGES_HEADER).rstrip()):
        return {*ALWAYS, *SOMETIMES}  # a result that lost its report
    return set()


def _refuse_to_overwrite(folder: Path, names: Iterable[str]) -> None:
    """Raise InputError if one of these names is a file of the user's own, as can happen with `-o .`."""
    ours = _from_a_result(folder)
    for name in names:
        if (folder / name).is_dir() or (name not in ours and (folder / name).exists()):
            raise InputError(
                f"{folder / name} is not from an earlier result, and would be overwritten. "
                "Move it, or choose another folder."
            )


def starts_with(path: Path, opening: bytes) -> bool:
    """Whether the path is a file that starts with these bytes."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(opening)) == opening
