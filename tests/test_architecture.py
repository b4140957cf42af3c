import ast
import re
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import survneighbors as sn
from survneighbors.methods.base import METHODS

ROOT = Path(sn.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
ROWS = re.findall(r"^\| (`.+?) \|", PAGE.split("\n## ")[0], re.MULTILINE)
LAYER = {name: at for at, row in enumerate(ROWS) for name in re.findall(r"`(\w+)", row)}
"""The manual's table is the order."""


def imports(tree):
    """The package's modules that it names, even inside a function or for the type checker."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = [node.module] if isinstance(node, ast.ImportFrom) else []
            for alias in node.names:
                package, *parts = ".".join([*start, alias.name]).split(".")
                if package == "survneighbors":
                    tried = [
                        (*parts,),
                        (*parts, "__init__"),
                        (*parts[:-1],),
                        (*parts[:-1], "__init__"),
                    ]
                    yield next(each for each in tried if each in TREES)


def test_a_folder_imports_only_from_the_layers_above_it():
    inner = {name: tree for name, tree in TREES.items() if not name[0].startswith("__")}
    assert {name[0] for name in inner} == set(LAYER)
    found = {(name, each) for name, tree in inner.items() for each in imports(tree)}
    assert len(found) > len(TREES)
    # The command line may use the public API, as any program does.
    found = {(name, each) for name, each in found if (name[0], *each) != ("cli", "__init__")}
    upward = [(name, each) for name, each in found if LAYER[each[0]] > LAYER[name[0]]]
    assert upward == []


@pytest.mark.parametrize("depth", [1, None], ids=["folders", "modules"])
def test_imports_make_no_circle(depth):
    graph = {name[:depth]: set() for name in TREES}
    for name, tree in TREES.items():
        graph[name[:depth]] |= {each[:depth] for each in imports(tree)} - {name[:depth]}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as circle:
        pytest.fail(" ← ".join(".".join(name) for name in circle.args[1]))


def test_no_folder_uses_anothers_private_name():
    defined, used = defaultdict(set), set()
    for (folder, *_), tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(folder)
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[node.id if isinstance(node, ast.Name) else node.attr].add(folder)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
                used.add((folder, node.attr))
            elif isinstance(node, ast.ImportFrom):
                used |= {(folder, alias.name) for alias in node.names}
    # Those that `runtime` uses are numba's.
    private = {(at, name) for at, name in used if re.match("_[a-zA-Z]", name) and at != "runtime"}
    assert ("model", "_predictor") in private
    assert [each for each in private if defined[each[1]] and each[0] not in defined[each[1]]] == []


def test_only_the_history_of_formats_asks_which_method_it_has():
    kinds = "|".join(METHODS)
    probe = re.compile(
        rf"isinstance\([\w.]+, (\w+ \| )*({kinds})\b|(getattr|hasattr)\([\w.]*(method|estimator), '"
    )
    found = {"/".join(name) for name, tree in TREES.items() if probe.search(ast.unparse(tree))}
    assert found == {"storage/corrections", "storage/format_3"}


def test_the_front_is_thin():
    assert sum(name[0] == "model" for name in TREES) <= 10


def test_a_class_name_has_one_meaning():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
