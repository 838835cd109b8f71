"""Files that appear whole or not at all."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from filelock import FileLock

from netrecon.model.errors import WriteError

_DRAFTS = ".netrecon-" + 12 * "[0-9a-f]" + ".part"  # a glob


@contextmanager
def write_errors(target: object) -> Iterator[None]:
    """Turn an OSError in the block into a WriteError that names the target. A closed pipe is raised as it is."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Check the path, its permissions and the free space, or write somewhere else."
        ) from error


@contextmanager
def durable_file(path: Path) -> Iterator[IO[bytes]]:
    """A new file that is on the disk when the block ends, so that a power cut after a rename cannot empty it."""
    with path.open("x+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def whole_file(target: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `target` only when the block succeeds. `-` is standard output."""
    if target == "-":
        if sys.stdout is None:
            raise BrokenPipeError
        with write_errors("to standard output"):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        return
    with write_errors(target):
        path = Path(target)
        if path.exists() and not path.is_file():
            # A device or a named pipe must be written to, not replaced.
            with path.open("wb") as stream:
                yield stream
            return
        path = Path(os.path.realpath(path))
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned_drafts(path.parent)
        draft = path.with_name(f".netrecon-{os.urandom(6).hex()}.part")
        with _owned(draft):
            with durable_file(draft) as file:
                yield file
            replace(draft, path)


@contextmanager
def _owned(draft: Path) -> Iterator[None]:
    """Hold the lock of a draft during the block, and then remove both. Raises `Timeout` if a live run holds it.

    The operating system frees the lock of a run that is killed. The lock is a file of its own, as filelock may empty
    the file that it locks.
    """
    lock_file = draft.with_suffix(".lock")
    lock = FileLock(lock_file, timeout=0)
    lock.acquire()
    with ExitStack() as afterwards:  # in reverse order
        afterwards.callback(lock_file.unlink, missing_ok=True)
        afterwards.callback(lock.release)
        afterwards.callback(draft.unlink, missing_ok=True)
        yield


def _remove_abandoned_drafts(folder: Path) -> None:
    """Remove what killed runs have left. The drafts of live runs stay, and so do those that we may not remove."""
    for draft in folder.glob(_DRAFTS):
        with suppress(OSError), _owned(draft):  # a Timeout is an OSError
            pass


def replace(draft: Path, path: Path) -> None:
    """Put a draft in place, with the permissions that the user gave the file before it."""
    if path.is_file():
        shutil.copymode(path, draft)
    draft.replace(path)
