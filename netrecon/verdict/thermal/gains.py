"""What the data determine of the inputs' effects in the model with memory."""

import numpy as np

from netrecon.model.network import Links
from netrecon.solve.thermal.steady import spread
from netrecon.verdict.thermal.judgement import MemoryJudgement
from netrecon.verdict.uncertainty.blocks import REACH


def steady_gains(judgement: MemoryJudgement) -> Links:
    """The steady gains, wherever an input was let act. They are only as sure as the node's links."""
    fit, links, gains = judgement.fit, judgement.links, judgement.steady.gains.transpose(0, 2, 1)
    acts = np.array([np.isin(np.arange(fit.taps.nodes, fit.taps.signals), terms.drivers) for terms in fit.terms]).T
    half = REACH * spread(gains)
    determined = (np.abs(gains[0]) > 2 * half) & (judgement.resolution is not None)
    determined[:, np.concatenate([links.source[~links.determined], links.target[~links.determined]])] = False
    source, target = np.nonzero(acts)
    return Links(source, target, gains[0][acts], (gains[0] - half)[acts], (gains[0] + half)[acts], determined[acts])
