"""What the data determine of the inputs' gains."""

import numpy as np

from netrecon.equations.evidence import Evidence
from netrecon.model.network import Links
from netrecon.model.trajectory import Trajectory
from netrecon.solve.drivers import Drivers
from netrecon.verdict.judgement import Judgement
from netrecon.verdict.power import stray_warning
from netrecon.verdict.uncertainty.standard_errors import INTERVAL


def judged_gains(drivers: Drivers, evidence: Evidence, judgement: Judgement) -> Links:
    """The entries of B, less those that must be weaker than their input's weakest established gain."""
    rows = slice(int(evidence.offset), int(evidence.offset) + len(evidence.holds))
    gains, errors, finding = drivers.gains[rows], drivers.errors[rows].copy(), judgement.finding
    # A node's gains are only as sure as its row of X.
    errors[:, finding.estimate.space.owners(finding.estimate.keys[~finding.determined]).ravel()] = np.inf
    if finding.resolution is None:
        errors[:, slice(None) if finding.lost is None else finding.lost] = np.inf
    doubt = judgement.problem.critical * errors
    determined = np.abs(gains) > doubt
    weakest = np.where(determined, np.abs(gains), np.inf).min(1, keepdims=True)
    listed = determined | (np.abs(gains) + doubt >= weakest) | np.isinf(weakest)
    half = INTERVAL * errors
    source, target = np.nonzero(listed)
    return Links(source, target, gains[listed], (gains - half)[listed], (gains + half)[listed], determined[listed])


def stray_powers(gains: Links | None, homes: dict[int, int], trajectory: Trajectory) -> tuple[str, ...]:
    """A power whose strongest established gain is at another node than the one that the user named."""
    warnings: tuple[str, ...] = ()
    for number, home in homes.items():
        if gains is not None and (own := gains.determined & (gains.source == number)).any():
            strongest = gains.target[own][gains.weight[own].argmax()]
            warnings += stray_warning(trajectory.inputs[number], trajectory.nodes[home], trajectory.nodes[strongest])
    return warnings
