"""Logs in NetCDF, by the conventions of CF and UDUNITS."""

import h5py
import numpy as np
import pytest
from stored_log import NAMES, TIMES, VALUES, assert_is

from netrecon import InputError, read
from netrecon.reading.overview import overview

SINCE = "seconds since 2024-01-01"


@pytest.fixture(autouse=True, scope="module")
def _filters_of_h5py_come_first():
    h5py.h5pl.size()


def empty(path, form="NETCDF4"):
    import netCDF4

    return netCDF4.Dataset(path, "w", format=form)


def netcdf(path, form="NETCDF4", **clock):
    file = empty(path, form)
    file.createDimension("time", None)
    add(file, "time", ["time"], TIMES, **{"units": SINCE} | clock)
    return file


def add(file, name, dimensions, values, **attributes):
    """The values are stored as they are, whatever the attributes say."""
    values = np.asarray(values)
    for dimension, size in zip(dimensions, values.shape, strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, str if values.dtype.kind == "U" else values.dtype, dimensions)
    variable[:] = values
    variable.setncatts(attributes)


def channels(file):
    for name, column in zip(NAMES, VALUES.T, strict=True):
        add(file, name, ["time"], column)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_of_every_form(form, tmp_path):
    with netcdf(path := tmp_path / "log.nc", form) as file:
        channels(file)
    assert_is(read(path))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_netcdf_values_are_decoded(tmp_path):
    with netcdf(tmp_path / "log.nc", "NETCDF4_CLASSIC") as file:
        file.createVariable("short", "f4", ("time",))[:37] = VALUES[:37, 0]
        counts = file.createVariable("unsigned", "i1", ("time",))
        counts[:] = np.arange(150, 190).astype(np.uint8).view(np.int8)
        counts.setncatts({"_Unsigned": "true", "scale_factor": 0.5})
    values = read(tmp_path / "log.nc").runs[0].values
    np.testing.assert_allclose(values, np.c_[np.append(VALUES[:37, 0], [np.nan] * 3), np.arange(150, 190) / 2], 1e-6)


@pytest.mark.parametrize(
    ("clock", "step", "start"),
    [
        ({"units": "millisecond since 2024-01-01"}, 0.002, "2024-01-01T00:00:00"),
        ({"units": "nanoseconds since 2024-01-01"}, 2e-9, "2024-01-01T00:00:00"),
        ({"units": "hr since 2024-1-1 6:00 +02:00"}, 7200, "2024-01-01T04:00:00"),
        ({"units": "s since 2025-01-10 06"}, 2, "2025-01-10T06:00:00"),
        ({"units": "min after 20250110T063000Z"}, 120, "2025-01-10T06:30:00"),
        ({"units": "seconds since 1992-10-8 15:15:42 -6:00"}, 2, "1992-10-08T21:15:42"),
        ({"units": "seconds since 2025-01-10 06:00:00 +530"}, 2, "2025-01-10T00:30:00"),
        ({"units": "seconds since 2025-01-10 06:00:00 0:00"}, 2, "2025-01-10T06:00:00"),
        ({"units": "weeks since 2025-02"}, 14 * 86400, "2025-02-01T00:00:00"),
        ({"units": "months since 2024-01-01", "calendar": "360_day"}, 60 * 86400, "2024-01-01T00:00:00"),
        ({"units": "days since 0001-01-01", "calendar": "noleap"}, 2 * 86400, "0"),
    ],
)
def test_netcdf_clocks(clock, step, start, tmp_path):
    with netcdf(tmp_path / "log.nc", **clock) as file:
        channels(file)
    seen = overview(read(tmp_path / "log.nc"))
    assert (seen["step"], seen["spans"][0]["start"]) == (pytest.approx(step), start)


@pytest.mark.parametrize("kind", ["letters", "strings", "numbers"])
def test_netcdf_stations_keep_their_names(kind, tmp_path):
    with netcdf(tmp_path / "log.nc") as file:
        file.createDimension("station", 3)
        file.createDimension("letter", 5)
        file.createVariable("T", "f8", ("station", "time"))[:] = VALUES.T
        file.createVariable("lat", "f8", ("station",))[:] = [1, 2, 3]
        if kind == "letters":
            file.createVariable("site", "S1", ("station", "letter"))[:] = np.array(NAMES, "S5").view("S1").reshape(3, 5)
        elif kind == "strings":
            file.createVariable("site", str, ("station",))[:] = np.array(NAMES, object)
        else:
            file.createVariable("station", "f4", ("station",))[:] = [0.5, 10, 20]
    assert_is(read(tmp_path / "log.nc"), ("0.5", "10", "20") if kind == "numbers" else NAMES)


def test_netcdf_channels_may_have_a_slower_clock(tmp_path):
    with netcdf(tmp_path / "log.nc") as file:
        channels(file)
        file.createDimension("time_met", 14)
        file.createVariable("time_met", "f8", ("time_met",)).units = "minutes since 2024-01-01"
        file["time_met"][:] = np.arange(14) / 10
        file.createVariable("air", "f8", ("time_met",))[:] = np.arange(14) * 3
    assert_is(log := read(tmp_path / "log.nc", inputs=["air"]))
    np.testing.assert_allclose(log.runs[0].values[:, 3], TIMES / 2)


