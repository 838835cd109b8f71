"""netrecon predict"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from netrecon.cli import options
from netrecon.cli.exits import CODES
from netrecon.cli.figures import image_format_of
from netrecon.cli.output import Output
from netrecon.cli.overwriting import refuse_clashes
from netrecon.cli.verdicts import show_advice, show_verdict

if TYPE_CHECKING:
    from netrecon.forecasting.prediction import Prediction
    from netrecon.model.forecast import Forecast, SingleForecast


@click.command(
    cls=options.Grouped,
    short_help="Run a result's model: a forecast, a what-if or a backtest.",
    epilog=options.examples(
        "netrecon predict out plan.csv -o ahead.csv --plot ahead.png",
        "netrecon predict out log.csv cooler.csv --against usual.csv -o ahead.csv",
        "netrecon predict out log.csv --from 2025-03-01 --horizon 1d --every 1d -o backtest.csv",
    ),
)
@click.argument("result")
@options.files_argument()
@click.option("--from", "start", metavar="TIME", help="The origin. Default: the last row in which a node has a value.")
@click.option("--horizon", metavar="SPAN", help="How far ahead, such as 1d. Default: to the last row.")
@click.option("--every", metavar="SPAN", help="Start further forecasts at this spacing, while a whole horizon fits.")
@click.option("--against", metavar="PLAN", help="A second plan from the same origin. Gives the energy that is saved.")
@click.option("-o", "--output", required=True, metavar="FILE", help="The forecasts as CSV, or - to print them.")
@click.option("--plot", metavar="FILE", help="Draw them beside the log: .png, .svg or .pdf.")
@options.reading_options
@options.output_options
def predict(
    result: str,
    files: tuple[str, ...],
    start: str | None,
    horizon: str | None,
    every: str | None,
    against: str | None,
    output: str,
    plot: str | None,
    reading: dict[str, Any],
    out: Output,
) -> int:
    """Run the model of a RESULT folder on a log, with 95% bands.

    The rows up to the origin set the model's state. Of later rows only the drivers are used, so a plan or a weather
    forecast is rows with the nodes' cells empty. If the result has set points, a plan may give those in place of the
    heaters. Exits 3 if the result or the log cannot support the forecast.
    """
    out.stdout_taken = output == "-"
    if out.stdout_taken and out.json:
        raise click.UsageError("-o - prints the forecasts alone. For --json, name a file.")
    refuse_clashes(outputs=[output, plot], inputs=[result, *files, against])
    most = 0
    if plot:
        image_format_of(plot)
        from netrecon.drawing.forecast import MOST_COURSES as most

    from netrecon.jobs.predict import prediction_of
    from netrecon.writing.forecasts import write_courses
    from netrecon.writing.whole import whole_file

    drawn: list[SingleForecast] = []
    with out.progress():
        prediction = prediction_of(result, list(files), reading, against, every)
        courses = _keeping(prediction.forecasts(start, horizon, every), drawn, most)
        with whole_file(output) as file:
            write_courses(file, courses, prediction.nodes, prediction.speller())
    forecast = prediction.summary()
    out.failed = not forecast.supported
    out.warn(forecast.warnings)
    out.report(forecast.report())
    _show(out, forecast, output)
    if plot:
        _draw(forecast, prediction, drawn, plot, out)
    return 0 if forecast.supported else CODES["ambiguous"]


def _keeping(courses: Iterable[SingleForecast], kept: list[SingleForecast], most: int) -> Iterator[SingleForecast]:
    """Pass the forecasts on, and append the first `most` of them to `kept`."""
    for course in courses:
        if len(kept) < most:
            kept.append(course)
        yield course


def _show(out: Output, forecast: Forecast, output: str) -> None:
    from netrecon.model.digits import quantity

    show_verdict(out, "forecast" if forecast.supported else "unsure", forecast.reason)
    facts = []
    if forecast.error is not None and forecast.no_change is not None:
        unit = forecast._error_unit or "in the unit of the log"
        error = quantity(forecast.error, unit, digits=2)
        no_change = quantity(forecast.no_change, forecast._error_unit, digits=2)
        facts.append(("error", f"{error}, against {no_change} for assuming no change"))
        facts.append(("bands", f"hold {forecast.coverage:.0%} of the true values"))
    for label, energy in (("energy", forecast.energy), ("saving", forecast.saving)):
        if energy is not None:
            facts.append((label, _kwh(*energy)))
    out.table(None, facts if out.stdout_taken else [*facts, ("written to", output)])
    show_advice(out, forecast.advice)


def _kwh(value: float, low: float, high: float) -> str:
    """An energy in words, with its interval if it has one."""
    from netrecon.model.digits import interval_in_words, quantity

    if low == high:
        return quantity(value, "kWh")
    return interval_in_words(value, low, high, "kWh")


def _draw(forecast: Forecast, prediction: Prediction, courses: list[SingleForecast], path: str, out: Output) -> None:
    from netrecon.drawing.forecast import render_forecast
    from netrecon.reading.clock.spelling import on_axis
    from netrecon.writing.whole import whole_file

    axis = partial(on_axis, prediction.run.dating)
    image, warnings = render_forecast(forecast, courses, prediction.run, axis, image_format_of(path))
    with whole_file(path) as file:
        file.write(image)
    out.warn(warnings)
