"""Sizes far above real use. Past them a file is refused before memory is spent on it."""

from netrecon.model.errors import InputError

MAX_COLUMNS = 50_000  # the dense matrix of so many nodes takes 20 GB
MAX_ROWS = 200_000_000  # the time vector stays in memory: 1.6 GB
MAX_CELLS = 10**10  # 80 GB of temporary file
MAX_LINE = 16 * 2**20  # bytes: MAX_COLUMNS cells of 300 characters
MAX_HELD_CELLS = 250_000_000  # for a table that has to be built in memory, as from the long layout: 2 GB


def check_size(label: str, rows: int, columns: int, most_cells: int = MAX_CELLS) -> None:
    sizes = [(columns, MAX_COLUMNS, "columns"), (rows, MAX_ROWS, "rows"), (rows * columns, most_cells, "cells")]
    for size, limit, what in sizes:
        if size > limit:
            raise InputError(f"{label}: {size:,} {what} are past the limit of {limit:,}. Export a part of the data.")
