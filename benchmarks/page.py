"""Tables in Markdown, and their places on the page."""

import sys
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

WIDTH = 120


@dataclass
class Table:
    header: tuple[str, ...]
    note: str
    packages: tuple[str, ...] = ()  # those that matter to this table alone
    rows: list[tuple[str, ...]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        """Cells left off at the end stay empty. The row also goes to standard error, as progress."""
        self.rows.append((*map(str, cells), *[""] * (len(self.header) - len(cells))))
        print(_line(self.rows[-1]), file=sys.stderr)

    def markdown(self) -> str:
        lines = [_line(self.header), "|---" * len(self.header) + "|", *map(_line, self.rows)]
        return "\n".join([*lines, "", paragraph(self.note)])


@dataclass
class Tables:
    """The tables of a section that has several."""

    tables: list[Table]

    @property
    def packages(self) -> tuple[str, ...]:
        return tuple(package for table in self.tables for package in table.packages)

    def markdown(self) -> str:
        return "\n\n".join(table.markdown() for table in self.tables)


def paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def figure(value: float) -> str:
    """Two significant digits, or a whole number from 10 on."""
    if value and abs(value) < 1e-3:
        return f"{value:.1e}".replace("e-0", "e-")
    return f"{value:,.0f}" if abs(value) >= 9.95 or not value else f"{value:#.2g}"


def rewrite(page: Path, section: str, text: str) -> None:
    """Replace what stands between the section's two markers."""
    begin, end = f"<!-- begin {section} -->", f"<!-- end {section} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise SystemExit(f"{page} has no place for this table. Add the lines {begin} and {end}.")
    page.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}", encoding="utf-8")


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