@pytest.mark.parametrize(
    ("kind", "code", "attributes"),
    [
        ("f4", -99.9, {"missing_value": -99.9}),
        ("f8", -99.9, {"missing_value": np.float32(-99.9)}),
        ("f4", -99.9, {"missing_value": "-99.9"}),
        ("f4", -8, {"missing_value": np.int16([-7, -8])}),
        ("f4", 55, {"valid_range": [0.1, 50.1]}),
        ("u2", 65534, {"missing_value": -2, "scale_factor": 0.1}),
        ("i2", -999, {"missing_value": -99.9, "scale_factor": 0.1}),
        ("i2", -555, {"missing_value": -555.0, "scale_factor": 0.1}),
        ("i2", 555, {"valid_range": [0.0, 50.0], "scale_factor": 0.1}),
    ],
)
def test_missing_values_may_be_given_in_another_type(kind, code, attributes, tmp_path):
    scale = attributes.get("scale_factor", 1)
    with netcdf(tmp_path / "log.nc") as file:
        channels(file)
        add(file, "wall", ["time"], np.array([code, *(VALUES[1:, 0] / scale)]).astype(kind), **attributes)
    np.testing.assert_allclose(read(tmp_path / "log.nc").runs[0].values[:, 3], [np.nan, *VALUES[1:, 0]], atol=0.1)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("history", [0, 3000, 80_000])
def test_what_describes_the_data_is_no_node(form, history, tmp_path):
    with netcdf(tmp_path / "log.nc", form) as file:
        file.history = "x" * history
        channels(file)
        file["top"].setncatts({"ancillary_variables": "spread", "coordinates": "height"})
        file.createVariable("crs", "S1")
        file.createVariable("projection", "i4")
        add(file, "code", ["time"], np.int8(TIMES % 3), flag_values=np.int8([0, 1, 2]))
        add(file, "spread", ["time"], VALUES[:, 0] / 100)
        add(file, "height", ["time"], VALUES[:, 1] / 10)
        add(file, "gain", ["setting"], VALUES[:, 2])
    assert_is(log := read(tmp_path / "log.nc"))
    assert log.ignored["code"] == "a flag" and "/gain" in log.ignored


def test_a_long_header_may_stand_before_few_values(tmp_path):
    for history in range(0, 8000, 450):
        with empty(path := tmp_path / "log.nc", "NETCDF3_CLASSIC") as file:
            file.history = "x" * history
            add(file, "time", ["time"], TIMES[:4])
            add(file, "a", ["time"], VALUES[:4, 0])
        assert read(path).samples == 4
        path.write_bytes(path.read_bytes()[:-12])
        with pytest.raises(InputError, match="cut short"):
            read(path)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_a_variable_follows_the_clock_of_its_own_dimension(as_matrix, tmp_path):
    with netcdf(tmp_path / "log.nc") as file:
        if as_matrix:
            add(file, "T", ["time", "site"], VALUES)
            add(file, "site", ["site"], NAMES)
        else:
            channels(file)
        add(file, "when", ["when"], TIMES * 2, units="seconds since 2023-12-31 23:59:56")
        add(file, "air", ["when"], TIMES * 2 - 4)
    assert_is(log := read(tmp_path / "log.nc", inputs=["air"]))
    np.testing.assert_allclose(log.runs[0].values[:, 3], TIMES, atol=1e-9)


def ragged(path, form, instance="station"):
    """Each station lacks its last sample."""
    owners, times, values = np.repeat([0, 1, 2], 39), np.tile(TIMES[:39], 3), VALUES[:39].T.ravel()
    file, along = empty(path), ["obs"]
    add(file, "site", [instance], NAMES, cf_role="timeseries_id")
    if form == "contiguous":
        add(file, "row_size", [instance], [39] * 3, sample_dimension="obs")
    elif form == "indexed":
        owners, times, values = (each[np.argsort(times, kind="stable")] for each in (owners, times, values))
        add(file, "which", along, owners, instance_dimension=instance)
    else:
        along = [instance, "obs"]
        times, values = (np.c_[each.reshape(3, 39), [-1] * 3] for each in (times, values))
    add(file, "time", along, times, units=SINCE, missing_value=-1.0)
    add(file, "T", along, values, missing_value=-1.0)
    return file, along, values


@pytest.mark.parametrize("form", ["contiguous", "indexed", "padded"])
def test_ragged_arrays(form, tmp_path):
    file, along, values = ragged(path := tmp_path / "log.nc", form)
    with file:
        add(file, "rh", along, values + 30)
    log = read(path, dataset="T")
    assert log.nodes == NAMES
    np.testing.assert_array_equal(np.c_[log.runs[0].times, log.runs[0].values], np.c_[TIMES, VALUES][:39])
    assert read(path).nodes == tuple(f"{name} {what}" for what in ("T", "rh") for name in NAMES)


def test_ragged_trajectories_are_runs(tmp_path):
    ragged(path := tmp_path / "log.nc", "indexed", "trajectory")[0].close()
    np.testing.assert_array_equal(np.hstack([run.values for run in read(path).runs]), VALUES[:39])
