"""Which columns are nodes, and why the others are not."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from netrecon.model.arrays import Floats, Ints, Mask
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Samples
from netrecon.model.units import unit_named, units_in
from netrecon.model.words import counted
from netrecon.reading.clock.choice import MOSTLY, Clock, counts_rows, is_clock_like, steps_of
from netrecon.reading.globs import matching, near_misses
from netrecon.reading.options import EXCLUDED, Options
from netrecon.reading.spool import MISSING_CODES, blocks, extremes, is_missing_code
from netrecon.reading.table import Column, Labels, Table, listed, quoted
from netrecon.reading.vocabulary import calendar_field, is_counter, is_flag, is_identifier, is_run, is_trial

EMPTY = "empty"
LEAST_COUNT = 10  # rows that count up by one before chance is ruled out
LEAST_TRIAL = 3  # rows, on average; a number that changes more often is a counter
MOST_UNREADABLE = 0.5  # share of a column's cells; with more, it is a column of text


@dataclass(frozen=True)
class Survey:
    """What one pass over some columns found."""

    low: Floats  # of each column; NaN if it is empty
    high: Floats
    filled: Ints  # cells with a value, in each column
    has_node: Mask  # for each row
    codes: int  # cells that hold a code for "no value", or an infinity


@dataclass(frozen=True)
class Choice:
    """The columns that are nodes and inputs, and for each other column the reason why it is ignored."""

    nodes: list[Column]
    inputs: list[Column]
    ignored: dict[str, str]
    survey: Survey
    filled: Ints  # cells with a value, in each of the nodes and inputs

    @property
    def places(self) -> Ints:
        """The positions of the nodes and then the inputs among the table's numbers."""
        return np.array([column.place for column in [*self.nodes, *self.inputs]])


def name_columns(table: Table, clock: Clock) -> None:
    """Give every column but the clock a name of its own."""
    unnamed = 0
    seen = Counter[str]()
    taken = {column.name for column in table.columns}
    for k, column in enumerate(table.columns):
        if column in clock.columns:
            continue
        if is_run(column.name) and column.place is not None:
            column.labels = Labels(np.unique(table.whole(column), return_inverse=True)[1], [])
        if not column.name:
            head = table.head(column)
            if k == 0 and len(head) and not (head % 1).any() and (not table.anonymous or _is_index(head)):
                column.remark = "a row index"
            if column.place is None or column.remark or not (len(head) or table.anonymous):
                column.name = f"column {k + 1}"
            else:
                column.name = f"n{unnamed}" if f"n{unnamed}" not in taken else f"column {k + 1}"
                unnamed += 1
        seen[column.name] += 1
        if seen[column.name] > 1:
            if len(table.head(column)) and not is_clock_like(table, column):
                table.warn(f"several columns are named {quoted(column.name)}; the later ones got a number.")
            column.name = f"{column.name} ({seen[column.name]})"


