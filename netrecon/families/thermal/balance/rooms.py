"""The balance of the whole building, divided among its rooms.

Room i has the terms of terms.py for its own temperature. The heat that it gets is its part of the heaters' power and
the flow Σ_j g_ij (x_j − x_i) through given links. Those flows cancel in the sum over the rooms, so wrong links only
move heat between the rooms' terms.
"""

from dataclasses import dataclass

import numpy as np

from netrecon.families.thermal.balance.heat_loss import Controlled
from netrecon.families.thermal.balance.roles import Role
from netrecon.families.thermal.balance.terms import TYPICAL_TIME_CONSTANT, BalanceTerms
from netrecon.families.thermal.balance.whole import Balance, Windows, allowed_signs
from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError
from netrecon.solvers.active_set import signed_fit

# The rooms' losses are scaled until their totals are off by less than this share, which is far below any interval.
_TOLERANCE = 1e-9
_MOST_SCALINGS = 100_000
# Set points show the stored heat if they vary by this share of the difference between indoors and outdoors. That is a
# third of a kelvin in winter, which is about as much as the sun and people move a room that is held.
_LEAST_SET_POINT_SPREAD = 0.02


@dataclass(frozen=True)
class RoomRows:
    """The rows of the rooms' regressions, which are either periods or the means of windows."""

    terms: BalanceTerms
    shared: Floats  # row × column: the columns for a temperature of 0, which all rooms have in common
    temperatures: Floats  # row × node
    previous: Floats  # row × node: the temperatures one period earlier
    stored: Floats  # row × node × time scale
    inputs: Floats  # row × input
    set_points: Floats  # row × thermostat

    @classmethod
    def of(cls, windows: Windows, balance: Balance, *, by_window: bool) -> "RoomRows":
        """The rows of the windows that the balance was fitted to, or of their periods."""
        terms = balance.terms
        nodes = len(balance.weights)
        rows_of = windows.means if by_window else windows.periods
        temperatures = [part.means[:, :nodes] for part in windows.parts]
        inputs = [part.means[:, nodes : nodes + len(terms.roles)] for part in windows.parts]
        return cls(
            terms=terms,
            shared=rows_of([terms.columns(np.zeros(len(part)), part) for part in inputs]),
            temperatures=rows_of(temperatures),
            previous=rows_of([np.vstack([part[:1], part[:-1]]) for part in temperatures]),
            stored=rows_of([part[..., None] - terms.averages(part) for part in temperatures]),
            inputs=rows_of(inputs),
            set_points=rows_of([part.means[:, nodes + len(terms.roles) :] for part in windows.parts]),
        )

    def columns(self, node: int) -> Floats:
        """The columns of one room (row × column)."""
        columns: Floats = self.shared + np.outer(self.temperatures[:, node], self.terms.is_loss)
        columns[:, self.terms.stored] = self.stored[:, node]
        return columns

    def heat(self, shares: Floats, links: Floats) -> Floats:
        """The heat that each room gets (row × node). `shares` (input × node) divides the power of each heater.

        A link takes the neighbour's temperature from the period before, so that each room can be stepped by itself.
        """
        heat: Floats = self.inputs @ shares + self.previous @ links - self.temperatures * links.sum(1)
        return heat


