"""Units, patterns and other options that spare a user a script of their own."""

import subprocess
import sys
from functools import cache

import netCDF4
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from hidden import Rig

from netrecon import InputError, check, compare, predict, read, reconstruct
from netrecon.model.units import units_in
from netrecon.reading.globs import filled

RIG = Rig.on(nx.path_graph(4), 7)
ROOMS = 20 + np.random.default_rng(0).standard_normal((60, 2)).cumsum(0) / 10
STAMPS = pd.date_range("2025-01-06", periods=60, freq="10min")


@cache
def house():
    frame = RIG.logged(2500).frame
    return frame.assign(time=pd.date_range("2025-01-06", periods=2500, freq="10min"))


@cache
def clean():
    return reconstruct(house(), "thermal", inputs=["outdoor"], power={"p*": "n*"})


def values(source, **options):
    return read(source, **options).runs[0].values[:]


@pytest.mark.parametrize(
    ("unit", "value", "expected"),
    [("degF", 212, 100), ("K", 300, 26.85), ("kW", 2, 2000), ("g", 2, 19.6133), ("km/h", 36, 10), ("L/min", 60, 1e-3)],
)
def test_values_become_si(unit, value, expected):
    assert values(np.full((5, 1), value), step=1, units={"n0": unit}) == pytest.approx(expected)


def test_the_last_match_wins():
    assert values(np.full((5, 2), 32), step=1, units=[("n*", "degC"), ("n1", "degF")])[0] == pytest.approx([32, 0])


@pytest.mark.parametrize("way", ["header", "line", "cells", "netcdf"])
def test_nodes_in_two_units_are_converted_with_a_warning(way, tmp_path):
    path, logged = tmp_path / "log", np.column_stack([np.arange(60), ROOMS * [1, 1.8] + [0, 32]])
    head = {"header": "time,den (°C),loft [degF]", "line": "time,den,loft\ns,Deg C,Deg F", "cells": "time,den,loft"}
    if way == "netcdf":
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("time")
            for name, unit, column in zip(("time", "den", "loft"), ("s", "degC", "degree_F"), logged.T, strict=True):
                file.createVariable(name, "f8", ("time",))[:] = column
                file[name].units = unit
    else:
        row = "%d,%.9f °C,%.9f °F" if way == "cells" else "%d,%.9f,%.9f"
        np.savetxt(path, logged, row, header=head[way], comments="", encoding="utf-8")
    assert values(path) == pytest.approx(ROOMS)
    assert any("converted to °C" in warning for warning in read(path).warnings)


def test_a_log_in_one_unit_keeps_its_values_and_needs_no_pint(tmp_path):
    pd.DataFrame(ROOMS, STAMPS, ["a [°F]", "b [°F]"]).to_csv(tmp_path / "log.csv")
    assert values(tmp_path / "log.csv") == pytest.approx(ROOMS)
    script = "import netrecon, sys; print(netrecon.read(sys.argv[1]).units['a [°F]'] == '°F', 'pint' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path / "log.csv"]).split() == [b"True", b"False"]


def test_the_letters_of_rooms_are_no_units():
    assert units_in(["Room (A)", "Room (C)", "Room (F)"]) == {}
    assert list(units_in(["den (C)", "loft (F)", "Temp, °F (LGR 12)"]).values()) == ["C", "F", "°F"]


@pytest.mark.parametrize("kind", ["meter", "daily meter", "amount"])
def test_energy_becomes_the_power_over_each_step(kind):
    power = np.random.default_rng(1).uniform(0, 900, 60)
    meter = np.append(0, power.cumsum()[:-1]) / 6000 + 1234
    energy = {"meter": meter, "daily meter": np.append(meter[:30], meter[30:] - meter[30]), "amount": power / 6000}
    found = values(pd.DataFrame({"a": ROOMS[:, 0], "e": energy[kind]}, STAMPS), inputs=["e"], units={"e": "kWh"})[:, 1]
    power[29] = np.nan if kind == "daily meter" else power[29]
    assert found[:-1] == pytest.approx(power[:-1], nan_ok=True)


def test_a_model_keeps_the_units_of_its_log_in_check_and_predict(tmp_path):
    meters = {f"p{k}": house()[f"p{k}"].cumsum().shift(fill_value=0) / 6 for k in range(4)}
    raw = house().assign(**meters, n2=house().n2 * 1.8 + 32)
    units = {"p*": "Wh", "n*": "degC", "n2": "degF"}
    result = reconstruct(raw, "thermal", inputs=["outdoor"], power={"p*": "n*"}, units=units)
    assert result.edges.weight.to_numpy() == pytest.approx(clean().edges.weight.to_numpy(), rel=1e-3)
    assert result.report()["units"] == {
        "node": "°C",
        "difference": "K",
        "time": "s",
        "weight": "W/K",
        "capacity": "J/K",
    }
    result.save(tmp_path / "out")
    assert check(tmp_path / "out", raw, last="2d").status == "unchanged"
    ahead = predict(tmp_path / "out", raw, start=raw.time[2000], horizon="6h").table.query("node == 'n2'")
    assert ahead.value.to_numpy() == pytest.approx(house().n2[2001:2037].to_numpy(), abs=0.3)


