"""The equations that a trajectory gives, sharpened by each new estimate of X."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from netrecon.equations.block import ROUND_OFF, Block
from netrecon.equations.cleaning import Stretch
from netrecon.equations.curves import Modes
from netrecon.equations.disturbance import disturbance
from netrecon.equations.lagged import Instruments, independent
from netrecon.equations.rows import Noise, Rows, pool
from netrecon.equations.summary import Mapper, Plan, Summary, excerpts_of, looks_driven, summarise, tick_of
from netrecon.model.arrays import Floats, Mask
from netrecon.model.errors import InputError
from netrecon.model.trajectory import Trajectory

ROUND_OFF_CAUTION = 10.0


@dataclass(frozen=True)
class Evidence:
    summary: Summary
    excerpts: list[Stretch]
    offset: bool  # the class has a constant forcing
    shift: float  # the class describes X + shift · I: 1 where it is a discrete-time M itself
    holds: tuple[str | None, ...]  # how each input moves between samples, once that is settled

    @property
    def head(self) -> Stretch:
        return self.excerpts[0]

    @property
    def driven(self) -> bool:
        return self.summary.plan.instruments is not None

    @property
    def exact(self) -> bool:
        return self.summary.exact

    @property
    def caution(self) -> float:
        """By how much the errors may exceed their model, where they are not white noise."""
        # Round-off, and the smooth errors of solvers, came out up to this much larger in trials on known networks.
        return ROUND_OFF_CAUTION if self.exact else 3.0 if self.summary.smooth_errors else 1.0

    def bias(self, rows: Rows) -> float:
        """Ramping inputs, bridged holes and uneven steps all leave the trapezoid rule's relative error uncorrected.

        That is (λτ)²/12 for a mode of rate λ, and an edge's own mode is some 1.5 times as fast as the typical one.
        """
        if not self.delay:
            return 0.0
        holes = float(np.isnan(self.head.states).mean(0).max())
        uneven = 3 * float(np.std(np.diff(self.head.times))) / self.head.step
        share = max("linear" in self.holds, np.sqrt(holes) / (1 - holes) ** 2, uneven)
        return float(share * (rows.pace * self.head.step) ** 2 / 6)

    @property
    def delay(self) -> float:
        """How far one column of a driven log may lag the others unnoticed: a step."""
        return self.head.step if self.driven and not self.summary.plan.discrete else 0.0

    def too_coarse_at(self, nodes: Mask) -> bool:
        """Whether these nodes of a noisy free run do most of their moving within its first step."""
        if self.exact or self.driven or self.summary.plan.discrete or len(self.head.times) < 3:
            return False
        first, second = np.linalg.norm(np.nan_to_num(np.diff(self.head.states[:3, nodes], axis=0)), axis=1)
        return bool(second < first / 3)

    def strain(self, matrix: Floats, capacity: Floats, precision: float) -> Floats:
        """How far, over its noise, each node's samples lie from the model's own runs; 1 if they fit.

        The rows cannot see all of that, such as a mode that is gone within a step or two.
        """
        if self.exact or self.summary.steps or not self.summary.curves:
            return np.ones(len(matrix))
        modes = Modes.of(matrix - self.shift * np.eye(len(matrix)), capacity)
        left, whole = np.sum([curves.lack_of_fit(modes, offset=self.offset) for curves in self.summary.curves], axis=0)
        count = sum(len(curves.coefficients) for curves in self.summary.curves)
        excess = (left - precision**2 * whole.mean()) / self.summary.spread**2 - 2 * count - 5 * np.sqrt(2 * count)
        # The excess of a run may lie all in one direction; at this level it is then two standard errors.
        strain: Floats = np.sqrt(1 + np.maximum(excess, 0) / len(self.summary.curves) / 4)
        return strain

    def first_rows(self) -> Rows:
        """Rows weighed by what the data alone show of the network's pace."""
        measurement, forcing = self._disturbance(None)
        pace, own = 10 / self.summary.duration, 0.0
        for _ in range(3):
            noise = Noise(measurement, forcing, np.full(len(forcing), own), (pace * measurement) ** 2)
            rows = self._pool(self._blocks(), noise, biased=not self.exact)
            if not rows.pace or (own and 0.5 < rows.pace / pace < 2):
                break
            states, rates = rows.kept.states, rows.kept.rates
            # Slower than the run is long, the pace makes no difference to the weights.
            pace = max(rows.pace, 1 / self.summary.duration)
            own = float(np.clip(np.median((states * rates).sum(1) / (states**2).sum(1)), -0.9 * pace, 0.9 * pace))
        return self._shifted(rows)

    def rows_at(self, matrix: Floats, capacity: Floats) -> Rows:
        """Rows weighed for this estimate, with its own noise-free runs in place of noisy states."""
        matrix = matrix - self.shift * np.eye(len(matrix)) if self.shift else matrix
        noise = Noise.through(matrix, *self._disturbance(matrix))
        # To rule out a link, the noise must be that with the link. The floor also covers a network without edges.
        links = np.abs(matrix[~np.eye(len(matrix), dtype=bool)])
        rate = max(float(np.median(links[links > 0])) if links.any() else 0.0, 1 / self.summary.duration)
        noise = replace(noise, carried=np.maximum(noise.carried, 4 * (rate * noise.measurement) ** 2))
        if self.exact or self.driven or self.summary.steps:
            return self._shifted(self._pool(self._blocks(), noise, biased=not self.exact))
        modes = Modes.of(matrix, capacity)
        blocks = [curves.denoised(matrix, modes, offset=self.offset) for curves in self.summary.curves]
        return self._shifted(replace(self._pool(blocks, noise, biased=False), noisy_states=False))

    def other_views(self, rows: Rows) -> list[Rows]:
        """Of a driven log: the rows of each half in time, and of the shortest and longest time scale alone."""
        instruments = self.summary.plan.instruments
        if instruments is None:
            return []
        views = [self._lagged(halves=(late,)) for late in (False, True)]
        if len(instruments.scales) > 1:
            views += [self._lagged(scale=scale) for scale in (0, len(instruments.scales) - 1)]
        noise = replace(rows.noise, own=rows.noise.own - self.shift, carried=self._carried(rows.noise, -self.shift))
        return [self._shifted(self._pool(blocks, noise, biased=True)) for blocks in views if blocks]

    def driver_mix(self) -> Floats:
        """The model's drivers (offset, inputs, then nuisance terms) from a block's driver columns."""
        inputs = len(self.holds)
        unit = np.eye(1 + 2 * inputs)
        starts, changes = unit[1 : 1 + inputs], unit[1 + inputs :]
        linear = np.array([hold == "linear" for hold in self.holds], bool)
        # A ramp has a further, small effect within the step, which only exact data can show.
        unsettled = np.array([hold is None for hold in self.holds], bool) | (linear & self.exact)
        return np.vstack([unit[: int(self.offset)], starts + changes * linear[:, None] / 2, changes[unsettled]]).T

    def noise_level(self, rows: Rows) -> float:
        """The standard deviation of a typical measurement."""
        return float(np.median(rows.noise.measurement if self.driven else self.summary.levels))

    def _blocks(self) -> list[Block]:
        return self._lagged() if self.driven else self.summary.steps + [part.block for part in self.summary.curves]

    def _lagged(self, halves: tuple[bool, ...] = (False, True), scale: int | None = None) -> list[Block]:
        parts, instruments = self.summary.lagged, self.summary.plan.instruments
        blocks = []
        for pace in sorted({pace for pace, late in parts if late in halves}):
            block = reduce(Block.plus, (parts[pace, late] for late in halves if (pace, late) in parts))
            if scale is not None and instruments:
                block = block.mixed(np.eye(len(block))[instruments.scale_rows(scale)])
            blocks.append(independent(block))
        return blocks

    def _disturbance(self, matrix: Floats | None) -> tuple[Floats, Floats]:
        if not self.driven:
            return self.summary.spread, np.zeros(self.summary.plan.nodes)
        measurement, forcing = disturbance(self.excerpts, matrix, discrete=self.summary.plan.discrete)
        least = max(self.summary.plan.noise or 0.0, ROUND_OFF * float(np.nanmax(np.abs(self.head.states))), 1e-150)
        return np.maximum(measurement, max(least, float(np.median(measurement)) / 2)), forcing

    def _pool(self, blocks: list[Block], noise: Noise, *, biased: bool) -> Rows:
        return pool(blocks, noise, self.driver_mix(), biased=biased)

    @staticmethod
    def _carried(noise: Noise, shift: float) -> Floats:
        return noise.carried + (2 * shift * noise.own + shift**2) * noise.measurement**2

    def _shifted(self, rows: Rows) -> Rows:
        """The same rows for X + shift · I."""
        if not self.shift:
            return rows
        kept, driving = (_plus_states(block) for block in (rows.kept, rows.driving))
        rate, state, cross, forcing = rows.all_variances
        return replace(
            rows,
            kept=kept,
            driving=driving,
            noise=replace(rows.noise, own=rows.noise.own + 1, carried=self._carried(rows.noise, 1)),
            all_rates=rows.all_rates + rows.all_states,
            all_variances=np.array([rate + 2 * cross + state, state, cross + state, forcing]),
        )


