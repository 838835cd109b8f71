"""netrecon beside other methods, on networks with one-way links."""

from benchmarks.page import Table
from benchmarks.plan import Plan
from benchmarks.sections.peers import EASY, FORCED, Case, compared

METHODS = {"ours_directed": "netrecon", "sindy": "PySINDy", "dmd": "DMD", "var": "VAR"}
CASES = (
    EASY,
    Case("100 nodes, 1 exact run", "exact", {"nodes": 100}),
    Case("100 nodes, 10 runs, noise 0.1", "noisy", {"nodes": 100, "runs": 10, "noise": 0.1}),
    Case("30 nodes, forced, noise 0.1", "forced", FORCED | {"noise": 0.1}),
)


def measure(plan: Plan) -> Table:
    cases = [case._replace(simulation=case.simulation | {"directed": True}) for case in CASES]
    return compared(plan, cases, METHODS, ("pysindy", "pydmd"))
