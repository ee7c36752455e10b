"""The shape of the source: its layers, and which parts may do I/O."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OUTER = "drivers", "gui", "sim", "protocols"
# From the ground up. The modules directly in `bmiloop/` lie below them all.
LAYERS = [
    "protocol",
    "detection",
    "readers",
    "analysis",
    "engine",
    "session",
    "rig",
    "offline",
    "results",
    "graph",
    "report",
    "cli",
]
ENTRY_POINTS = "bmiloop", "bmiloop.__main__"  # which lie above them all
PURE = (
    "bmiloop.detection.",
    "bmiloop.engine.",
    "bmiloop.graph.hub.",
    "bmiloop.graph.sender",
    "bmiloop.graph.supervision",
)
IMPURE = {"time", "datetime", "os", "pathlib", "socket", "sqlite3", "subprocess", "threading"}
IMPURE |= {"zmq", "secrets", "sys"}


def read_sources():
    """Each module's installed name, with its syntax tree and its package."""
    sources = {}
    for path in (file for top in ("bmiloop", *OUTER) for file in (ROOT / top).rglob("*.py")):
        parts = path.relative_to(ROOT).with_suffix("").parts
        parts = parts if parts[0] == "bmiloop" else ("bmiloop", *parts)
        name, package = ".".join(parts).removesuffix(".__init__"), ".".join(parts[:-1])
        sources[name] = ast.parse(path.read_text("utf-8")), package
    return sources


def find_imports(sources):
    """All that each module imports, also inside functions and for type checking alone."""
    imports = {name: set() for name in sources}
    for name, (tree, package) in sources.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                imports[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                named = (f"{base}.{alias.name}" for alias in node.names)
                imports[name] |= {each if each in sources else base for each in named}
    return imports


def layer_of(module):
    if module in ENTRY_POINTS:
        return len(LAYERS)
    top = module.split(".")[1]
    if top in OUTER:
        return len(LAYERS) + 1
    return LAYERS.index(top) if top in LAYERS else -1


def upward_imports(imports):
    """Those from a lower layer to a higher, and those between two outer folders."""
    return sorted(
        (module, other)
        for module, others in imports.items()
        for other in others & imports.keys()
        if layer_of(other) > layer_of(module)
        or (layer_of(other) > len(LAYERS) and module.split(".")[1] != other.split(".")[1])
    )


@pytest.fixture(scope="module")
def sources():
    return read_sources()


@pytest.fixture(scope="module")
def imports(sources):
    return find_imports(sources)


def test_every_subpackage_has_a_layer_and_imports_only_from_those_below(imports):
    assert {path.parent.name for path in ROOT.glob("bmiloop/*/__init__.py")} == set(LAYERS)
    assert upward_imports(imports) == []


def test_there_is_no_import_circle(imports):
    TopologicalSorter(imports).prepare()  # raises, and names the circle
    assert sum(map(len, imports.values())) > 1000


def test_a_hidden_circle_and_an_upward_import_would_be_found():
    planted = {
        "bmiloop.engine.a": (ast.parse("from . import b"), "bmiloop.engine"),
        "bmiloop.engine.b": (ast.parse("def f():\n from bmiloop.rig.c import x"), "bmiloop.engine"),
        "bmiloop.rig.c": (ast.parse("if 0:\n import bmiloop.engine.a"), "bmiloop.rig"),
        "bmiloop.gui.d": (ast.parse("from ..sim import e"), "bmiloop.gui"),
        "bmiloop.sim.e": (ast.parse(""), "bmiloop.sim"),
    }
    assert upward_imports(find_imports(planted)) == [
        ("bmiloop.engine.b", "bmiloop.rig.c"),
        ("bmiloop.gui.d", "bmiloop.sim.e"),
    ]
    with pytest.raises(CycleError):
        TopologicalSorter(find_imports(planted)).prepare()


def test_the_engine_and_the_hub_import_no_clock_file_or_socket(imports):
    pure = {module: others for module, others in imports.items() if module.startswith(PURE)}
    assert len(pure) > 30
    assert {module: others & IMPURE for module, others in pure.items() if others & IMPURE} == {}


def test_nothing_but_the_host_clock_reads_the_clock_that_is_coarse_on_windows(sources):
    def reads_it(node):
        if isinstance(node, ast.ImportFrom):
            return node.module == "time" and "monotonic_ns" in [each.name for each in node.names]
        return isinstance(node, ast.Attribute) and node.attr == "monotonic_ns"

    readers = [name for name, (tree, _) in sources.items() if any(map(reads_it, ast.walk(tree)))]
    assert readers == ["bmiloop.host_clock"]


def test_results_draw_nothing(imports):
    results = [others for module, others in imports.items() if module.startswith("bmiloop.results")]
    assert results
    assert [other for others in results for other in others if "matplotlib" in other] == []


def test_every_class_says_what_it_is_for(sources):
    """Ruff holds this for public classes only."""
    assert [
        f"{name}.{node.name}"
        for name, (tree, _) in sources.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ] == []
