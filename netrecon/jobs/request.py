"""From the arguments of a call to checked `Options`."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Integral
from typing import Any

from netrecon.families.options import Options, check_combinations, refuse_law
from netrecon.families.registry import family_of
from netrecon.model.arrays import Mask
from netrecon.model.classes import CLASSES, QUANTITIES, CustomClass, NetworkClass, class_named
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory
from netrecon.model.units import without_unit
from netrecon.model.words import listed
from netrecon.reading.globs import expanded, filled, near_misses
from netrecon.reading.networks.pair_masks import CANDIDATES, FORBIDDEN, allowed_pairs
from netrecon.reading.source import label_of
from netrecon.reading.units.ratings import watts_of

METHODS = ("auto", "lyapunov", "cvxpy")
HOLDS = ("step", "linear")
_USE_INPUT = "If it acts on both, use --input"
Placing = Mapping[str, Any] | Iterable[Iterable[Any]] | None


def _pairs(given: Placing, option: str, example: str = "{'heater': 'kitchen'}") -> list[tuple[str, Any]]:
    """Each column or pattern with its value, from a mapping or from a list of pairs."""
    pairs = []
    for pair in given.items() if isinstance(given, Mapping) else given or ():
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            meaning = "its power" if option == "rating" else "the node that it acts on"
            raise InputError(f"{option.replace('-', '_')} maps each column to {meaning}, as in {example}.")
        pairs.append((str(pair[0]), pair[1]))
    return pairs


def _placed(given: Placing, option: str) -> dict[str, str]:
    """The one node of each column or pattern."""
    nodes: dict[str, str] = {}
    for column, node in _pairs(given, option):
        if nodes.setdefault(column, str(node)) != str(node):
            remedy = "Give the node that has the thermostat" if option == "set-point" else _USE_INPUT
            raise InputError(f"--{option} gives {column} to {nodes[column]} and to {node}. {remedy}.")
    return nodes


def _powers_and_plants(given: Placing) -> tuple[dict[str, str], dict[str, tuple[str, ...]]]:
    """The powers that have one node, and those that have several. These may come as a list, or one at a time."""
    nodes: dict[str, dict[str, None]] = {}
    for column, named in _pairs(given, "power"):
        names = named if isinstance(named, list | tuple) and named else [named]
        nodes.setdefault(column, {}).update(dict.fromkeys(map(str, names)))
    powers = {column: next(iter(names)) for column, names in nodes.items() if len(names) == 1}
    plants = {column: tuple(names) for column, names in nodes.items() if len(names) > 1}
    return powers, plants


def checked_options(
    network_class: str | CustomClass | None,
    *,
    power: Placing,
    local: Placing,
    force: Placing,
    boundary: Sequence[str],
    rating: Placing,
    set_point: Placing,
    **others: Any,
) -> Options:
    """The options of a call, in any spelling that `reconstruct` takes. Raises an `InputError` for a wrong one."""
    powers, plants = _powers_and_plants(power)
    options = Options(
        power=powers,
        plant=plants,
        rating={column: watts_of(text) for column, text in _pairs(rating, "rating", "{'boiler': '10kW'}")},
        set_point=_placed(set_point, "set-point"),
        local=_placed(local, "local"),
        force=_placed(force, "force"),
        boundary=(boundary,) if isinstance(boundary, str) else tuple(boundary),
        kind=_named_class(network_class),
        custom=network_class if isinstance(network_class, CustomClass) else None,
        **others,
    )
    _check_values(options)
    if options.law is not None:
        refuse_law(options.kind)
    family = family_of(options.kind)
    options = replace(options, kind=family.network_class(options))
    family.check_options(options)
    check_combinations(options)
    return options


def _named_class(network_class: str | CustomClass | None) -> NetworkClass:
    if network_class is None:
        choices = "; ".join(f"{known.name} ({known.meaning})" for known in CLASSES)
        raise InputError(f"Every verdict depends on the class of network. Choose one of: {choices}.")
    return class_named(network_class if isinstance(network_class, str) else network_class.base)


def _check_values(options: Options) -> None:
    if options.method not in METHODS:
        raise InputError(f"There is no method {options.method!r}. Choose one of: {', '.join(METHODS)}.")
    if options.input_hold not in (None, *HOLDS):
        raise InputError(f"There is no input hold {options.input_hold!r}. Choose one of: {', '.join(HOLDS)}.")
    if options.noise is not None and not 0 <= options.noise < math.inf:
        raise InputError(f"The noise is a standard deviation, 0 or more, not {options.noise!r}.")
    if not isinstance(options.hidden, Integral) or options.hidden < 0:
        raise InputError(f"hidden is the number of nodes without a sensor, 0 or more, not {options.hidden!r}.")
    if options.quantity not in (None, *QUANTITIES):
        raise InputError(f"There is no quantity {options.quantity!r}. Choose one of: {', '.join(QUANTITIES)}.")


def with_patterns_expanded(options: Options, log: Trajectory) -> Options:
    """The options with each pattern replaced by the columns that it matches, and with their nodes checked."""
    power_patterns = [(pattern, node) for pattern, nodes in options.heaters.items() for node in nodes]
    powers, plants = _powers_and_plants(_expanded_pairs(power_patterns, "power", log))
    options = replace(
        options,
        power=powers,
        plant=plants,
        force=_expanded_columns(options.force, "force", log),
        local=_expanded_columns(options.local, "local", log),
        set_point=_expanded_columns(options.set_point, "set-point", log),
        boundary=tuple(name for pattern in options.boundary for name in expanded(pattern, log.inputs)),
        rating={name: watts for pattern, watts in options.rating.items() for name in expanded(pattern, log.inputs)},
        outdoor=options.outdoor and _outdoor_column(options.outdoor, log),
    )
    _check_roles(options)
    return family_of(options.kind).options_for(log, options)


def _outdoor_column(pattern: str, log: Trajectory) -> str:
    columns = expanded(pattern, log.inputs)
    if len(columns) > 1:
        raise InputError(f"--outdoor {pattern} matches {listed(columns)}. Name one, and give the others as --input.")
    return columns[0]


def _check_roles(options: Options) -> None:
    """Raise an `InputError` for a column that has two roles."""
    scaling = "--force" if options.force else "--power"
    roles = {
        scaling: {*options.force, *options.heaters},
        "--local": set(options.local),
        "--outdoor": {options.outdoor} if options.outdoor else set(),
        "--set-point": set(options.set_point),
    }
    roles["--rating"] = options.rating.keys() - roles[scaling] - roles["--local"]
    for first, second in combinations(roles, 2):
        named_twice = sorted(roles[first] & roles[second])
        if named_twice:
            remedy = f"Keep {first} if its size is known" if second == "--local" else "Keep one of them"
            raise InputError(f"Both {first} and {second} name {listed(named_twice)}. {remedy}.")


def _expanded_columns(patterns: Mapping[str, str], option: str, log: Trajectory) -> dict[str, str]:
    """The one node of each input that one of these patterns matches."""
    return _placed(_expanded_pairs(patterns.items(), option, log), option)


def _expanded_pairs(patterns: Iterable[tuple[str, str]], option: str, log: Trajectory) -> list[tuple[str, str]]:
    """Each input that one of these patterns matches, with each of its nodes."""
    pairs = []
    for pattern, node_pattern in patterns:
        for column in expanded(pattern, log.inputs):
            nodes = _nodes(log, option, column, filled(pattern, column, node_pattern))
            pairs += [(column, node) for node in nodes]
    return pairs


def _nodes(log: Trajectory, option: str, column: str, node: str) -> list[str]:
    """The nodes that the user means by this name or pattern. A unit in a node's name need not be repeated."""
    found = expanded(node, log.nodes) or [name for name in log.nodes if without_unit(name) == node]
    if not found and (node in log.ignored or node in log.inputs):
        remedy = f"Leave it out too, with --exclude {shlex.quote(column)}."
        raise InputError(f"{column} acts on {node}, which is no node here. {remedy}")
    if not found or (len(found) > 1 and option != "power"):
        alone = " alone" if found else ""
        raise InputError(
            f"{log.label}: --{option} {column} {node} names no node{alone}. Give the driver's "
            f"column first, and then its node.{near_misses(node, log.nodes)}"
        )
    return found


def pairs_allowed_by(options: Options, nodes: tuple[str, ...]) -> Mask | None:
    """The entries of X that --candidates and --forbid leave open, or None for all. Hidden nodes follow `nodes`."""
    directed = options.kind.directed
    return allowed_pairs(options.candidates, options.forbid, nodes, options.hidden_names, directed=directed)


def reported_options(options: Options) -> dict[str, Any]:
    """The options as the report states them."""
    reported = {name: value for name, value in vars(options).items() if name not in ("kind", "custom")}
    reported["hidden"] = int(options.hidden)
    if callable(options.law):
        reported["law"] = "function"
    if options.candidates is not None:
        reported["candidates"] = label_of(options.candidates, CANDIDATES)
    if options.forbid is not None:
        reported["forbid"] = label_of(options.forbid, FORBIDDEN)
    return reported
