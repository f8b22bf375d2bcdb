"""The rules of the architecture that a reader can't see at a glance."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

from tests.support import ROOT
from twin import kinds

OURS = {"twin", "streams", "replay", "dashboards", "twinctl", "plant_twin"}
FORBIDDEN = {
    "twin": OURS - {"twin"} | {"os", "pathlib", "random", "socket", "time"},
    "streams": OURS - {"twin", "streams"},
    "replay": {"dashboards", "twinctl", "plant_twin"},
    "dashboards": {"replay", "twinctl", "plant_twin"},
    "twinctl": {"plant_twin"},
}


MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in OURS
    for file in (ROOT / package).rglob("*.py")
}


def tree(module):
    return ast.parse(MODULES[module].read_text(encoding="utf-8"))


def imports(module):
    """What a module imports anywhere: also inside functions, and under TYPE_CHECKING."""
    for node in ast.walk(tree(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def crossings(inside, outside):
    """The imports from modules that match one pattern to those that match another."""
    modules = [module for module in MODULES if re.match(inside, module)]
    assert modules
    return {(module, name) for module in modules for name in imports(module) if re.match(outside, name)}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_a_package_imports_only_those_below_it(package):
    assert crossings(rf"{package}\b", rf"({'|'.join(FORBIDDEN[package])}|pickle)\b") == set()


def test_what_runs_on_a_tick_imports_nothing_offline():
    offline = r"twin\.(identify|units\.\w+\.study)\b"
    assert crossings(rf"(?!{offline})(twin\.(core|spec|units)|streams)\b", offline) == set()


def test_what_is_every_kinds_imports_no_kind_and_no_kind_another():
    assert crossings(r"twin\.(core|spec|identify)\b|streams\b", r"twin\.units\b") == set()
    for kind in kinds.BUILT_IN:
        assert crossings(rf"twin\.units\.{kind}\b", rf"twin\.units\.(?!{kind}\b)") == set()


def test_the_logs_know_only_their_protocol():
    assert crossings(r"streams\.log\.", r"streams\.log$") == set()
    assert crossings(r"streams\.log\.(protocol|embedded)", r"streams\.log\.kafka") == set()


def test_no_imports_go_round_in_a_circle():
    graph = {module: set(imports(module)) & MODULES.keys() for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_modules_with_kernels_import_the_compiler():
    users = {module for module, _ in crossings("", r"twin\.core\.compiled$")}
    names = {
        module: {node.id for node in ast.walk(tree(module)) if isinstance(node, ast.Name)} for module in users
    }
    assert [module for module in users if "kernel" not in names[module]] == []


def test_every_module_opens_with_a_docstring():
    assert [module for module in MODULES if not ast.get_docstring(tree(module))] == []


def test_the_help_loads_no_heavy_library():
    code = "import sys, twinctl.parser as m; m.parser(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "polars", "numba", "kafka", "cvxpy", "plotly", "asyncua", "starlette"}