def gather(
    trajectory: Trajectory,
    *,
    discrete: bool,
    offset: bool,
    shift: float,
    noise: float | None,
    hold: str | None,
    mapper: Mapper = map,
    driven: bool | None = None,
) -> Evidence:
    """Summarise the runs as free or as driven; unless told, as the data suggest."""
    plan = Plan(len(trajectory.nodes), tick_of(trajectory) if discrete else None, noise)
    excerpts = excerpts_of(trajectory, plan.tick)
    head = excerpts[0]
    summary = None
    if not (looks_driven(head, discrete=discrete) if driven is None else driven):
        summary = summarise(trajectory, plan, mapper)
    if summary is None or (summary.forced and driven is None):
        plan = replace(plan, instruments=Instruments.suited_to(head, trajectory.samples))
        summary = summarise(trajectory, plan, mapper)
    if plan.instruments:
        if not summary.lagged:
            raise InputError(f"{trajectory.label}: a driven run needs at least four samples in a row. Log for longer.")
        # With fewer samples than this the instruments can mimic the noise, and its spectrum shows nothing.
        summary.noise_assumed = trajectory.samples < 5 * len(next(iter(summary.lagged.values())))
    return Evidence(summary, excerpts, offset, shift, ("step" if discrete else hold,) * len(trajectory.inputs))


def _plus_states(block: Block) -> Block:
    return replace(
        block,
        rates=block.rates + block.states,
        rate_noise=block.rate_noise + block.cross_noise + block.cross_noise.T + block.state_noise,
        cross_noise=block.cross_noise + block.state_noise,
    )
