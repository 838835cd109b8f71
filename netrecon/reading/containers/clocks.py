"""Which arrays are clocks, and which of them goes with an array. An equal length alone does not settle that."""

import posixpath
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from netrecon.model.errors import InputError
from netrecon.reading.assembly import Assembly
from netrecon.reading.clock.choice import is_even, rises, steps_of
from netrecon.reading.containers.catalogue import Catalogue
from netrecon.reading.containers.cf_time import dated_clock, is_dated
from netrecon.reading.containers.datasets import text_attribute
from netrecon.reading.options import Options
from netrecon.reading.table import Column, listed
from netrecon.reading.vocabulary import SECONDS_IN, ClockName, clock_name, words

_SCALES = np.array([one / other for one in SECONDS_IN.values() for other in SECONDS_IN.values()])


class Clocks:
    """The clocks that the arrays of one group may have: its own, the most likely first, and then those above it."""

    def __init__(self, catalogue: Catalogue, options: Options, group: str) -> None:
        self._catalogue = catalogue
        self._options = options
        self._values: dict[str, Any] = {}
        self.paths = self._in(group)
        while group != "/":
            group = posixpath.dirname(group)
            self.paths += self._in(group)

    def of(self, path: str) -> str | None:
        """The clock of an array: by a shared dimension, by a shared part of the name, or the nearest of its length."""
        catalogue = self._catalogue
        lengths = [catalogue.length(path)] if catalogue.is_vector(path) else catalogue.datasets[path].shape
        fitting = [clock for clock in self.paths if catalogue.length(clock) in lengths]
        shared = [clock for clock in fitting if catalogue.share_dimension(clock, path)]
        # Some writers give each variable a dimension of its own, so another dimension counts only if it is in use.
        fitting = shared or [one for one in fitting if not (catalogue.dimensions(path) and catalogue.is_in_use(one))]
        near = [clock for clock in fitting if posixpath.dirname(clock) == posixpath.dirname(fitting[0])]
        if len(near) < 2 or path in near:
            return next(iter(near), None)
        running = [clock for clock in near if self._runs(clock)]
        if named := [clock for clock in running if _tag(clock) and _tag(clock) <= _tag(path)]:
            own = max(named, key=lambda clock: len(_tag(clock)))
            return next(clock for clock in near if np.array_equal(self._read(clock), self._read(own)) or clock == own)
        rivals = [
            clock for clock in running if clock != near[0] and catalogue.length(clock) == catalogue.length(near[0])
        ]
        if _tag(near[0]) and near[0] in running and not all(self._keep_pace(near[0], other) for other in rivals):
            if plain := [clock for clock in running if not _tag(clock)]:
                return plain[0]
            if self._options.dataset is None or self._options.dataset.strip("/") in path:
                raise InputError(
                    f"{catalogue.label}: the clocks {listed([near[0], *rivals])} differ, and each is as long as "
                    f"{path}. Name its clock with --time."
                )
        return near[0]

    def _in(self, group: str) -> list[str]:
        catalogue = self._catalogue
        paths = catalogue.groups.get(group, [])
        ranks = {path: self._rank(path) for path in paths if catalogue.length(path)}
        clocks = sorted(filter(ranks.__getitem__, ranks), key=ranks.__getitem__, reverse=True)
        if self._options.time is None and self._options.step is None:
            taken = set(map(catalogue.length, clocks))
            matrices = [path for path in paths if len(catalogue.extent(path)) > 1]
            # Where a clock of its length is there already, only a matrix makes t2 a further one.
            beside = {path: matrices if catalogue.length(path) in taken else paths for path in ranks if not ranks[path]}
            clocks += [path for path, others in beside.items() if self._is_own_t(path, others)]
        return clocks

    def _rank(self, path: str) -> int:
        name = posixpath.basename(path)
        dataset = self._catalogue.datasets[path]
        if self._options.time is not None:
            return int(self._options.time.strip("/") in (name, path.strip("/")))
        marks = text_attribute(dataset, "axis"), text_attribute(dataset, "standard_name")
        if is_dated(text_attribute(dataset, "units")) or "T" in marks or "time" in marks:
            return ClockName.CERTAIN + clock_name(name)
        return 0 if clock_name(name) is ClockName.POSSIBLE and name[0] != "t" else clock_name(name)

    def _is_own_t(self, path: str, beside: list[str]) -> bool:
        """Whether this is a clock named like t2 beside x2. It may be a temperature, so its values must also fit."""
        if not re.match(r"t(?:out|span|vec)?(?![a-z]).", posixpath.basename(path)) or not _tag(path):
            return False
        shapes = (
            self._catalogue.datasets[other].shape for other in beside if other != path and _tag(path) <= _tag(other)
        )
        if not any(self._catalogue.length(path) in shape for shape in shapes) or not self._runs(path):
            return False
        values = self._read(path)
        return bool((np.diff(values) > 0).all() and (values[0] == 0 or is_even(values)))

    def _read(self, path: str) -> Any:
        if path not in self._values:
            self._values[path] = self._catalogue.vector(path, use=False)
        return self._values[path]

    def _runs(self, path: str) -> bool:
        """Whether a dataset holds numbers that mostly rise."""
        return self._catalogue.is_numeric(path) and rises(steps_of(self._read(path).astype(float)))

    def _keep_pace(self, one: str, other: str) -> bool:
        """Whether two clocks differ only in their origin and unit."""
        first, second = (steps_of(self._read(path).astype(float)).sum() for path in (one, other))
        return bool(np.isclose(first / second, _SCALES, rtol=0.01, atol=0).any())


def _tag(path: str) -> frozenset[str]:
    """The parts of a name that do not say "time": 2 for time2, and den for t_den."""
    parts = [part for word in words(posixpath.basename(path)) for part in re.findall(r"\d+|\D+", word)]
    return frozenset(part for part in parts if not clock_name(part))


def clock_column(catalogue: Catalogue, options: Options, assembly: Assembly, clocks: Sequence[tuple[str, Any]]) -> None:
    """Add one column with the values of these clocks, end to end."""
    name = posixpath.basename(clocks[0][0])
    name = options.time or (name if clock_name(name) else "time")
    datasets = [catalogue.datasets[path] for path, _ in clocks]
    units = [text_attribute(dataset, "units") for dataset in datasets]
    if all(catalogue.is_numeric(path) for path, _ in clocks) and all(map(is_dated, units)):
        calendars = [text_attribute(dataset, "calendar").lower() or "standard" for dataset in datasets]
        parts = list(zip((values for _, values in clocks), units, calendars, strict=True))
        clock = dated_clock(catalogue.label, name, parts, catalogue.notes)
    elif len(set(units)) > 1:
        raise InputError(
            f"{catalogue.label}: the clocks have the units {listed(sorted(set(units)))}. Give them all one."
        )
    else:
        clock = np.concatenate([values for _, values in clocks])
    if isinstance(clock, Column):
        assembly.columns.append(clock)
    else:
        assembly.add(name, clock)
        assembly.columns[-1].unit = units[0]
