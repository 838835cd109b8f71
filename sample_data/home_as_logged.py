"""Give the first four weeks of the simulated home a logger's dates and units, and make two plans of the fifth."""

from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
START = pd.Timestamp(2025, 1, 6)
LOGGED = pd.Timedelta(weeks=4)
COOLER_BY = 2.0


def unit_of(column):
    if column.startswith("heater_"):
        return "W"
    return "W/m²" if column == "sun" else "°C"


def write(name, table):
    header = ",".join(["time", *table.columns])
    units = ",".join(["", *map(unit_of, table.columns)])
    rows = table.to_csv(header=False, date_format="%Y-%m-%d %H:%M", float_format="%g", lineterminator="\n")
    (HERE / name).write_text(f"{header}\n{units}\n{rows}", encoding="utf-8")


home = pd.read_csv(HERE / "home.csv", index_col="time")
home.index = START + pd.to_timedelta(home.index, unit="s")
heaters = list(home.filter(like="heater_"))
set_points = list(home.filter(like="set_point_"))
is_logged = home.index < START + LOGGED
write("home.csv", home[is_logged].round(dict.fromkeys([*heaters, "sun"], 0)))

# A row of a plan holds the means over the hour after it.
plan = home.loc[~is_logged, ["outdoor", "sun", *set_points]].resample("1h").mean().round(1)
write("home_usual.csv", plan)
plan[set_points] -= COOLER_BY
write("home_cooler.csv", plan)
