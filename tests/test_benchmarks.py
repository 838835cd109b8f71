import re
import shutil
from importlib import import_module

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.linalg import expm

import netrecon
from benchmarks.__main__ import PAGE, SECTIONS, main
from benchmarks.bound import information, least_error
from benchmarks.methods import granger, lyapunov, modal, ours, var
from benchmarks.methods.runs import Runs
from benchmarks.page import figure, rewrite
from benchmarks.processes import run_python
from benchmarks.scores import score, score_at_best_threshold
from benchmarks.sections import mechanical, mechanical_cost, peers, scaling, thresholds


def laplacian(n, ends, weights):
    matrix = np.zeros((n, n))
    matrix[ends] = weights
    matrix += matrix.T
    return matrix - np.diag(matrix.sum(1))


@pytest.mark.parametrize(("graph", "unweighted"), [("small-world", False), ("star", True)])
def test_the_bound_matches_finite_differences(graph, unweighted):
    n, noise = 6, 0.01
    matrix = netrecon.simulate(graph, n, unweighted=unweighted, samples=2).matrix
    ends, times = np.nonzero(np.triu(matrix, 1)), np.linspace(0, 3, 25)
    edges, starts = len(ends[0]), np.random.default_rng(0).uniform(0, 10, (2, n))

    def samples(unknowns):
        flows = expm(times[:, None, None] * laplacian(n, ends, unknowns[:edges]))
        return (flows @ unknowns[edges:].reshape(-1, n).T).ravel()

    point = np.append(matrix[ends], starts)
    jacobian = np.array([samples(point + step) - samples(point - step) for step in 1e-5 * np.eye(len(point))]) / 2e-5
    covariance = np.linalg.inv(jacobian @ jacobian.T)[:edges, :edges]
    np.testing.assert_allclose(information(matrix, starts, times) @ covariance, np.eye(edges), atol=1e-6)
    expected = noise * np.sqrt(covariance.trace()) / np.linalg.norm(matrix[ends])
    assert least_error(matrix, starts, times, noise) == pytest.approx(expected, rel=1e-6)


def test_the_bound_is_infinite_for_an_edge_between_equal_nodes():
    triangle = laplacian(3, np.triu_indices(3, 1), 1.0)
    assert least_error(triangle, np.array([[0.0, 1, 1]]), np.linspace(0, 3, 25), 0.01) == np.inf


def test_a_score_counts_false_and_missed_edges():
    truth, found = laplacian(3, ([0, 1], [1, 2]), [3, 4]), laplacian(3, ([0, 0], [1, 2]), [3, 3])
    assert score(found, truth) == pytest.approx((0.5, 1.0))


def test_the_best_threshold_is_the_best_of_all():
    truth = netrecon.simulate("small-world", 12, samples=2).matrix
    blurred = truth + np.random.default_rng(0).normal(0, 0.6, truth.shape)
    found = np.round(blurred + blurred.T) / 2  # with ties, which no threshold can part
    f1, errors = np.transpose([score(found * (found > cut), truth) for cut in np.unique(np.abs(found))])
    assert score_at_best_threshold(found, truth) == pytest.approx((f1.max(), errors.min()))
    assert score_at_best_threshold(-np.abs(found), truth) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("method", "setting"),
    [
        (ours, {}),
        (var, {"lag": 5, "averaged": True, "cutoff": 1e-13}),
        (lyapunov, {"solver": "CLARABEL", "form": "residual", "seconds": 60}),
    ],
)
def test_methods_recover_an_easy_network(method, setting):
    made = netrecon.simulate(**peers.EASY.simulation)
    runs = Runs(made.trajectory.runs[0].times, np.array([run.values[:] for run in made.trajectory.runs]))
    np.testing.assert_allclose(method.fit(runs, **setting), made.matrix, atol=1e-3)


def test_a_peer_is_tuned_and_scored_in_its_own_process(tmp_path):
    (outcome,), remark = peers.entry("var", "exact", [peers.saved_runs(peers.EASY, 0, tmp_path / "runs")], 120)
    assert outcome.f1 == 1 and outcome.error < 1e-9
    tried = len(var.settings("exact"))
    assert remark.endswith(f"({tried} of {tried})")


def test_the_whole_command_is_scored_against_the_truth():
    accuracy = scaling.trial(scaling.network(12, 3, "h5"), 0, 120).accuracy
    assert accuracy[:2] == ("unique", 1) and accuracy.largest_error < 1e-6