def test_a_later_log_that_states_another_unit_is_converted(tmp_path):
    def written(name, unit, frame):
        rows = frame.to_csv(index=False).splitlines()
        units = ",".join(unit if column.startswith("n") else "" for column in frame)
        (tmp_path / name).write_text("\n".join([rows[0], units, *rows[1:], ""]))
        return tmp_path / name

    result = reconstruct(written("old.csv", "°C", house()), "thermal", inputs=["outdoor"], power={"p*": "n*"})
    later = written("new.csv", "°F", house().assign(**(house().filter(regex="^n") * 1.8 + 32)))
    assert check(result, later, last="2d").status == "unchanged"
    assert check(result, later, last="2d", units={"n*": "degF"}).status == "unchanged"


def test_a_pattern_stands_for_each_heater():
    assert clean().report()["options"]["power"] == {f"p{k}": f"n{k}" for k in range(4)}
    assert clean().edges.weight.to_numpy() == pytest.approx(np.diag(RIG.weights, 1), rel=0.1)
    assert filled("heater * [W]", "heater den [W]", "T_* [°C]") == "T_den [°C]"
    assert filled("q[12]_*_*", "q1_a_b", "*.*") == "a.b"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": ["Outdor*"]}, "matches no column of numbers. Did you mean 'outdoor'"),
        ({"power": {"p*": "N*"}}, "--power p0 N0 names no node.* Did you mean 'n0'"),
        ({"power": {"p0": "n0"}, "local": {"p*": "n*"}}, "Both --power and --local name p0"),
        ({"units": {"N1": "degF"}}, "--unit 'N1' matches no column. Did you mean 'n1'"),
        ({"units": {"n1": "warmth"}}, "'warmth' is no unit"),
        ({"forbid": [("n0", "attic")]}, "no nodes of the data: attic"),
    ],
)
def test_what_matches_nothing_is_refused_with_the_near_misses(options, message):
    with pytest.raises(InputError, match=message):
        reconstruct(house(), "thermal", **options)


def test_a_local_driver_acts_on_its_node_and_fixes_no_scale():
    result = reconstruct(house(), "thermal", inputs=["outdoor"], local={"p*": "n*"})
    assert result.gains.query("input != 'outdoor'")[["input", "node"]].to_numpy().tolist() == [
        [f"p{k}", f"n{k}"] for k in range(4)
    ]
    assert result.capacity.mean() == pytest.approx(1) and result.report()["units"]["weight"] == "1/s"


@pytest.mark.parametrize(("pair", "verdict"), [(("n0", "n3"), "unique"), (("n2", "n1"), "misfit")])
def test_a_forbidden_pair_is_never_listed(pair, verdict):
    result = reconstruct(house(), "thermal", inputs=["outdoor"], power={"p*": "n*"}, forbid=[pair])
    assert result.verdict == verdict
    assert set(pair) not in [set(ends) for ends in result.edges[["source", "target"]].to_numpy()]


@pytest.mark.parametrize(("name", "resting"), [("wind", False), ("v [m/s]", True), ("x", True)])
def test_a_column_of_another_kind_gets_a_warning(name, resting):
    wind = np.abs(np.sin(np.arange(2500) / 40) * 4 + np.random.default_rng(0).standard_normal(2500))
    frame = house().assign(**{name: (wind - resting).clip(0)})
    result = reconstruct(frame, "thermal", inputs=["outdoor"], power={"p*": "n*"})
    assert [warning.split(" seems")[0] for warning in result.warnings if "another kind" in warning] == [name]
    assert not any("another kind" in warning for warning in clean().warnings)


def test_a_list_without_weights_is_compared_by_its_pairs():
    found = compare(clean(), [("n0", "n1"), ("n1", "n2"), ("n0", "n3")])
    assert not found.changed and not found.weighted
    assert [{*pair[:2]} for pair in (*found.added, *found.removed)] == [{"n2", "n3"}, {"n0", "n3"}]
    assert not compare(clean(), nx.path_graph([f"n{k}" for k in range(4)])).has_changed


def test_the_terminal_shows_the_strongest_edges_first_with_their_time_constants(tmp_path):
    house().to_csv(tmp_path / "log.csv", index=False)
    options = "--class", "thermal", "--input", "outdoor", "--local", "p*", "n*"
    shown = call("reconstruct", tmp_path / "log.csv", *options, "-o", tmp_path / "out").out
    rows = [line.split() for line in shown.splitlines() if line.startswith(("  n0", "  n1", "  n2"))]
    assert [int(row[0][1]) for row in rows] == np.argsort(-np.diag(RIG.weights, 1)).tolist()
    assert all(row[-1] == "hours" and 3600 * float(row[-2]) * float(row[2]) == pytest.approx(1, 0.1) for row in rows)
    assert "relative conductance (1/s)" in shown and "Next" not in shown and "rank" not in shown


def test_a_conversion_that_no_option_names_gets_a_warning():
    frame = pd.DataFrame({"time": [0.0, 1, 2], "den [°F]": [50.0, 59, 68], "loft [°F]": [50.0, 41, 32], "p": [1, 0, 2]})
    (warning,) = read(frame, inputs=["p"], units={"p": "kW"}).warnings
    assert "'den [°F]', 'loft [°F]': °F to °C" in warning
    assert not read(frame, inputs=["p"], units={"*": "degF", "p": "kW"}).warnings
