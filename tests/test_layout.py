"""The rules of the layout that CONTRIBUTING.md describes, checked on the syntax trees of the source."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from netrecon.families.registry import FAMILY_NAMES
from netrecon.model.classes import CLASSES

SOURCE = Path(__file__).parent.parent / "netrecon"
BASE = {"model", "parallel", "reading", "preprocessing", "solvers"}
FITTING = BASE | {"lyapunov", "fitting"}
USES_OF_A_FIT = {"forecasting", "monitoring", "ranking", "synthetic", "comparing"}
MAY_IMPORT = {
    "model": set(),
    "parallel": {"model"},
    "reading": {"model", "parallel"},
    "solvers": {"model"},
    "preprocessing": {"model", "reading"},
    "lyapunov": BASE - {"reading"},
    "fitting": FITTING - {"reading"},
    "forecasting": FITTING,
    "monitoring": FITTING,
    "ranking": {"model"},
    "synthetic": {"model"},
    "comparing": {"model", "ranking"},
    "families": FITTING | USES_OF_A_FIT,
    "presenting": {"model"},
    "drawing": {"model"},
    "writing": {"model"},
    "jobs": FITTING | USES_OF_A_FIT | {"families", "presenting", "drawing", "writing"},
    "cli": {"model", "parallel", "reading", "synthetic", "forecasting", "presenting", "drawing", "writing", "jobs"},
}
NUMERICAL = {"preprocessing", "solvers", "lyapunov", "fitting", "families"} | USES_OF_A_FIT
# The modules of one family that another may import, beside its `advice`.
BORROWED = {
    ("mechanical", "first_order"): "",  # all of them, as its equation is that of rc
    ("thermal", "first_order"): "systems",  # a simulated building starts from the same graphs
}


def name_of(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


TREES = {name_of(path): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py")}


def modules_in(*folders):
    prefixes = tuple(f"netrecon.{folder}." for folder in folders)
    found = [module for module in TREES if f"{module}.".startswith(prefixes)]
    assert found
    return found


def imported_by(module):
    """Also the imports inside functions, which would hide a circle from Python itself."""
    names = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            whole = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {name if name in TREES else node.module for name in whole}
    return names


def imported_in(*folders):
    return set().union(*map(imported_by, modules_in(*folders)))


def modules_that_read(attribute):
    return {
        module
        for module, tree in TREES.items()
        if any(isinstance(node, ast.Attribute) and node.attr == attribute for node in ast.walk(tree))
    }


def test_every_folder_has_a_place_in_the_order():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    names = imported_in(folder)
    ours = {name.split(".")[1] for name in names if name.startswith("netrecon.")}
    assert ours - MAY_IMPORT[folder] - {folder, "version"} == set()
    assert folder == "cli" or not {name.split(".")[0] for name in names} & {"click", "rich"}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imported_by(module) & set(TREES) for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


def test_numerical_code_uses_the_clock_and_the_units_of_a_log_and_opens_no_file():
    readers = {name for name in imported_in(*NUMERICAL) if name.startswith("netrecon.reading")}
    allowed = ("netrecon.reading.clock.", "netrecon.reading.spool", "netrecon.reading.units.factors")
    assert {name for name in readers if not name.startswith(allowed)} == set()


def test_every_class_has_a_family_and_every_family_a_folder():
    assert {kind.family for kind in CLASSES} == set(FAMILY_NAMES)
    assert {path.parent.name for path in SOURCE.glob("families/*/family.py")} == set(FAMILY_NAMES)


def test_only_a_family_itself_and_the_registry_know_which_family_a_class_has():
    inside = set(modules_in(*(f"families.{name}" for name in FAMILY_NAMES)))
    assert {module for module in set(TREES) - inside if imported_by(module) & inside} == set()
    assert modules_that_read("family") - inside == {"netrecon.families.registry"}


def test_only_the_families_ask_whether_a_class_has_capacities():
    asking = modules_that_read("capacities")
    assert asking and asking <= set(modules_in("families"))


@pytest.mark.parametrize("family", FAMILY_NAMES)
def test_a_family_takes_little_more_than_advice_from_another(family):
    for name in imported_in(f"families.{family}"):
        for other in set(FAMILY_NAMES) - {family}:
            prefix = f"netrecon.families.{other}."
            if name.startswith(prefix):
                assert name.removeprefix(prefix).startswith(("advice", BORROWED.get((family, other), "advice"))), name


def test_the_verdict_imports_nothing_that_could_fit():
    for module in ("netrecon.fitting.verdict", "netrecon.fitting.model_tests"):
        ours = {name for name in imported_by(module) if name.startswith("netrecon.")}
        assert {name for name in ours if not name.startswith("netrecon.model.")} == {"netrecon.fitting.finding"}


def test_one_function_makes_a_verdict():
    """Other code may compare a verdict with these words, and may not produce them."""
    makers = set()
    for module in modules_in("jobs", *NUMERICAL):
        for definition in TREES[module].body:
            nodes = list(ast.walk(definition))
            compared = {part for node in nodes if isinstance(node, ast.Compare) for part in ast.walk(node)}
            words = {node.value for node in nodes if isinstance(node, ast.Constant) and node not in compared}
            if words & {"unique", "ambiguous", "misfit"}:
                makers.add(f"{module}.{getattr(definition, 'name', '')}")
    assert makers == {"netrecon.fitting.verdict.verdict_of"}


def test_the_jobs_have_no_numerics():
    """They may name the type of an array, and they hand arrays on."""
    libraries = {name for name in imported_in("jobs") if name.startswith(("numpy", "scipy"))}
    assert libraries <= {"numpy.typing"}
    assert not {name for name in imported_in("jobs") if name.startswith(("netrecon.solvers", "netrecon.lyapunov"))}
