"""A column's role gives its quantity, and a change of units never changes a result."""

from functools import cache

import netCDF4
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from calling import call
from springs import Structure

from netrecon import InputError, read, reconstruct
from netrecon.model import units
from netrecon.reading.meters import false_readings
from netrecon.reading.units.factors import linear_conversion, standard_unit

GRAVITY = 9.80665
POUND = 4.4482216152605
FRAME = Structure.on(nx.path_graph(3), 11)
ROOMS = 20 + np.random.default_rng(0).standard_normal((60, 2)).cumsum(0) / 10
STAMPS = pd.date_range("2025-01-06", periods=60, freq="10min")


def values(source, **options):
    return np.vstack([run.values[:] for run in read(source, **options).runs])


@cache
def shaken(order):
    return FRAME.logged(1500, 0.2, shaker=True, order=order)


def rig(quantity, clock=("s", 1), node=("", 1), force=("N", 1), **options):
    """The fit of the frame, with each kind of column in a unit of this size."""
    log = shaken(("displacement", "velocity", "acceleration").index(quantity))
    kinds = {"time": clock, "shaker": force}
    columns = {}
    for name in log:
        symbol, size = kinds.get(name, node)
        columns[f"{name} [{symbol}]" if symbol else name] = log[name] / size
    return reconstruct(pd.DataFrame(columns), "mechanical", quantity=quantity, force={"shaker": "n2"}, **options)


@pytest.mark.parametrize(
    ("quantity", "spelled"),
    [
        ("acceleration", {"clock": ("ms", 1e-3), "node": ("m/s²", 1)}),
        ("acceleration", {"node": ("g", GRAVITY), "force": ("lbf", POUND)}),
        ("acceleration", {"clock": ("", 1e-3), "units": {"time": "ms", "n*": "mg"}, "node": ("", GRAVITY / 1000)}),
        ("velocity", {"node": ("km/h", 1 / 3.6)}),
        ("displacement", {"node": ("", 25.4e-6), "force": ("", POUND), "units": {"n*": "mil", "shaker": "lb"}}),
    ],
)
def test_a_rig_in_mixed_units_gives_newtons_kilograms_and_hertz(quantity, spelled):
    result = rig(quantity, **spelled)
    assert result.edges.weight.to_numpy() == pytest.approx(np.diag(FRAME.springs, 1), rel=0.02)
    assert result.capacity == pytest.approx(FRAME.mass, rel=0.02)
    assert [result.report()["units"][key] for key in ("weight", "capacity", "time")] == ["N/m", "kg", "s"]


def test_a_consistent_set_keeps_its_numbers_and_names_its_units():
    result = rig("displacement", clock=("ms", 1e-3), node=("mm", 1e-3))
    assert result.edges.weight.to_numpy() == pytest.approx(np.diag(FRAME.springs, 1) / 1000, rel=0.02)
    assert result.capacity == pytest.approx(FRAME.mass * 1000, rel=0.02)
    assert [result.report()["units"][key] for key in ("weight", "capacity", "time")] == ["N/mm", "N·ms²/mm", "ms"]


@pytest.mark.parametrize("spelling", ["N*m", "Nm", "N m"])
def test_a_torque_is_no_energy(spelling):
    result = rig("acceleration", node=("rad/s^2", 1), force=("", 1), units={"shaker": spelling})
    assert result.edges.weight.to_numpy() == pytest.approx(np.diag(FRAME.springs, 1), rel=0.02)
    assert [result.report()["units"][key] for key in ("weight", "capacity")] == ["N·m/rad", "kg·m²"]


@pytest.mark.parametrize(
    ("spelled", "message"),
    [
        ({"units": {"shaker": "kWh"}}, "measures energy, and --force takes force"),
        ({"units": {"n*": "dB"}}, "measures level, and --quantity acceleration takes"),
        ({"units": {"n*": "dBm"}}, "logarithmic"),
        ({"units": {"time*": "degC"}}, "takes a unit of time"),
        ({"node": ("mm", 1)}, "is in mm, but that measures length.*--unit"),
    ],
)
def test_a_unit_that_does_not_fit_the_role_is_refused(spelled, message):
    with pytest.raises(InputError, match=message):
        rig("acceleration", **spelled)


