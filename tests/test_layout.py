import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parent.parent / "netrecon"
NUMERICAL = {"model", "parallel", "preprocessing", "moments", "estimation", "inference", "identifiability", "verdict"}
MAY_IMPORT = {
    "model": set(),
    "parallel": {"model"},
    "reading": {"model", "parallel"},
    "preprocessing": {"model"},
    "moments": {"model", "parallel", "preprocessing"},
    "estimation": {"model", "parallel", "preprocessing", "moments"},
    "inference": NUMERICAL - {"identifiability", "verdict"},
    "identifiability": NUMERICAL - {"verdict"},
    "verdict": NUMERICAL,
    "forecasting": {"model", "preprocessing", "moments"},
    "monitoring": NUMERICAL,
    "ranking": {"model"},
    "synthetic": {"model"},
    "drawing": {"model"},
    "writing": {"model"},
    "jobs": {*NUMERICAL, "forecasting", "monitoring", "ranking", "reading", "synthetic", "drawing", "writing"},
    "cli": {"model", "parallel", "reading", "synthetic", "drawing", "writing", "jobs"},
}


def name_of(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in SOURCE.rglob("*.py")}


def imported_by(module):
    """Also those inside functions, which would hide a circle from Python itself."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            whole = [f"{node.module}.{alias.name}" for alias in node.names]
            names |= {name if name in MODULES else node.module for name in whole}
    return names


def test_every_folder_has_a_place_in_the_order():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    names = set().union(*(imported_by(module) for module in MODULES if module.split(".")[1:2] == [folder]))
    ours = {name.split(".")[1] for name in names if name.startswith("netrecon.")}
    assert ours - MAY_IMPORT[folder] - {folder, "version"} == set()
    assert folder == "cli" or not {name.split(".")[0] for name in names} & {"click", "rich"}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imported_by(module) & set(MODULES) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)
