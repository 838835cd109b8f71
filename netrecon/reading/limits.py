"""Sizes far above real use. Past them a file is refused before memory is spent on it."""

from netrecon.model.errors import InputError

MAX_COLUMNS = 50_000  # the dense matrix of so many nodes takes 20 GB
MAX_ROWS = 200_000_000  # the time vector stays in memory: 1.6 GB
MAX_CELLS = 10**10  # 80 GB of temporary file
MAX_LINE = 16 * 2**20  # bytes: MAX_COLUMNS cells of 300 characters
MAX_HELD_CELLS = 250_000_000  # for a table that has to be built in memory, as from the long layout: 2 GB
MOST_PACKING = 200  # logs pack some ten to one, and a file of nothing but zeros a thousand to one or more
LEAST_UNPACKED = 2**28  # bytes that any archive may unpack to
MOST_SPARSITY = 100  # cells for each value: that is 200 sensors, of which each line has one and the time
LEAST_SPARSE_CELLS = 5_000_000  # that any table may have. They are read in about a second
MAX_DEPTH = 30  # levels of JSON or of a MATLAB variable; a logger's messages have under ten
MAX_CELL = 1000  # characters that are kept of a cell or a name; a double has some 300 when written out in full
MAX_TINY_RUNS = 10_000  # in a table, where they have fewer than TINY_RUN rows on average. Each takes half a millisecond
TINY_RUN = 10
MAX_CLOCKS = 2000  # columns of times in a table. Each is compared with the others
MAX_ZONES = 5000  # endings of the stamps in a column. The world has some 40 offsets, and damaged cells add others
MAX_INTERPOLATED = 10_000  # nodes with times of their own. Each takes half a millisecond
MAX_ARRAYS = 10_000  # in a MAT-file. Each takes a millisecond
MAX_PIXELS = 80_000_000  # of a floor plan: a sheet of A1 at 300 dpi has 70 million, which take 280 MB


def check_size(label: str, rows: int, columns: int, most_cells: int = MAX_CELLS) -> None:
    """Raise InputError if a table has too many rows, columns or cells."""
    sizes = [(columns, MAX_COLUMNS, "columns"), (rows, MAX_ROWS, "rows"), (rows * columns, most_cells, "cells")]
    for size, limit, what in sizes:
        check_count(label, size, limit, what)


def check_count(label: str, count: int, limit: int, what: str) -> None:
    """Raise InputError if there are too many of these things."""
    if count > limit:
        raise InputError(f"{label}: {count:,} {what} are past the limit of {limit:,}. Export a part of the data.")


def check_run_count(label: str, runs: int, rows: int) -> None:
    """Raise InputError if a table falls into very many tiny runs, as when its clock or its column of runs is none."""
    if runs > MAX_TINY_RUNS and rows < TINY_RUN * runs:
        raise InputError(
            f"{label}: its {rows:,} rows fall into {runs:,} runs, which is past the limit of {MAX_TINY_RUNS:,} runs of "
            f"under {TINY_RUN} rows. Check which column is the clock, and name it with --time. Or split the file."
        )


def check_filling(label: str, rows: int, columns: int, values: int) -> None:
    """Raise InputError if so few values would make a large table that is nearly empty."""
    if rows * columns > max(LEAST_SPARSE_CELLS, MOST_SPARSITY * values):
        raise InputError(
            f"{label}: {rows:,} rows of {columns:,} columns hold only {values:,} values, which is past the limit of "
            f"{MOST_SPARSITY} cells for each value. Give each row the same columns, such as time, sensor and value."
        )


def check_unpacked(label: str, unpacked: int, packed: int, *, held: bool = False) -> None:
    """Raise InputError if an archive unpacks to too many bytes. `held` says that all would be in memory at once."""
    limit = min(max(LEAST_UNPACKED, MOST_PACKING * packed), 8 * (MAX_HELD_CELLS if held else MAX_CELLS))
    if unpacked > limit:
        way_out = "Export a part of the data, or all of it as CSV" if held else "If it is a real log, unpack it first"
        raise InputError(f"{label}: it unpacks to more than the limit of {limit // 2**20:,} MB. {way_out}.")