@pytest.mark.parametrize("given", [{"a": "cfm"}, {"p": "degC"}, {"out": "W"}])
def test_a_building_refuses_units_that_do_not_fit(given):
    frame = pd.DataFrame({"a": ROOMS[:, 0], "p": 1.0, "out": ROOMS[:, 1]}, STAMPS)
    with pytest.raises(InputError, match="Correct the unit"):
        reconstruct(frame, "thermal", power={"p": "a"}, outdoor="out", units=given)


@pytest.mark.parametrize(
    ("unit", "expected"),
    [("cfm", 0.3048**3 / 60), ("c", 1), ("mil", 25.4e-6), ("ppb", 1e-3), ("dB", 1), ("gpm", 3.785411784e-3 / 60)],
)
def test_a_unit_is_read_as_the_field_reads_it(unit, expected):
    assert values(np.ones((5, 1)), step=1, units={"n0": unit}) == pytest.approx(expected)


def test_every_listed_unit_converts_to_its_standard_and_no_spelling_has_two_sizes():
    for meanings in units._UNITS.values():
        assert len(set(meanings)) == len({unit.quantity for unit in meanings})
        for unit in meanings:
            assert linear_conversion(unit, standard_unit(unit.quantity))[0] > 0


@pytest.mark.parametrize(
    ("symbol", "spellings"),
    [
        ("°C", "celsius|degrees_Celsius|Deg C|℃|º C|*C|DEGC"),
        ("°F", "fahrenheit|degreeF|degrees_F|Deg. F"),
        ("kWh", "kW·h|kW h|kW.h|kilowatt_hours|kW-h"),
        ("m/s²", "m s-2|m.s-2|m/s^2|m/s**2|m s⁻²"),
        ("mW", "mW|milliwatts"),
    ],
)
def test_the_spellings_of_a_unit(symbol, spellings):
    assert {units.unit_named(text).symbol for text in spellings.split("|")} == {symbol}


def test_a_driver_of_the_nodes_quantity_shares_their_unit():
    frame = pd.DataFrame({"a [°C]": ROOMS[:, 0], "out [°F]": ROOMS[:, 1] * 1.8 + 32}, STAMPS)
    assert values(frame, inputs=["out"]) == pytest.approx(ROOMS)


def test_runs_in_different_units_are_matched_by_name_and_converted():
    first = pd.DataFrame({"time [s]": 60.0 * np.arange(60), "a [°C]": ROOMS[:, 0], "b [°C]": ROOMS[:, 1]})
    second = pd.DataFrame({"time [min]": np.arange(60.0), "a [°F]": ROOMS[:, 0] * 1.8 + 32, "b": ROOMS[:, 1]})
    log = read([first, second])
    assert log.nodes == ("a [°C]", "b [°C]") and len(log.runs) == 2
    assert log.runs[1].times == pytest.approx(log.runs[0].times) and log.runs[1].values[:] == pytest.approx(ROOMS)


@pytest.mark.parametrize("way", ["name", "line", "lone line", "netcdf", "step"])
def test_the_clock_states_its_unit_like_any_column(way, tmp_path):
    path = tmp_path / "log"
    table = np.column_stack([np.arange(60), ROOMS])
    heads = {"line": "time,a,b\nmin,°C,°C", "lone line": "time,a,b\nmin,-,-"}
    if way == "netcdf":
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("time")
            for name, column in zip(("time", "a", "b"), table.T, strict=True):
                file.createVariable(name, "f8", ("time",))[:] = column
            file["time"].units = "minutes"
    else:
        np.savetxt(path, table, "%d,%.4f,%.4f", header=heads.get(way, "time [min],a,b"), comments="", encoding="utf-8")
    seen = call("inspect", path, "--last", "30min", *(["--step", 60] if way == "step" else []), "--json").json()
    assert (seen["samples"], seen["time_unit"]) == (31, "s" if way == "step" else "min")


