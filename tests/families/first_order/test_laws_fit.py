"""The fit and the verdict under --law, on free runs of planted networks from a simulator of their own."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import netrecon
from benchmarks.nonlinear import FLOWS, Rig
from benchmarks.scores import claims

NODES = 10
DRIFTING = Rig(law="sine", step=0.02, noise=0.05, starts=(0, 2 * np.pi), own_rates=2, nodes=NODES, substeps=2)
KICKED = replace(DRIFTING, noise=0.02, starts=(-1.5, 1.5), own_rates=0.3)
TANKS = Rig(law="root", step=0.01, noise=0.05, nodes=NODES, substeps=2)
FURNACE = Rig(law="radiation", step=0.01, noise=3, starts=(300, 1100), weight=1e-9, nodes=NODES, substeps=2)
SATURATING = Rig(law="tanh", step=0.02, noise=0.05, nodes=NODES, substeps=2)
LINEAR = replace(TANKS, law="linear")
NAMED = [DRIFTING, TANKS, FURNACE, SATURATING]


def by_law(rig):
    return rig.law


def fitted(rig, seed=0, change=None, **options):
    """The result, and the true weights. `change` takes the states (run × time × node) to the readings."""
    weights, runs = rig.drawn(seed)
    readings = runs.states if change is None else change(runs.states)
    return netrecon.reconstruct(readings, "laplacian", step=rig.step, **{"law": rig.law} | options), weights


def wrapped(angles):
    return angles % (2 * np.pi)


def weight_error(result, weights):
    links = result.matrix - np.diag(result.matrix.diagonal())
    return np.linalg.norm(links - weights) / np.linalg.norm(weights)


def assert_recovered(result, weights, error=0.05):
    sure = claims(result, weights.T)
    true_edges = np.count_nonzero(weights if result.directed else np.triu(weights))
    assert (sure.truth > 0).all()
    assert len(sure.truth) >= 0.95 * true_edges
    assert np.mean((sure.low <= sure.truth) & (sure.truth <= sure.high)) >= 0.8
    assert weight_error(result, weights) < error


@pytest.mark.parametrize("rig", NAMED, ids=by_law)
def test_noisy_runs_give_the_network(rig):
    result, weights = fitted(rig)
    assert (result.verdict, result.law) == ("unique", rig.law)
    assert_recovered(result, weights)


@pytest.mark.parametrize("rig", [DRIFTING, FURNACE, SATURATING], ids=by_law)
def test_exact_runs_give_six_digits(rig):
    result, weights = fitted(replace(rig, noise=0, runs=3, nodes=6, substeps=16))
    assert result.verdict == "unique"
    assert weight_error(result, weights) < 1e-6


def test_exact_tanks_that_level_out_are_unique():
    result, weights = fitted(replace(TANKS, noise=0, runs=3, nodes=6, samples=121, substeps=32))
    assert result.verdict == "unique"
    assert weight_error(result, weights) < 1e-6


def test_one_way_links_are_found_from_many_short_runs():
    rig = replace(DRIFTING, runs=40, samples=10, step=0.3, noise=0.01, own_rates=1, directed=True, substeps=8)
    assert_recovered(*fitted(rig, change=wrapped, directed=True))


def test_tanks_that_rest_for_most_of_the_log_are_no_misfit():
    result, weights = fitted(replace(TANKS, samples=600))
    assert result.verdict == "unique"
    assert_recovered(result, weights)


def test_missing_readings_are_bridged():
    def with_holes(states):
        return np.where(np.random.default_rng(1).random(states.shape) < 0.03, np.nan, states)

    assert_recovered(*fitted(KICKED, change=with_holes))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_fast_wrapped_angles_keep_their_turns_across_missing_readings(noise):
    def read(angles):
        turning = wrapped(angles + 2 * np.arange(angles.shape[1])[:, None])
        return np.where(np.random.default_rng(1).random(angles.shape) < 0.03, np.nan, turning)

    result, weights = fitted(replace(DRIFTING, nodes=6, noise=noise), change=read)
    assert result.verdict == "unique"
    assert weight_error(result, weights) < 0.01


def test_a_function_is_a_law_that_need_not_be_one_of_the_difference():
    result, weights = fitted(FURNACE, law=FLOWS["radiation"])
    assert result.law == "function"
    assert_recovered(result, weights)


@pytest.mark.parametrize(
    "change",
    [wrapped, lambda angles: np.degrees(angles) % 360 - 180, lambda angles: wrapped(angles + 0.05) - 0.05],
    ids=["radians", "degrees", "shifted"],
)
def test_wrapped_angles_give_the_weights_of_unwrapped_radians(change):
    plain, _ = fitted(DRIFTING)
    result, _ = fitted(DRIFTING, change=change)
    assert result.matrix == pytest.approx(plain.matrix, abs=1e-3)


def test_noise_may_be_added_after_the_wrapping():
    def read(angles):
        return wrapped(angles) + 0.05 * np.random.default_rng(1).standard_normal(angles.shape)

    assert_recovered(*fitted(replace(DRIFTING, noise=0), change=read))


@pytest.mark.parametrize(("unit", "factor", "zero"), [("degC", 1, -273.15), ("degF", 1.8, -459.67)])
def test_radiation_takes_absolute_temperatures_in_any_unit(unit, factor, zero):
    in_kelvins, _ = fitted(FURNACE)
    result, _ = fitted(FURNACE, change=lambda kelvins: factor * kelvins + zero, units={"n*": unit})
    assert result.matrix == pytest.approx(in_kelvins.matrix, abs=1e-3 * FURNACE.weight)


@pytest.mark.parametrize(("rig", "power"), [(TANKS, 0.5), (SATURATING, 1)], ids=["root", "tanh"])
def test_another_unit_only_scales_the_weights(rig, power):
    plain, _ = fitted(rig)
    result, _ = fitted(rig, change=lambda levels: 1000 * levels + 500)
    assert result.verdict == plain.verdict
    assert result.matrix / 1000**power == pytest.approx(plain.matrix, abs=1e-3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    "rig", [replace(KICKED, runs=1, nodes=20), replace(KICKED, starts=(0, 0.01), runs=2)], ids=["decay", "locked"]
)
def test_too_little_movement_is_ambiguous(rig, seed):
    result, weights = fitted(rig, seed)
    assert result.verdict == "ambiguous"
    assert (claims(result, weights).truth > 0).all()


@pytest.mark.parametrize(
    ("rig", "law"),
    [
        (TANKS, "tanh"),
        (SATURATING, "root"),
        (KICKED, "tanh"),
        (KICKED, "root"),
        (FURNACE, "root"),
        (FURNACE, "sine"),
        (LINEAR, "sine"),
    ],
)
def test_a_wrong_law_is_never_unique(rig, law):
    result, weights = fitted(rig, law=law)
    assert result.verdict != "unique"
    assert (claims(result, weights).truth > 0).all()
    assert "--law auto" in " ".join(result.advice)


@dataclass(frozen=True, kw_only=True)
class UnequalRig(Rig):
    def _weights(self, rng):
        return super()._weights(rng) * rng.uniform(0.7, 1.3, (self.nodes, self.nodes))


@pytest.mark.parametrize(
    "rig", [replace(DRIFTING, directed=True), UnequalRig(**vars(KICKED))], ids=["one-way", "unequal"]
)
def test_two_way_links_are_refuted_with_advice_that_works(rig):
    result, _ = fitted(rig)
    assert result.verdict == "misfit"
    assert "--directed" in result.advice[0]
    assert_recovered(*fitted(rig, directed=True), error=0.08)


@pytest.mark.parametrize("rig", [KICKED, TANKS, FURNACE, SATURATING, LINEAR], ids=by_law)
def test_auto_chooses_the_true_law(rig):
    result, weights = fitted(replace(rig, nodes=6, runs=5, samples=121), law="auto")
    report = result.report()
    assert (report["law"], report["law_is_clear"]) == (rig.law, rig is not LINEAR)  # a wide tanh is linear too
    assert weight_error(result, weights) < 0.1


@pytest.mark.parametrize(
    ("rig", "change"), [(KICKED, np.degrees), (FURNACE, lambda kelvins: kelvins - 273.15)], ids=["degrees", "celsius"]
)
def test_auto_finds_a_unit_that_the_log_does_not_state(rig, change):
    result, weights = fitted(replace(rig, nodes=6, runs=5, samples=121), change=change, law="auto")
    assert result.law == rig.law
    assert weight_error(result, weights) < 0.1
    assert "were taken to be in" in " ".join(result.warnings)


def test_a_linear_fit_that_fails_advises_auto_only_where_a_law_fits():
    tanks, _ = fitted(TANKS, law=None)
    assert tanks.advice == (
        "Run again with links that are not linear (--law auto). In a trial, the law root fits better.",
    )
    kicked, _ = fitted(replace(KICKED, noise=0.04), law=None)
    assert "law sine" in kicked.advice[0]
    one_way, _ = fitted(replace(LINEAR, directed=True), law=None)
    assert one_way.verdict == "misfit"
    assert "--law" not in " ".join(one_way.advice)


@pytest.mark.parametrize(("rig", "options"), [(SATURATING, {}), (TANKS, {}), (DRIFTING, {"quantity": "angle"})])
def test_a_learned_curve_times_the_weights_is_the_true_flow(rig, options):
    result, weights = fitted(rig, law="learn", **options)
    factor = np.sum(result.matrix * weights) / np.sum(weights**2)
    assert weight_error(result, factor * weights) < 0.05
    curve = result.curve.query("abs(difference) < 5")
    flows = FLOWS[rig.law](0, curve.difference)
    assert np.linalg.norm(factor * curve.flow - flows) < 0.05 * np.linalg.norm(flows)


@dataclass(frozen=True, kw_only=True)
class UnitTreeRig(Rig):
    def _weights(self, rng):
        weights = np.zeros((self.nodes, self.nodes))
        weights[np.arange(1, self.nodes), rng.integers(np.arange(1, self.nodes))] = 1
        return weights + weights.T


@pytest.mark.parametrize("prior", ["tree", "unweighted"])
def test_priors_on_the_graph_hold(prior):
    result, weights = fitted(UnitTreeRig(**vars(KICKED)), **{prior: True})
    assert result.verdict == "unique"
    assert_recovered(result, weights, error=1e-12 if prior == "unweighted" else 0.05)


def test_a_false_prior_is_a_misfit():
    weights, _ = KICKED.drawn(0)
    source, target = np.unravel_index(weights.argmax(), weights.shape)
    forbidden = pd.DataFrame({"source": [f"n{source}"], "target": [f"n{target}"]})
    assert fitted(KICKED, forbid=forbidden)[0].verdict == "misfit"
    assert fitted(KICKED, tree=True)[0].verdict == "misfit"


def test_candidates_let_one_run_determine_more():
    rig = replace(KICKED, runs=1, noise=0.002)
    without, weights = fitted(rig)
    pairs = [(f"n{source}", f"n{target}") for source, target in np.argwhere(np.triu(weights))]
    result, _ = fitted(rig, candidates=pd.DataFrame(pairs, columns=["source", "target"]))
    assert len(claims(result, weights).truth) > len(claims(without, weights).truth) + 3


@pytest.mark.parametrize("rig", [FURNACE, SATURATING, KICKED], ids=by_law)
def test_a_lagging_sensor_makes_no_false_link_between_its_neighbours(rig):
    def read(states):
        first = states[:, :1, 0]
        states[:, :, 0] = first + lfilter([0.3], [1, -0.7], states[:, :, 0] - first)
        return states + rig.noise / 3 * np.random.default_rng(1).standard_normal(states.shape)

    result, weights = fitted(replace(rig, noise=0, nodes=12), seed=1, change=read)
    truth = claims(result, weights).truth
    assert (truth > 0).all()
    assert len(truth) >= 20


@pytest.mark.parametrize("law", ["sine", "root", "radiation", "tanh", "learn"])
@pytest.mark.parametrize("kind", ["laplacian", "rc"])
def test_short_random_walks_determine_no_link(kind, law):
    for seed, samples in enumerate([2, 4, 8, 30]):
        walks = 20 + np.random.default_rng(seed).standard_normal((samples, 3)).cumsum(axis=0)
        result = netrecon.reconstruct(walks, kind, law=law, step=0.1)
        assert result.verdict != "unique"
        assert not (result.edges.status == "determined").any()
