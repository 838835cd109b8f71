"""Run a result's model on a log: a forecast, a what-if or a backtest."""

from collections.abc import Mapping
from typing import Any

from netrecon.families.dynamics import dynamics_of, held_out_steps
from netrecon.families.registry import stored_models
from netrecon.forecasting.account import EnergyAccount
from netrecon.forecasting.nonlinear import forecaster_for
from netrecon.forecasting.prediction import Prediction
from netrecon.jobs.later_logs import read_like
from netrecon.model.baseline import Baseline
from netrecon.model.errors import InputError
from netrecon.model.forecast import Forecast
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import common_unit, unit_named
from netrecon.model.words import listed
from netrecon.parallel.resources import check_memory
from netrecon.parallel.threads import one_blas_thread
from netrecon.reading.clock.window import Duration, Moment, dating_of
from netrecon.reading.networks.baselines import read_baseline
from netrecon.reading.units.factors import linear_conversion, standard_unit

_JOULES_PER_KWH = 3.6e6


def predict(
    result: Any,
    data: Any,
    *,
    start: Moment | None = None,
    horizon: Duration | None = None,
    every: Duration | None = None,
    against: Any = None,
    **reading: Any,
) -> Forecast:
    """Run the model of a `result`, or of its folder, on `data`.

    The rows up to `start` set the model's state, and of later ones only the drivers are used. `start` is `--from`,
    and by default the last row in which a node has a value. `against` is a second plan from the same origin, for the
    saving. Further keywords go to `read`.
    """
    prediction = prediction_of(result, data, reading, against, every)
    return prediction.summary(list(prediction.forecasts(start, horizon, every)))


def prediction_of(
    result: Any, data: Any, reading: Mapping[str, Any], against: Any, every: Duration | None
) -> Prediction:
    """Read the result and the log, and prepare the forecasts."""
    if against is not None and every is not None:
        raise InputError("--against compares two plans from one origin. Leave out --every.")
    baseline = read_baseline(result, stored_models())
    optional = list(baseline.heaters)  # a plan in set points has none
    log = read_like(baseline, data, reading, optional, is_one_of_two=against is not None)
    absent = [name for name in baseline.nodes if name not in log.nodes]
    if absent:
        raise InputError(f"{log.label}: it has no values of {listed(absent)}. The model needs a start for each node.")
    check_memory(len(baseline.nodes), log.label)
    with one_blas_thread():
        forecaster = forecaster_for(baseline, held_out_steps(baseline))
    kwh = _kwh_per_unit(baseline, log)
    other_plan = None
    if against is not None:
        if kwh is None:
            raise InputError(
                "--against compares energies. The result needs --power in a unit of power, or a run time's --rating."
            )
        other_plan = read_like(baseline, against, reading, optional, drivers_only=True, is_one_of_two=True)
    account = EnergyAccount(baseline, dynamics_of(baseline).controller(), kwh, other_plan)
    time_format = reading.get("time_format", baseline.options.get("time_format"))
    return Prediction(baseline, log, forecaster, time_format, account)


def _kwh_per_unit(baseline: Baseline, log: Trajectory) -> float | None:
    """A unit of the powers times one of the clock, in kWh. Where no unit is stated, they are watts and seconds.

    It is None for another quantity, and for powers without a unit that never exceed 1, which may be run times.
    """
    stated = baseline.options.get("column_units", {})
    highest = dict(zip(baseline.inputs, baseline.record.excerpt.ranges[1].tolist(), strict=False))
    if all(name not in stated and 0 <= highest[name] <= 1 for name in baseline.heaters):
        return None
    unit = unit_named(common_unit([stated.get(name, "W") for name in baseline.heaters]) or "")
    if unit is None or unit.quantity != "power":
        return None
    watts, _ = linear_conversion(unit, standard_unit("power"))
    seconds = dating_of(log.runs[-1]).unit or 1
    return watts * seconds / _JOULES_PER_KWH
