"""Give the simulated house a logger's dates and line of units, and add a cold day and a floor plan."""

from datetime import datetime, timedelta
from pathlib import Path

from PIL import Image, ImageDraw

HERE = Path(__file__).parent
START, STEP = datetime(2025, 1, 6), timedelta(minutes=10)
UNITS = ",°C,°C,°C,°C,W,W,W,W,°C,W/m²"
COLD_DAY = [",,,,500,0,0,0,0,0"] * 144
ROOMS = [(10, 10, 290, 690), (290, 10, 610, 290), (290, 290, 610, 690), (610, 10, 890, 690)]

header, *rows = (HERE / "house.csv").read_text(encoding="utf-8").splitlines()
values = [row.partition(",")[2] for row in rows] + COLD_DAY
dated = [f"{START + number * STEP:%Y-%m-%d %H:%M},{row}" for number, row in enumerate(values)]
for name, lines in (("house.csv", dated[: len(rows)]), ("cold_day.csv", dated[len(rows) :])):
    (HERE / name).write_text("\n".join([header, UNITS, *lines, ""]), encoding="utf-8")

floor = Image.new("RGB", (900, 700), "white")
for left, top, right, bottom in ROOMS:
    ImageDraw.Draw(floor).rectangle((left - 4, top - 4, right + 4, bottom + 4), "#faf3e6", "#c9b79c", 9)
floor.save(HERE / "house_floor.png", optimize=True)