def test_a_variable_on_a_clock_of_its_own_keeps_its_unit(tmp_path):
    with netCDF4.Dataset(tmp_path / "log.nc", "w") as file:
        for clock, name, unit, column in [("time", "a", "celsius", ROOMS[:, 0]), ("time2", "b", "degreeF", [68] * 30)]:
            file.createDimension(clock, len(column))
            file.createVariable(clock, "f8", (clock,))[:] = np.arange(0, 60, 60 // len(column))
            file.createVariable(name, "f8", (clock,))[:] = column
            file[name].units = unit
    assert values(tmp_path / "log.nc")[::2, 1] == pytest.approx(20)


def test_a_stated_unit_that_is_not_known_gets_a_warning(tmp_path):
    np.savetxt(
        tmp_path / "log", np.c_[np.arange(60), ROOMS], "%d,%.3f,%.3f", header="time,a,b\ns,degC,degRe", comments=""
    )
    assert any("'degRe'" in warning for warning in read(tmp_path / "log").warnings)


def test_inspect_shows_the_units_in_use(tmp_path):
    pd.DataFrame({"a [°F]": ROOMS[:, 0], "b [°C]": ROOMS[:, 1], "c": 1.0}, STAMPS).to_csv(tmp_path / "log.csv")
    columns = call("inspect", tmp_path / "log.csv", "--json").json()["columns"].values()
    assert [(column["unit"], column["logged_in"]) for column in columns] == [("°C", "°F"), ("°C", "°C"), (None, None)]
    assert "°C, from °F" in call("inspect", tmp_path / "log.csv").out


@pytest.mark.parametrize("seed", range(20))
def test_a_meter_loses_its_false_readings_and_no_others(seed):
    rng = np.random.default_rng(seed)
    power = rng.uniform(0.1, 0.3) * (rng.random(400) < 0.5)
    daily = np.concatenate([day.cumsum() for day in np.split(power, 4)])
    assert not false_readings(daily).any()
    readings = rng.uniform(10, 5000) + power.cumsum()
    false = np.zeros(400, bool)
    false[[*rng.choice(np.arange(10, 390, 10), 4), 0, 5, 6, 7]] = True
    readings[false] = 0
    readings[395] = 65535
    false[395] = True
    assert (false_readings(readings) == false).all()


def test_a_last_reading_of_zero_is_missing_and_a_power_of_9999_is_not():
    frame = pd.DataFrame({"a": ROOMS[:, 0], "p": np.where(np.arange(60) == 30, 9999, 0.0)}, STAMPS)
    frame.iloc[-1, 0] = 0
    found = values(frame.assign(b=ROOMS[:, 1]), inputs=["p"])
    assert np.argwhere(np.isnan(found)).tolist() == [[59, 0]] and found[30, 2] == 9999


def test_the_action_of_a_thermostat_is_a_switch(tmp_path):
    words = np.array(["idle", "heating", "off", "cooling"])[np.arange(60) // 15]
    pd.DataFrame({"a": ROOMS[:, 0], "action": words}, STAMPS).to_csv(tmp_path / "log.csv")
    assert values(tmp_path / "log.csv", inputs=["action"])[::15, 1].tolist() == [0, 1, 0, -1]


@pytest.mark.parametrize("pattern", ["{logger}_{month}.csv", "{month}_{logger}.csv", "{logger}/{month}.csv"])
def test_two_loggers_with_a_file_a_month_are_two_sensors(pattern, tmp_path):
    paths = []
    for logger, room in zip(("up", "down"), ROOMS.T, strict=True):
        for month, rows in {"feb": slice(30, 60), "jan": slice(30)}.items():
            paths.append(tmp_path / pattern.format(logger=logger, month=month))
            paths[-1].parent.mkdir(exist_ok=True)
            pd.DataFrame({"temperature [°C]": room}, STAMPS)[rows].to_csv(paths[-1])
    log = read(paths, join=True)
    assert log.nodes == ("up", "down") and set(log.units.values()) == {"°C"} and len(log.runs) == 1
    assert log.runs[0].values[:] == pytest.approx(ROOMS)


def test_files_that_could_continue_either_logger_are_refused(tmp_path):
    for name, rows in {"a": slice(30), "b": slice(30), "c": slice(30, 60)}.items():
        pd.DataFrame({"temperature": ROOMS[:, 0]}, STAMPS)[rows].to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(InputError, match=r"could continue.*Name the files"):
        read(sorted(tmp_path.iterdir()), join=True)


@pytest.mark.parametrize("kind", ["meter", "amount"])
@pytest.mark.parametrize(("minutes", "way"), [(2, "joined"), (60, "joined"), (60, "sparse")])
def test_an_energy_with_times_of_its_own_keeps_its_total(kind, minutes, way):
    hourly_watts = np.random.default_rng(2).uniform(100, 900, 12)
    amounts = hourly_watts.repeat(60 // minutes) * minutes / 60
    energy = {"amount": amounts, "meter": 4000 + amounts.cumsum() - amounts}[kind]
    heat = pd.DataFrame({"heat [Wh]": energy}, pd.date_range(STAMPS[0], periods=len(energy), freq=f"{minutes}min"))
    rooms = pd.DataFrame(ROOMS, STAMPS, ["a", "b"])
    source = [rooms, heat] if way == "joined" else rooms.join(heat)
    found = values(source, join=way == "joined", inputs=["heat"], units={"heat": "Wh"})
    assert found[:54, 2] == pytest.approx(hourly_watts.repeat(6)[:54])


def test_the_long_layout_has_its_units_in_a_column(tmp_path):
    series = {("a", "°C"): ROOMS[:, 0], ("b", "°F"): ROOMS[:, 1] * 1.8 + 32}
    parts = [pd.DataFrame({"time": STAMPS, "name": k[0], "value": own, "unit": k[1]}) for k, own in series.items()]
    long = pd.concat(parts, ignore_index=True)
    long.to_csv(tmp_path / "log.csv", index=False)
    assert values(tmp_path / "log.csv") == pytest.approx(ROOMS)
    long.loc[100:, "unit"] = "K"
    with pytest.raises(InputError, match="'b' mixes the units"):
        read(long)


@pytest.mark.parametrize("down_jan", [slice(25), slice(33), None])
def test_files_that_share_rows_or_are_missing_swap_no_loggers(down_jan, tmp_path):
    spans = {"up_jan": slice(33), "up_feb": slice(31, 60), "down_jan": down_jan, "down_feb": slice(29, 60)}
    for name, rows in spans.items():
        if rows:
            pd.DataFrame({"t1": ROOMS[:, int("down" in name)]}, STAMPS)[rows].to_csv(tmp_path / f"{name}.csv")
    log = read(sorted(tmp_path.iterdir(), reverse=True), join=True)
    assert len(log.nodes) == 2 and log.runs[0].values[:][:, 0] == pytest.approx(ROOMS[:, 0])


def test_converted_nodes_need_the_unit_of_the_outdoor_temperature():
    frame = pd.DataFrame({"a [°F]": ROOMS[:, 0], "p": 1.0, "out": ROOMS[:, 1]}, STAMPS)
    with pytest.raises(InputError, match="no unit is known for 'out'"):
        reconstruct(frame, "thermal", power={"p": "a"}, outdoor="out", units={"p": "kW"})
    with pytest.raises(InputError, match="no unit that netrecon knows"):
        read(frame, units={"out": "delta_degC"})
