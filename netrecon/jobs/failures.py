"""What kind of failure an exception is, and what to tell the user of it."""

import errno
from typing import Literal, TypeAlias

from netrecon.model.errors import BusyError, InputError, WriteError

Failure: TypeAlias = Literal["unusable", "unwritten", "busy", "fault"]


def diagnose(error: BaseException) -> tuple[Failure, str]:
    if isinstance(error, InputError):
        return "unusable", str(error)
    if isinstance(error, WriteError):
        return "unwritten", str(error)
    if isinstance(error, BusyError):
        return "busy", str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        target = error.filename or "to standard output or a temporary file"
        return "unwritten", f"Cannot write {target}: {error.strerror}. Free some space."
    if isinstance(error, MemoryError):
        needed = f" ({error})" if str(error) else ""
        return "unusable", (
            f"This problem is too large for the machine's memory{needed}. "
            "Take fewer nodes or samples, or use a machine with more memory."
        )
    return "fault", f"This is a fault in netrecon, not in your call: {type(error).__name__}: {error}."
