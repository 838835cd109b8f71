"""The laws that --law learn fits: curves g(xⱼ − xᵢ) that are sums of basis functions, with g(0) = 0.

All links share the curve, so the data fix the weights only up to one common factor. The result scales the curve to a
largest flow of 1, over the differences that the links have in the first batch of the log.
"""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import ClassVar, Self

import numpy as np

from netrecon.families.first_order.laws.law import Law
from netrecon.model.arrays import Floats

# A curve is evaluated from a table with so many intervals. Linear interpolation in it is good to about 1e-7.
_TABLE_INTERVALS = 2**14
# Eight cubic pieces follow a tanh to 0.2%, over ten times its width.
_SPLINE_PIECES = 8
# Phase models in use have up to three harmonics. Twice as many leave room for a sharper curve.
_HARMONICS = 6


class Curve(Law):
    """A curve whose `parameters` are the coefficients of its basis. Each function of that is tabulated on [−1, 1]."""

    name = "learn"
    scale_is_free = True
    shape: ClassVar[str]  # tells the kinds of curve apart in a stored result

    @staticmethod
    @abstractmethod
    def basis_tables() -> Floats:
        """Function × point: the basis at equally spaced positions from −1 to 1."""

    @abstractmethod
    def position(self, difference: Floats) -> Floats:
        """Where each difference lies in the tables."""

    @abstractmethod
    def difference_at(self, position: Floats) -> Floats:
        """The inverse of `position`."""

    def flow(self, own: Floats, other: Floats) -> Floats:
        return next(self._looked_up(own, other, self._table[None]))

    def parameter_slopes(self, own: Floats, other: Floats) -> Iterator[Floats]:
        return self._looked_up(own, other, self.basis_tables())

    @property
    def parameter_scale(self) -> float:
        return float(np.abs(self._table).max())

    def nearest_to(self, law: Law) -> Self:
        """The curve of this kind that follows a law of the difference most closely, by least squares."""
        flows = law.flow(np.zeros(1), self.difference_at(_positions()))
        return replace(self, parameters=np.linalg.lstsq(self.basis_tables().T, flows, rcond=None)[0])

    @cached_property
    def _table(self) -> Floats:
        return self.parameters @ self.basis_tables()

    def _looked_up(self, own: Floats, other: Floats, tables: Floats) -> Iterator[Floats]:
        """The value of each table (table × point) at these pairs, by linear interpolation."""
        place = (self.position(self.difference(own, other)) + 1) * (_TABLE_INTERVALS / 2)
        below = np.fmin(np.fmax(place, 0), _TABLE_INTERVALS - 1).astype(int)
        above = below + 1
        share = place - below
        for table in tables:
            lower_value = table[below]
            yield lower_value + share * (table[above] - lower_value)


class OddCurve(Curve):
    """A cubic spline in ±√|xⱼ − xᵢ|, which has both the linear law and the root law among its curves.

    The position is ±1 at the difference ±1 / `unit`. Beyond that, the curve follows its tangent in the position.
    """

    shape = "odd"

    @staticmethod
    @cache
    def basis_tables() -> Floats:
        from scipy.interpolate import BSpline  # slow to load

        knots = np.pad(np.linspace(0, 1, _SPLINE_PIECES + 1), 3, mode="edge")
        positions = _positions()
        splines = BSpline.design_matrix(np.abs(positions), knots, 3).toarray().T
        return np.asarray(splines[1:] * np.sign(positions))  # only the first spline is not 0 at 0

    def position(self, difference: Floats) -> Floats:
        return np.asarray(np.copysign(np.sqrt(np.abs(difference) * self.unit), difference))

    def difference_at(self, position: Floats) -> Floats:
        return np.asarray(position * np.abs(position) / self.unit)


class PeriodicCurve(Curve):
    """A Fourier series in the difference of two angles. It need not be odd."""

    shape = "periodic"
    periodic = True

    @staticmethod
    @cache
    def basis_tables() -> Floats:
        angles = np.outer(np.arange(1, _HARMONICS + 1), np.pi * _positions())
        return np.vstack([np.sin(angles), np.cos(angles) - 1])

    def position(self, difference: Floats) -> Floats:
        return difference * (self.unit / np.pi)

    def difference_at(self, position: Floats) -> Floats:
        return position * (np.pi / self.unit)


def _positions() -> Floats:
    return np.linspace(-1, 1, _TABLE_INTERVALS + 1)
