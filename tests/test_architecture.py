import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import survneighbors as sn

ROOT = Path(sn.__file__).parent
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
}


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


@pytest.mark.parametrize("depth", [1, None], ids=["folders", "modules"])
def test_imports_run_one_way(depth):
    graph = {name[:depth]: set() for name in TREES}
    for name, tree in TREES.items():
        graph[name[:depth]] |= {each[:depth] for each in imports(tree)} - {name[:depth]}
    assert any(
        "plot" in each for each in set().union(*(graph[n] for n in graph if n[0] == "model"))
    )
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as circle:
        pytest.fail(" ← ".join(".".join(name) for name in circle.args[1]))


def test_a_class_name_has_one_meaning():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
