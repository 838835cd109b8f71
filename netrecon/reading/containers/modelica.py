"""The results of Dymola, OpenModelica and their like: a MAT-file with one matrix, and tables that name its columns."""

from contextlib import suppress
from itertools import zip_longest
from typing import Any

import numpy as np

from netrecon.reading.assembly import Assembly
from netrecon.reading.options import Options
from netrecon.reading.table import Column, Table

_TRAJECTORIES = 2  # the number of the matrix with the series. The first holds parameters


def modelica_table(label: str, variables: dict[str, Any], options: Options) -> Table | None:
    """The table of a Modelica result, or None for any other MAT-file.

    Each variable that changes with time is a node. Parameters, derivatives and aliases are left out, and --columns
    chooses among the aliases of a variable.
    """
    kind = _lines(variables.get("Aclass"), turned=False)
    plain = "data" in variables  # version 1.0 has a column for each name
    if kind[:1] != ["Atrajectory"] or variables.get("data" if plain else "data_2") is None:
        return None
    turned = kind[3:4] == ["binTrans"]

    def matrix(name: str) -> Any:
        values = np.asarray(variables[name])
        return np.atleast_2d(values if turned else values.T)

    names = _lines(variables["names" if plain else "name"], turned)
    values = matrix("data" if plain else "data_2")
    places = [(_TRAJECTORIES, k + 1) for k in range(len(names))] if plain else matrix("dataInfo")[:, :2].astype(int)
    series = {name: int(k) for name, (block, k) in zip(names, places, strict=True) if block == _TRAJECTORIES}
    series = {name: k for name, k in series.items() if abs(k) > 1}
    left_out = options.left_out(series)

    def merit(name: str) -> tuple[int, ...]:
        return not options.asks_for(name), name in left_out, series[name] < 0, name.count(".")

    # Variables that the model sets equal, or opposite, share a column.
    main = {abs(series[name]): name for name in sorted(series, key=merit)[::-1]}
    kept = [name for name, k in series.items() if main[abs(k)] == name or options.asks_for(name)]
    columns = np.array([series[name] for name in kept], int)
    assembly = Assembly(label, len(values), options)
    assembly.add(options.time if options.time in ("Time", "time") else "time", values[:, 0])
    assembly.add_numbers(kept, lambda rows: values[rows][:, abs(columns) - 1] * np.sign(columns))
    for column in assembly.columns:
        column.remark = "a derivative" if "der(" in column.name else None
    aliases = series.keys() - kept
    assembly.columns += [
        Column(name, remark=f"an alias of {main[abs(k)]}") for name, k in series.items() if name in aliases
    ]
    table = assembly.finish("a Modelica result")
    table.ignored |= {name: "a parameter" for name, (block, _) in zip(names, places, strict=True) if block == 1}
    return table


def _lines(text: Any, turned: bool) -> list[str]:
    rows = text if isinstance(text, list) and all(isinstance(row, str) for row in text) else []
    lines = ["".join(letters) for letters in zip_longest(*rows, fillvalue=" ")] if turned else rows
    return [_recoded(line.partition("\0")[0].strip()) for line in lines]


def _recoded(name: str) -> str:
    """Version 4 has a byte for each letter, and the simulators put UTF-8 there."""
    with suppress(UnicodeError):
        return name.encode("latin-1").decode()
    return name