def test_the_winner_of_each_column_is_bold():
    accurate, lean = peers.Outcome(1, 0.01, 20, 200), peers.Outcome(0.5, 0.2, 10, 100)
    entries = [peers.Entry([accurate], ""), peers.Entry([lean], "lag 1"), peers.Entry([], "out of time")]
    assert peers.ranked(entries) == [
        ["**1.000**", "**0.010**", "20", "200", "1", ""],
        ["0.500", "0.20", "**10**", "**100**", "1", "lag 1"],
        ["", "", "", "", "0", "out of time"],
    ]


def test_peak_memory_is_that_of_the_process_alone():
    ballast = np.ones(25_000_000)
    idle, busy = (run_python("-c", code, seconds=120) for code in ("pass", "b'x' * 100_000_000"))
    assert idle.megabytes < 100 < busy.megabytes < ballast.nbytes / 1e6


@pytest.mark.parametrize(
    ("code", "seconds", "failure"),
    [
        ("import signal; signal.pause()", 0.1, "out of time"),
        ("raise MemoryError", 120, "out of memory"),
        ("raise SystemExit(7)", 120, "failed with exit code 7"),
    ],
)
def test_a_failed_process_is_named(code, seconds, failure):
    assert run_python("-c", code, seconds=seconds).failure == failure


def test_each_threshold_that_is_varied_exists():
    named = thresholds.THERMAL | thresholds.OTHERS
    assert [name for name, (module, _) in named.items() if not hasattr(import_module(f"netrecon.{module}"), name)] == []


def test_figures_are_short():
    assert list(map(figure, (0, 2.34e-9, 0.5, 9.97, 1234.5))) == ["0", "2.3e-9", "0.50", "10", "1,234"]


@pytest.mark.parametrize("section", SECTIONS)
def test_a_section_rewrites_only_its_own_place(tmp_path, section):
    page = shutil.copy(PAGE, tmp_path / "page.md")
    rewrite(page, section, "an old table")
    rewrite(page, section, "a new table")
    before, _, after = re.split(f"<!-- (?:begin|end) {section} -->", PAGE.read_text(encoding="utf-8"))
    place = f"<!-- begin {section} -->\n\na new table\n\n<!-- end {section} -->"
    assert page.read_text(encoding="utf-8") == before + place + after


def test_a_page_without_markers_is_left_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- begin exact -->\nprose")
    with pytest.raises(SystemExit, match="no place"):
        rewrite(page, "exact", "a table")
    assert page.read_text() == "<!-- begin exact -->\nprose"


def test_the_command_writes_tables_with_their_origin(tmp_path):
    page = shutil.copy(PAGE, tmp_path / "page.md")
    assert CliRunner().invoke(main, ["noise", "flaws", "exact", "--quick", "--page", str(page)]).exit_code == 0
    text = " ".join(page.read_text(encoding="utf-8").split())
    assert "| weighted `laplacian` | `unique` | 1 |" in text and "20 nodes, 1 seed a row." in text
    assert re.search(r"\| all \| \d+ \| (9\d|100)\.\d% \| 0 \|", text)
    assert "`python -m benchmarks noise --quick`" in text and f"numpy {np.__version__}" in text


def test_the_granger_statistic_is_that_of_two_nested_regressions():
    rng = np.random.default_rng(0)
    states, inputs = rng.standard_normal((300, 3)).cumsum(0), rng.standard_normal((300, 1))

    def squares(nodes):
        past = [states[2 - lag : -lag, nodes] for lag in (1, 2)] + [inputs[2 - lag : 300 - lag] for lag in range(3)]
        return np.linalg.lstsq(np.column_stack([*past, np.ones(298)]), states[2:, 0])[1][0]

    expected = (squares([0, 1]) / squares([0, 1, 2]) - 1) * (298 - 10) / 2
    assert granger.statistics(states, inputs, 2)[0, 2] == pytest.approx(expected)


@pytest.mark.parametrize("spurious", [0, 2])
def test_exact_modes_give_the_springs_back(spurious):
    truth = mechanical.structure(mechanical.Case(4, 10), 0).matrix
    poles, vectors = np.linalg.eig(np.block([[np.zeros((4, 4)), np.eye(4)], [truth, -np.diag([0.1, 0, 0.05, 0.02])]]))
    poles, shapes = np.append([-1 + 9j, -1 - 9j][:spurious], poles), np.hstack([np.eye(4, spurious), vectors[:4]])
    np.testing.assert_allclose(modal.matrix_of_modes(poles, shapes, truth), truth, atol=1e-10)


def test_a_mechanical_command_is_scored_against_the_truth():
    *_, verdict, error = mechanical_cost.trial(mechanical.Case(4, 2_000), 120)
    assert verdict == "`unique`" and float(error) < 0.05
