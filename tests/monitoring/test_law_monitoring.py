"""`check` on results with a law, against faults that are planted in an integration by SciPy."""

from functools import cache

import numpy as np
import pytest
from planted_laws import KELVINS_PER_UNIT, Plant, free_runs, switched_inputs

from netrecon import check, reconstruct

NODES = 5
STEP = 0.05
BASELINE_ROWS = 1000
NIGHT_ROWS = 100
NIGHTS = 6
# The two ends of a link, and its new weight. The chord of the ring, from x0 to x2, has the weight 1.
LINK_FAULTS = {"weakened": (0, 2, 0.6), "cut": (3, 4, 0.0), "new": (1, 3, 0.5)}


class Site:
    """A plant with inputs, its log, and a baseline from the start of that log."""

    def __init__(self, law, noise):
        rng = np.random.default_rng(0)
        self.noise = noise
        self.plant = Plant.ring(law, NODES, rng, own_spread=1.2 if law == "sine" else 0)
        self.times = STEP * np.arange(BASELINE_ROWS + NIGHTS * NIGHT_ROWS)
        self.inputs = switched_inputs(len(self.times), 3, 0.2 if law == "radiation" else 1.5, rng)
        self.states = self.plant.run(rng.uniform(0.5, 1.5, NODES), self.times, self.inputs)
        units = {"x*": "degC"} if law == "radiation" else {}
        first_rows = self.log(self.states)[:BASELINE_ROWS]
        self.baseline = reconstruct(first_rows, "laplacian", law=law, inputs=["u0", "u1", "u2"], units=units)

    def log(self, states):
        readings = self.plant.readings(states, self.noise, np.random.default_rng(1))
        return self.plant.table(self.times, readings, self.inputs)

    def last_night(self, states):
        return check(self.baseline, self.log(states), last=STEP * NIGHT_ROWS)


site_of = cache(Site)
on_each_site = pytest.mark.parametrize(("law", "noise"), [("sine", 0.002), ("radiation", 0)])


@on_each_site
def test_unchanged_nights_raise_no_alarm(law, noise):
    site = site_of(law, noise)
    replay = check(site.baseline, site.log(site.states), since=STEP * BASELINE_ROWS, every=STEP * NIGHT_ROWS)
    assert [night.status for night in replay.windows] == ["unchanged"] * NIGHTS


@on_each_site
@pytest.mark.parametrize("fault", LINK_FAULTS)
def test_a_changed_link_is_named_with_its_weight(law, noise, fault):
    site = site_of(law, noise)
    first, second, weight = LINK_FAULTS[fault]
    night = slice(-NIGHT_ROWS, None)
    states = site.states.copy()
    changed = site.plant.with_weight(first, second, weight)
    states[night] = changed.run(states[night][0], site.times[night], site.inputs[night])

    found = site.last_night(states)
    assert [(alarm.kind, set(alarm.columns)) for alarm in found.alarms] == [("link", {f"x{first}", f"x{second}"})]
    chord = site.baseline.edges.set_index(["source", "target"]).weight["x0", "x2"]
    assert found.changed[0].weight / chord == pytest.approx(weight, abs=0.05)


def test_an_input_that_switches_in_a_gap_raises_no_alarm():
    site = site_of("sine", 0.002)
    log = site.log(site.states)
    switches = np.flatnonzero(np.diff(site.inputs[:, 0])) + 1
    log = log.drop(switches[switches > BASELINE_ROWS][::3])
    replay = check(site.baseline, log, since=STEP * BASELINE_ROWS, every=STEP * NIGHT_ROWS)
    assert {night.status for night in replay.windows} == {"unchanged"}


@on_each_site
def test_a_stuck_sensor_is_named(law, noise):
    site = site_of(law, noise)
    log = site.log(site.states)
    log.loc[len(log) - NIGHT_ROWS :, "x1"] = log.x1[len(log) - NIGHT_ROWS]
    found = check(site.baseline, log, last=STEP * NIGHT_ROWS)
    assert found.alarms[0][:2] == ("stuck", ("x1",))


@pytest.mark.parametrize(
    ("law", "noise", "rows", "size"),
    [
        ("radiation", 0, NIGHT_ROWS - 20, 0.2 * KELVINS_PER_UNIT),
        ("sine", 0.002, NIGHT_ROWS - 20, 0.2),
        ("sine", 0.002, 3 * NIGHT_ROWS, 0.2),
    ],
)
def test_an_offset_sensor_is_not_taken_for_changed_links(law, noise, rows, size):
    site = site_of(law, noise)
    states = site.states.copy()
    states[-rows:, 1] += 0.2
    found = site.last_night(states)
    assert [alarm[:2] for alarm in found.alarms] == [("jumped", ("x1",))]
    reported_size = float(found.alarms[0].message.split("about ")[1].split(",")[0])
    assert reported_size == pytest.approx(size, rel=0.15)


@pytest.mark.parametrize("law", ["root", "tanh"])
def test_a_free_run_shows_a_cut_link(law):
    rng = np.random.default_rng(0)
    plant = Plant.ring(law, NODES, rng)
    baseline = reconstruct(free_runs(plant, 6, rng, noise=0.005), "laplacian", law=law)
    assert [check(baseline, run).status for run in free_runs(plant, 3, rng, noise=0.005)] == ["unchanged"] * 3
    (run,) = free_runs(plant.with_weight(3, 4, 0), 1, rng, noise=0.005)
    assert [(change.source, change.target) for change in check(baseline, run).changed] == [("x3", "x4")]