class RoomFitter:
    """Fits the rooms' balances for any links (node × node). Coefficients are node × column."""

    def __init__(self, controlled: Controlled, shares: Floats) -> None:
        """`shares` (input × node) divides the power of each heater."""
        self.controlled = controlled
        self.shares = shares
        self.terms = controlled.balance.terms
        self.by_window = RoomRows.of(controlled.windows, controlled.balance, by_window=True)
        self.by_period = RoomRows.of(controlled.windows, controlled.balance, by_window=False)

    def steady(self, links: Floats) -> Floats:
        """The steady coefficients, with 0 for the others.

        Each room is fitted to the windows, like the whole. Its coefficients are then scaled, so that holding the heated
        rooms one degree warmer, or changing an input, takes just the power that the balance of the whole says.
        """
        balance = self.controlled.balance
        rows = self.by_window
        terms = self.terms
        heat = rows.heat(self.shares, links)
        # A room's loss or gain has the sign of the whole's.
        positive, negative = allowed_signs(terms, controlled=True)
        varying = slice(terms.constant)
        positive[varying] = balance.coefficients[varying] > 0
        negative[varying] = balance.coefficients[varying] < 0
        nodes = range(len(links))
        fits = np.array([signed_fit(rows.columns(node), heat[:, node], positive, negative) for node in nodes])

        coefficients = np.zeros(fits.shape)
        coefficients[:, varying] = _scaled_to_balance(fits[:, varying], balance, links, balance.weights > 0)
        return coefficients

    def coefficients(self, links: Floats) -> Floats:
        """The `steady` coefficients, with the constants, the stored heat and the lags from a fit to the periods.

        The lags may have either sign here, as they also stand for whatever else follows the time of day. Unlogged heat
        warms a room and lowers its heating, which makes the stored heat too small. So unless the log shows it, it is
        raised to that of a typical building.
        """
        terms = self.terms
        rows = self.by_period
        heat = rows.heat(self.shares, links)
        free = np.zeros(terms.size, bool)
        free[terms.constant] = True
        free[terms.lags[np.isin(terms.roles, (Role.OUTDOOR, Role.GAIN))]] = True
        positive = free.copy()
        positive[terms.stored] = True
        coefficients = self.steady(links)
        for node, own in enumerate(coefficients):
            columns = rows.columns(node)
            own += signed_fit(columns, heat[:, node] - columns @ own, positive, free)
        if self.storage_is_typical:
            coefficients[:, terms.stored] += _missing_stores(coefficients, terms)
        return coefficients

    @property
    def storage_is_typical(self) -> bool:
        """Whether this is a building with days, whose set points are not logged or hardly move."""
        rows = self.by_period
        outdoor = rows.inputs[:, self.terms.roles == Role.OUTDOOR]
        difference = np.abs(rows.temperatures - outdoor).mean()
        moving = rows.set_points.std(0) > _LEAST_SET_POINT_SPREAD * difference
        return self.controlled.has_days and 2 * int(moving.sum()) <= len(moving)


def _missing_stores(coefficients: Floats, terms: BalanceTerms) -> Floats:
    """What raises each room's stored heat to the typical one (node × time scale), with an equal part in each store."""
    typical = TYPICAL_TIME_CONSTANT * terms.count * coefficients[:, terms.is_loss].sum(1)
    missing = np.maximum(typical - coefficients[:, terms.stored] @ terms.delays, 0)
    return np.outer(missing, 1 / terms.delays) / len(terms.delays)


def _scaled_to_balance(fits: Floats, balance: Balance, links: Floats, inside: Mask) -> Floats:
    """The rooms' losses and gains (node × column), scaled to the totals of the balance by proportional fitting.

    By reciprocity, a room counts in each total by the warming t that it has while those `inside` are held at 1. That
    depends on the losses of the other rooms, so the scaling is repeated.
    """
    totals = balance.coefficients[: fits.shape[1]]
    is_loss = balance.terms.is_loss[: fits.shape[1]]
    scaled = fits.copy()
    # A total that none of the rooms inside has shown is spread evenly over them.
    unshown = ~scaled[inside].any(0)
    scaled[np.ix_(inside, unshown)] = totals[unshown] / inside.sum()
    for _ in range(_MOST_SCALINGS):
        present = _warming(links, scaled[:, is_loss].sum(1), inside) @ scaled
        factors = np.divide(totals, present, out=np.ones(len(totals)), where=present != 0)
        scaled *= factors
        if np.abs(factors - 1).max() < _TOLERANCE:
            return scaled
    raise InputError("The heat loss could not be divided among the rooms. Leave out the unheated ones with --exclude.")


def _warming(links: Floats, leaks: Floats, held: Mask) -> Floats:
    """The steady temperature of each node while the `held` ones are at 1, and all surroundings at 0."""
    free = ~held
    system = np.diag(links.sum(1) + leaks) - links
    warming = np.ones(len(held))
    warming[free] = np.linalg.lstsq(system[np.ix_(free, free)], links[np.ix_(free, held)].sum(1))[0]
    return warming
