"""What the figure shows of a fit with a law: a few nodes over time, and a learned curve."""

from dataclasses import replace

import numpy as np

from netrecon.families.first_order.laws.batches import Batch
from netrecon.families.first_order.laws.observer import Observer
from netrecon.families.first_order.laws.sample import LogSample
from netrecon.families.first_order.laws.system import LawSystem
from netrecon.families.first_order.preview import PREVIEW_NODES, PREVIEW_SAMPLES
from netrecon.model.arrays import Floats
from netrecon.model.result import LawCurve, Preview
from netrecon.model.shown_nodes import shown_nodes
from netrecon.preprocessing.cleaning import Stretch

_CURVE_POINTS = 201


def preview_of(sample: LogSample, observer: Observer, explained: Floats) -> Preview:
    """Simulate a few nodes from their first sample, while the observer follows the readings of all others."""
    excerpt = sample.excerpt
    rows = slice(PREVIEW_SAMPLES)
    nodes = shown_nodes(explained, PREVIEW_NODES)
    batch = Batch.of([Stretch(excerpt.times[rows], excerpt.states[rows], excerpt.inputs[rows])])
    is_shown = np.isin(np.arange(len(explained)), nodes)
    track = observer.track(replace(batch, is_measured=batch.is_measured & ~is_shown))
    simulated = np.vstack([batch.readings[0], track.ends[:, 0]])
    return Preview(
        nodes=nodes,
        times=sample.log.runs[excerpt.run].times[excerpt.row] + excerpt.times[rows],
        measured=excerpt.states[rows, nodes],
        fitted=simulated[:, nodes],
        run=excerpt.run,
    )


def curve_of(sample: LogSample, system: LawSystem) -> LawCurve:
    """The law over the differences that the links have had, to either side. Without links, over those of all pairs."""
    law = system.law
    seen = sample.differences(law)
    if system.links.nnz:
        seen = law.difference(*system.ends(sample.head.in_order(sample.head.readings[:-1])))
    differences = np.linspace(-1, 1, _CURVE_POINTS) * (np.abs(seen).max() or sample.spread)
    return LawCurve(differences, law.flow(np.zeros(1), differences))
