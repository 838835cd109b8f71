"""The units of a result's numbers, and the phrasing of the sentences on it."""

from netrecon.families.options import Options
from netrecon.families.registry import family_of
from netrecon.families.scale import Scale
from netrecon.model.phrasing import Phrasing
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import CLOCK_SYMBOLS, weight_unit_with_law
from netrecon.model.vocabulary import vocabulary_for
from netrecon.reading.clock.window import clock_unit_of


def units_of(log: Trajectory, options: Options, scale: Scale, law: str | None) -> dict[str, str | None]:
    """The units of the result's numbers, as far as those of the columns and the clock are known."""
    time_unit = None if options.discrete else CLOCK_SYMBOLS.get(clock_unit_of(log) or 0)
    scaling_inputs = [*options.heaters, *options.force] if scale.absolute.any() else []
    node_units = [log.units.get(name) for name in log.nodes]
    scaling_units = [log.units.get(name) for name in scaling_inputs]
    units = family_of(options.kind).units(node_units, scaling_units, time_unit)
    if law not in (None, "linear"):
        units["weight"] = weight_unit_with_law(law, units, scaling_units)
    if scale.absolute.any() and not scale.absolute.all():  # the weights then have no one unit
        units |= {"weight": None, "capacity": None}
    return units


def phrasing_of(log: Trajectory, options: Options, scale: Scale, law: str | None = None) -> Phrasing:
    """The words and the units for the sentences on a fit to this log."""
    return Phrasing(
        words=vocabulary_for(options.kind.name, directed=options.kind.directed, law=law),
        scale=float(scale.factor.max()),
        weight_unit=units_of(log, options, scale, law)["weight"],
        clock_unit=clock_unit_of(log),
    )
