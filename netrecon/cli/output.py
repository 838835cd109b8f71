"""What a command prints. Text is printed literally: markup is not interpreted, and control codes are not sent."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

from netrecon.model.errors import WriteError
from netrecon.model.names import printable
from netrecon.model.progress import listening
from netrecon.model.words import counted

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.text import Text

# A printed table is only a summary. The files and --json hold every row.
MOST_ROWS = 20


@dataclass
class Output:
    """The printing of one call. A command sets `failed` first if it will not exit 0, which overrides --quiet."""

    json: bool = False
    quiet: bool = False
    debug: bool = False
    failed: bool = False
    stdout_taken: bool = False  # standard output carries data

    @property
    def readable(self) -> bool:
        """Whether text for people is printed at all."""
        return not self.json and (self.failed or not self.quiet)

    def report(self, content: Mapping[str, Any]) -> None:
        """Print the JSON object, if --json asks for it."""
        if self.json:
            from netrecon.writing.text import json_text

            _write(sys.stdout, json_text(content))

    def say(self, text: str = "", *, label: str = "", style: str = "bold") -> None:
        """Print a line for people, after a label in the given style."""
        if self.readable:
            _print(self._stream, _line(text, label, style), wrap=False)

    def table(
        self, header: Sequence[str] | None, rows: Sequence[Sequence[object]], *, most: int | None = MOST_ROWS
    ) -> None:
        """Print a table for people, with at most `most` rows and a count of the rest."""
        if not self.readable or not rows:
            return
        from rich.table import Table

        table = Table(box=None, show_header=header is not None, padding=(0, 0, 0, 2))
        for title in header or [""] * len(rows[0]):
            table.add_column(_line(title), overflow="fold")
        for row in rows[:most]:
            table.add_row(*(_line(f"{cell:.4g}" if isinstance(cell, float) else str(cell)) for cell in row))
        _print(self._stream, table, wrap=True)
        if most is not None and len(rows) > most:
            self.say(f"  and {counted(len(rows) - most, 'more row')}")

    def warn(self, warnings: Iterable[str]) -> None:
        """Print warnings on standard error, unless the call is quiet and succeeds."""
        if self.failed or not self.quiet:
            for warning in warnings:
                _print(sys.stderr, _line(warning, "Warning:", "bold yellow"), wrap=False)

    def error(self, message: str) -> None:
        """Print an error on standard error, even under --quiet."""
        _print(sys.stderr, _line(message, "Error:", "bold red"), wrap=False)

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Show a bar for the work inside, on a terminal only."""
        if self.quiet or not _is_terminal(sys.stderr):
            yield
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            tasks = {"": bar.add_task("Starting", total=None)}

            def show(stage: str, share: float | None) -> None:
                if stage not in tasks:
                    bar.remove_task(tasks.popitem()[1])
                    tasks[stage] = bar.add_task(printable(stage), total=None)
                if share is not None:
                    bar.update(tasks[stage], total=1, completed=share)

            with listening(show):
                yield

    @property
    def _stream(self) -> TextIO:
        return sys.stderr if self.quiet or self.stdout_taken else sys.stdout


def _line(text: str, label: str = "", style: str = "") -> Text:
    from rich.text import Text

    return Text.assemble((printable(label), style), " " if label and text else "", printable(text))


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _print(stream: TextIO, content: RenderableType, *, wrap: bool) -> None:
    from io import StringIO

    from rich.console import Console

    # Rich ends the process with code 1 on a closed pipe, so it only renders. In a log, a row stays one line.
    terminal = _is_terminal(stream)
    page = StringIO()
    console = Console(file=page, force_terminal=terminal, width=None if terminal else 10_000)
    console.print(content, soft_wrap=not (wrap or terminal))
    text = "".join(line.rstrip(" ") + "\n" for line in page.getvalue().splitlines())
    if stream is sys.stdout:
        _write(stream, text)
    else:
        # A message that cannot be delivered must not hide the exit code.
        with suppress(OSError, WriteError):
            _write(stream, text)


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        raise BrokenPipeError
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise WriteError(f"Cannot write to standard output: {error.strerror}. Send it somewhere else.") from error