def mark_trials(table: Table, clock: Clock, options: Options) -> None:
    """Add a column `run` from those that name a trial, where there is none."""
    if any(is_run(column.name) for column in table.columns):
        return
    runs = np.zeros(table.rows, np.int64)
    left_out = options.left_out([column.name for column in table.columns])
    for column in table.columns:
        unwanted = options.asks_for(column.name) or left_out.get(column.name) == EXCLUDED or column in clock.columns
        if unwanted or not is_trial(column.name) or (column.place is None and not column.labels):
            continue
        if column.labels:
            codes = column.labels.codes
            known = np.array([bool(name) for name in column.labels.names])[codes]
        else:
            numbers = table.whole(column)
            known = ~np.isnan(numbers)
            codes = np.unique(numbers, return_inverse=True)[1]
            if (numbers[known] % 1).any():
                continue
        # The name of a trial may stand in its first row alone.
        codes = codes[np.maximum.accumulate(np.where(known, np.arange(table.rows), 0))]
        finer = np.unique(runs * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
        if LEAST_TRIAL * (finer.max() + 1) <= table.rows:
            runs = finer
            column.remark = "it separates the runs"
    if runs.any():
        table.columns.append(Column("run", labels=Labels(runs, [])))


def _is_index(head: Floats) -> bool:
    return len(head) >= LEAST_COUNT and head[0] in (0, 1) and counts_rows(head)


def no_node_because(table: Table, column: Column, clock: Clock) -> str | None:
    """The reason why a column is no node, as far as its name and first rows tell."""
    if column.remark or column.place is None:
        return column.remark or ("another clock" if column.stamps else "text")
    # Beside a clock, a steady ramp named T or h is a temperature or a height.
    if clock.columns and len(column.name) > 1 and is_clock_like(table, column):
        return "another clock"
    # The remaining kinds are integers. So are many sensors, so the name or the position must also fit.
    leads = bool(clock.columns) and table.columns[:2] == [column, clock.columns[0]]
    counter = is_counter(column.name)
    flag = is_flag(column.name)
    trial = is_trial(column.name)
    calendar = clock.dating.origin is not None and calendar_field(column.name)
    identifier = is_identifier(column.name)
    if not (leads or counter or flag or trial or calendar or identifier):
        return None
    head = table.head(column)
    if not len(head) or (head % 1).any():
        return None
    if (counter and len(head) > 1 and _counts(head)) or (leads and len(head) >= LEAST_COUNT and counts_rows(head)):
        return "a counter"
    if identifier and head.min() == head.max():
        return "an identifier"
    if calendar and calendar != "minute":
        return "a part of the date"
    if flag:
        return "a flag"
    return "the number of a trial" if trial else None


def _counts(head: Floats) -> bool:
    """Whether whole numbers count rows, perhaps with a stride."""
    steps = steps_of(head)
    usual = np.median(steps)
    return bool(usual and np.mean(steps == usual) >= MOSTLY)


def choose_columns(table: Table, clock: Clock, options: Options) -> Choice:
    """Sort the columns into nodes, inputs and ignored ones. Raises InputError if no node is left."""
    columns = [column for column in table.columns if column not in clock.columns and not is_run(column.name)]
    by_name = {column.name: column for column in columns}
    _check_options(table, by_name, options)
    inputs = [by_name[name] for name in options.inputs]
    nodes = []
    ignored = {}
    left_out = options.left_out(by_name)
    for column in columns:
        if column not in inputs:
            forced = options.asks_for(column.name) and column.place is not None
            reason = None if forced else no_node_because(table, column, clock)
            if reason := reason or left_out.get(column.name):
                ignored[column.name] = reason
            else:
                nodes.append(column)

    found = survey(table.numbers, np.array([column.place for column in [*nodes, *inputs]], int), len(nodes))
    kept = []
    for k, column in enumerate([*nodes, *inputs]):
        mostly_text = column.unreadable > MOST_UNREADABLE * (column.unreadable + found.filled[k])
        if found.filled[k] and not (mostly_text and not options.asks_for(column.name) and not len(table.head(column))):
            kept.append(k)
        elif options.planned and column not in inputs and not column.unreadable:
            kept.append(k)  # a plan may be a file of its own
        elif column.name in options.optional:
            kept.append(k)
        elif column in inputs:
            raise InputError(f"{table.label}: the driver's column {quoted(column.name)} holds no numbers.")
        else:
            ignored[column.name] = "text" if column.unreadable else EMPTY
    constant = [nodes[k].name for k in kept if k < len(nodes) and found.low[k] == found.high[k] and found.filled[k] > 2]
    nodes = [nodes[k] for k in kept if k < len(nodes)]
    if not nodes and (options.needs_nodes or not inputs):
        reasons = "; ".join(f"{quoted(name)}: {reason}" for name, reason in list(ignored.items())[:6])
        raise InputError(
            f"{table.label}: no column is left as a node ({reasons or 'there is only the time'}). "
            "A node needs a column of numbers; --columns takes one in by name." + options.join_hint
        )

    _check_units(table, nodes, inputs, options)
    if constant:
        table.warn(f"{listed(constant)}: constant, and kept as isolated nodes (--exclude leaves them out).")
    if found.codes:
        table.warn(f"{counted(found.codes, 'cell')} with an infinity or a code such as -9999, taken as missing.")
    warn_of_unreadable(table, [*nodes, *inputs])
    return Choice(nodes, inputs, ignored, found, found.filled[kept])


def warn_of_unreadable(table: Table, columns: Sequence[Column]) -> None:
    """Add one warning that counts the cells of these columns that hold no number."""
    if faulty := [column for column in columns if column.unreadable]:
        count = sum(column.unreadable for column in faulty)
        first = faulty[0]
        table.warn(
            f"{counted(count, 'cell')} with no number, taken as missing, "
            f"such as {first.first_unreadable} in column {quoted(first.name)}."
        )


def _check_options(table: Table, by_name: dict[str, Column], options: Options) -> None:
    for name in options.inputs:
        if name not in by_name or by_name[name].place is None:
            numeric = [name for name, column in by_name.items() if column.place is not None]
            raise InputError(
                f"{table.label}: the driver {name!r} matches no column of numbers.{near_misses(name, numeric)}"
                + options.join_hint
            )
    every = [column.name for column in table.columns]
    for pattern in options.columns:
        if not matching(pattern, every):
            raise InputError(f"{table.label}: --columns {pattern!r} matches none of the columns {listed(by_name)}.")
    for pattern in options.exclude:
        if not matching(pattern, every):
            table.warn(f"{pattern!r} matches no column to leave out (--exclude).")


def stated_units(columns: Sequence[Column]) -> dict[str, str]:
    """The unit of each column that states one: in its cells, in its source's metadata, or in its name."""
    in_names = units_in([column.name for column in columns])
    units = {column.name: column.stated_unit(in_names) for column in columns}
    return {name: unit for name, unit in units.items() if unit}


def check_one_unit(table: Table, column: Column) -> None:
    """Raise InputError if the cells of a column are in more than one unit."""
    if len(column.units) > 1:
        (first, _), (second, line) = sorted(column.units.items(), key=lambda item: item[1])[:2]
        raise InputError(
            f"{table.label}: column {quoted(column.name)} mixes the units {quoted(first)} and {quoted(second)} "
            f"(line {line}). Export the values unformatted, or leave the column out with --exclude."
        )


def _check_units(table: Table, nodes: Sequence[Column], inputs: Sequence[Column], options: Options) -> None:
    for column in [*nodes, *inputs]:
        check_one_unit(table, column)
    units = {unit: column.name for column in nodes for unit in column.units}
    known = [unit_named(unit) for unit in units]
    if len(units) > 1 and not (all(known) and len({unit and unit.quantity for unit in known}) == 1):
        mixed = "the nodes have mixed units: " + ", ".join(f"{quoted(u)} in {quoted(n)}" for u, n in units.items())
        if not all(options.asks_for(column.name) for column in nodes):
            raise InputError(f"{table.label}: {mixed}. Choose nodes of one unit with --columns or --exclude.")
        table.warn(f"{mixed}.")
    nodes_differ = len({column.unit for column in nodes} - {""}) > 1
    for column in [*nodes, *inputs]:
        matters = options.known_columns.get(column.name) or (nodes_differ and column in nodes)
        if matters and column.unit and not unit_named(column.unit):
            table.warn(
                f"{quoted(column.name)} is in {quoted(column.unit)}, which netrecon does not know. Unless --unit gives "
                "its unit, it is taken to need no conversion."
            )


def survey(numbers: Samples, places: Ints, nodes: int) -> Survey:
    """Find the ranges and the missing cells of these columns in one pass. The first `nodes` of them are nodes."""
    low, high = np.full((2, len(places)), np.nan)
    filled = np.zeros(len(places), int)
    has_node = np.ones(numbers.shape[0], bool)
    codes = 0
    for rows, whole in blocks(numbers):
        least, most = (each[places] for each in extremes(whole))
        codeless = (least > MISSING_CODES[MISSING_CODES < 0].max()) & (most < MISSING_CODES[MISSING_CODES > 0][0])
        holes = np.isnan(whole)
        if codeless.all() and not (holes.any() and holes[:, places].any()):
            filled += len(whole)
        else:
            block = whole.take(places, axis=1)
            coded = is_missing_code(block)
            codes += int(coded.sum())
            block[coded] = np.nan
            present = ~np.isnan(block)
            filled += present.sum(axis=0)
            has_node[rows] = present[:, :nodes].any(axis=1)
            least, most = extremes(block)
        low = np.fmin(low, least)
        high = np.fmax(high, most)
    return Survey(low, high, filled, has_node, codes)
