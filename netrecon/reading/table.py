"""A file, frame or array as typed columns, before anything is known of their roles."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from netrecon.model.arrays import Floats, Ints
from netrecon.model.trajectory import Samples
from netrecon.model.units import unit_named
from netrecon.reading.clock.stamps import Stamps
from netrecon.reading.spool import blocks

HEAD_ROWS = 1000  # enough to tell a clock or a counter from a sensor
MOST_LISTED = 6  # names in one message


@dataclass(frozen=True)
class Labels:
    """A categorical column: integer codes into its distinct values, which are in order of appearance."""

    codes: Ints
    names: list[str]


class LabelReader:
    """Collects a column of text, a block at a time."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._blocks: list[Ints] = []

    def add(self, cells: Sequence[str]) -> None:
        """Append these cells, without their surrounding spaces."""
        code = {cell: self._codes.setdefault(cell.strip(), len(self._codes)) for cell in dict.fromkeys(cells)}
        self._blocks.append(np.fromiter(map(code.__getitem__, cells), np.int32, len(cells)))

    def finish(self) -> Labels:
        """The whole column."""
        return Labels(np.concatenate(self._blocks), list(self._codes))


@dataclass(eq=False)
class Column:
    """One of: numbers (`place`), timestamps, labels, or something that was not kept."""

    name: str  # empty where the file gives none
    place: int | None = None  # among the table's numbers
    stamps: Stamps | None = None
    labels: Labels | None = None
    times: Floats | None = None  # where it has a clock of its own
    remark: str | None = None  # why it is no node, where its source already knows
    units: dict[str, int] = field(default_factory=dict)  # found in its cells, each with the first line that has it
    unit: str = ""  # that its source states apart from its name
    unreadable: int = 0  # cells that are neither a number nor a known word for a missing one
    first_unreadable: str = ""
    is_energy: bool = False  # so resampling must keep its total
    energy_kind: str | None = None  # "meter" or "amount", where an option or a result says so
    renamed: bool = False  # its name is that of another source, so the unit in the name is not its own

    @property
    def unit_beside_name(self) -> str:
        """The unit in its cells, or else in a line of units or in an attribute. It may be any text."""
        return next(iter(self.units), self.unit)

    def stated_unit(self, in_names: Mapping[str, str]) -> str:
        """The known unit that it states, or "". `in_names` has the units in the names of its table."""
        if unit_named(self.unit_beside_name):
            return self.unit_beside_name
        return "" if self.renamed else in_names.get(self.name, "")


@dataclass
class Table:
    """The columns of one source. The values of its numeric columns are in `numbers` (rows × numeric columns)."""

    label: str  # what to call it in a message
    columns: list[Column]
    numbers: Samples
    anonymous: bool = False  # no header tells the columns' roles, so the first may be the clock
    period: float | None = None  # the time between samples, where the file stores it
    layout: str = ""  # how the file is spelled, for `inspect`
    warnings: list[str] = field(default_factory=list)
    ignored: dict[str, str] = field(default_factory=dict)  # other parts of the file, each with why it is left out

    @property
    def rows(self) -> int:
        """The number of rows."""
        return self.numbers.shape[0]

    @cached_property
    def first_rows(self) -> Floats:
        """The first HEAD_ROWS rows of the numbers."""
        return self.numbers[:HEAD_ROWS]

    def head(self, column: Column) -> Floats:
        """The first numbers of a column, without the missing ones."""
        if column.place is None:
            return np.empty(0)
        values: Floats = self.first_rows[:, column.place]
        return values[np.isfinite(values)]

    def whole(self, column: Column) -> Floats:
        """All values of a numeric column, with infinities as NaN."""
        values = np.empty(self.rows)
        for rows, block in blocks(self.numbers):
            values[rows] = block[:, column.place]
        values[np.isinf(values)] = np.nan
        return values

    def warn(self, message: str) -> None:
        """Add a warning under the table's label, unless it is there already."""
        if (warning := f"{self.label}: {message}") not in self.warnings:
            self.warnings.append(warning)


def listed(names: Iterable[str]) -> str:
    """A few names for a message."""
    every = list(names)
    more = f" and {len(every) - MOST_LISTED} more" if len(every) > MOST_LISTED else ""
    return ", ".join(map(quoted, every[:MOST_LISTED])) + more


def quoted(text: str) -> str:
    """Text from a file, made short and harmless for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
